"""The cap on paid seconds, as daemons that share a state folder or a Redis see it."""

import contextlib
import sqlite3
from concurrent.futures import ThreadPoolExecutor

import pytest
import redis

from tests.support.brokers import RedisServer, Sentinel
from tfo.optimize.allowance import Allowance
from tfo.optimize.backend import Fallback
from tfo_daemon.runtime.allowances import allowance_of
from tfo_daemon.settings.brokers import BrokerSettings
from tfo_daemon.settings.daemon import DaemonSettings
from tfo_daemon.stores.ledgers import FILE_NAME, KEY, RedisLedger, SqliteLedger


class Site:
    def __init__(self, folder, server):
        self.folder = folder
        self.server = server
        self.settings = DaemonSettings(state_dir=folder, brokers=BrokerSettings(redis=server and server.url))

    def ledger(self):
        return RedisLedger(self.settings.brokers.redis_options()) if self.server else SqliteLedger(self.folder)

    def overwrite(self, body):
        if self.server:
            with redis.Redis(port=self.server.port) as client:
                client.set(KEY, body)
        else:
            with contextlib.closing(sqlite3.connect(self.folder / FILE_NAME)) as db, db:
                db.execute("UPDATE ledger SET body = ?", [body])


@pytest.fixture(params=["sqlite", "redis"])
def site(request, tmp_path):
    with RedisServer(tmp_path) if request.param == "redis" else contextlib.nullcontext() as server:
        yield Site(tmp_path, server)


def outcome(allowance, seconds):
    try:
        allowance.book(seconds)
    except Fallback as refusal:
        return refusal.cause
    return "booked"


def test_what_one_region_spent_binds_its_successor_and_every_other_region(site):
    assert outcome(allowance_of("north", site.settings), 400) == "booked"
    if site.server:
        site.server.stop()
        site.server.start()
    assert [outcome(allowance_of(name, site.settings), 3) for name in ("north", "south")] == ["paid_cap"] * 2


def test_the_ledger_is_found_through_sentinel(tmp_path):
    with RedisServer(tmp_path) as server, Sentinel(tmp_path, server) as sentinel:
        settings = DaemonSettings(brokers=BrokerSettings(redis=f"redis+sentinel://{sentinel.address}/main"))
        assert outcome(allowance_of("north", settings), 400) == "booked"
        assert outcome(allowance_of("south", Site(tmp_path, server).settings), 3) == "paid_cap"


def test_writers_that_race_never_pass_the_cap(site):
    def spend(region):
        allowance = Allowance(30, site.ledger(), str(region), paced=False)
        outcomes = []
        while "paid_cap" not in outcomes:
            outcomes.append(outcome(allowance, 1))
        return outcomes.count("booked")

    with ThreadPoolExecutor(6) as threads:
        assert sum(threads.map(spend, range(6))) == 30


@pytest.mark.parametrize(("body", "words"), [(b"{", "is damaged"), (b'{"version": 2}', "from a newer TFO")])
def test_nothing_is_bought_against_a_ledger_that_cannot_be_read(site, body, words):
    allowance = allowance_of("north", site.settings)
    allowance.book(0.1)
    site.overwrite(body)
    with pytest.raises(Fallback, match=f"no_ledger: .*{words}"):
        allowance.book(0.1)


def test_nothing_is_bought_while_the_ledger_is_away(site):
    if site.server:
        site.server.stop()
    else:
        (site.folder / FILE_NAME).mkdir()
    assert outcome(allowance_of("north", site.settings), 3) == "no_ledger"
