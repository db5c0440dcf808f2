"""The journal: what it tells over HTTP, and its pages on a real store against a plain list."""

import asyncio
import contextlib
import json
import random
import shutil

import pytest
from click.testing import CliRunner

from tests.daemon.inside import serving
from tests.daemon.town import DETOUR, DIRECT, clearing, closure, letters, position
from tfo.errors import InputError
from tfo_cli.main import tfo
from tfo_daemon.runtime.archives import journal_entries
from tfo_daemon.runtime.archives.journal import Journal
from tfo_daemon.runtime.archives.journal_entries import JournalBatch, JournalSearch, Key
from tfo_daemon.runtime.archives.paging import Selection
from tfo_daemon.runtime.assignment_log import AssignmentLog
from tfo_daemon.runtime.committer import Committer
from tfo_daemon.settings.daemon import DaemonSettings
from tfo_daemon.stores.base import Commit
from tfo_daemon.stores.sqlite import SqliteStore
from tfo_daemon.stores.token_file import add_token
from tfo_daemon.telemetry.health import Health
from tfo_daemon.telemetry.metrics import Metrics

pytestmark = pytest.mark.usefixtures("logged")  # It keeps the daemon's log out of what a command prints.


async def entries(daemon, query="", token=None):
    return (await daemon.ask("GET", f"/v1/journal?{query}", token=token)).body


async def test_it_says_why_a_vehicle_took_a_road_and_who_closed_it(tmp_path):
    fleet, night, day = (add_token(tmp_path / "tokens", name, ["admin"]) for name in ("fleet", "night", "day"))
    async with serving(tmp_path, web={"tokens_file": tmp_path / "tokens"}) as daemon:
        await daemon.ask("POST", "/v1/positions", [position("av"), position("other", to="5")], fleet)
        for _ in range(2):
            await daemon.ask("POST", "/v1/incidents", closure("crash"), night, **{"TFO-Source": "day"})
        await daemon.ask("POST", "/v1/incidents", closure("nowhere", osm_way_ids=[999]), night)
        await daemon.ask("DELETE", "/v1/incidents/crash", token=day)
        await daemon.ask("PUT", "/v1/profiles/van", {"height_m": 2.8}, day)
        await daemon.ask("DELETE", "/v1/profiles/van", token=night)
        await daemon.ask("DELETE", "/v1/assignments/other", token=day)
        everything = await entries(daemon, "", day)
        assert [each["number"] for each in everything] == list(range(1, len(everything) + 1))

        first, second, *_ = await entries(daemon, "vehicle_id=av", day)
        assert (letters(first["assignment"]), first["by"], first["incident_ids"]) == (DIRECT, "tfo", [])
        assert (letters(second["assignment"]), second["by"], second["incident_ids"]) == (DETOUR, "night", ["crash"])
        closed, rerouted, cleared = await entries(daemon, "incident_id=crash", day)
        assert (closed["by"], closed["incident"]["kind"], rerouted) == ("night", "closure", second)
        assert (cleared["by"], cleared["incident"]["status"]) == ("day", "cleared")
        put, deleted = await entries(daemon, "kind=profile", day)
        assert (put["by"], put["profile"]["definition"]["height_m"]) == ("day", 2.8)
        assert (deleted["by"], deleted["profile"]) == ("night", {"name": "van", "definition": None})
        cancelled = (await entries(daemon, "vehicle_id=other", day))[-1]
        assert (cancelled["by"], cancelled["assignment"]["status"]) == ("day", "cancelled")
        assert "nowhere" not in str(everything)

        assert await entries(daemon, f"after={closed['number']}", day) == everything[closed["number"] :]
        early = [each for each in everything if each["time"] == first["time"]]
        assert await entries(daemon, f"since={first['time']}&until={closed['time']}", day) == early
        for query in ("vehicle=av", "kind=route", "since=soon", "after=-1", "vehicle_id=a&vehicle_id=b"):
            assert (await daemon.ask("GET", f"/v1/journal?{query}", token=day)).status == 400

        words = ["journal", "--url", daemon.url, "--token", day, "--incident-id", "crash", "--since", "1h"]
        printed = await asyncio.to_thread(CliRunner().invoke, tfo, words)
        assert "av version 2: closure (crash), ok" in printed.stdout and "crash: cleared  [by day]" in printed.stdout
        assert "The journal begins at" in printed.stderr
        assert len(json.loads((await asyncio.to_thread(CliRunner().invoke, tfo, [*words, "--json"])).stdout)) == 3


async def test_what_was_acknowledged_is_there_after_a_crash_and_a_restart_adds_nothing(tmp_path):
    async with serving(tmp_path) as daemon:
        await daemon.post("positions", position("av"))
        await daemon.post("incidents", [closure("crash"), closure("old"), clearing("old")])
        shutil.copytree(tmp_path / "state", tmp_path / "crashed/state")  # as kill -9 would leave the files
        before = await entries(daemon)
    async with serving(tmp_path / "crashed") as daemon:
        await daemon.post("incidents", closure("crash"))
        assert await entries(daemon) == before
        assert [each["kind"] for each in before] == ["assignment", *3 * ["incident"], "assignment"]


async def test_a_vehicle_can_be_erased_and_the_journal_turned_off(tmp_path):
    async with serving(tmp_path) as daemon:
        await daemon.post("positions", [position("av"), position("other")])
        for query in ("", "vehicle_id=", "vehicle_id=av&since=0"):
            assert (await daemon.ask("DELETE", f"/v1/journal?{query}")).status == 400
        words = ["journal", "--url", daemon.url, "--erase", "--vehicle-id", "av"]
        assert (await asyncio.to_thread(CliRunner().invoke, tfo, words)).stdout == "av: 1 entries erased\n"
    async with serving(tmp_path) as daemon:
        assert [each["assignment"]["vehicle_id"] for each in await entries(daemon)] == ["other"]
    async with serving(tmp_path, keep_journal_days=0) as daemon:
        await daemon.post("positions", position("unseen"))
        assert "turned off" in (await entries(daemon))["error"]
    async with serving(tmp_path) as daemon:
        assert "unseen" not in str(await entries(daemon))


@contextlib.asynccontextmanager
async def opened(folder, **settings):
    store = SqliteStore(folder / "north.sqlite")
    committer = Committer("north", store, AssignmentLog(), Health(Metrics()), 10)
    journal = Journal(committer, await committer.load(), DaemonSettings(**settings))
    await committer.start()

    def add(keys, messages):
        committer.add(Commit(records=journal.add([JournalBatch(keys, messages)])))

    async def stored_bytes():
        await committer.stored(patient=False)
        bodies = [*committer.state().records.values(), *[await store.read(n) for n in await store.archive_names()]]
        return sum(map(len, bodies))

    try:
        yield journal, add, stored_bytes
    finally:
        await committer.close()


async def found(journal, search):
    runs = [run async for run in await journal.read(search) if run]
    return [(each["number"], each[each["kind"]]) for each in json.loads(b"[%b]" % b",".join(runs))]


async def test_any_search_gives_what_a_list_would_across_erasures_and_restarts(tmp_path):
    rng, listed, number = random.Random(0), {}, 0
    for _ in range(5):
        async with opened(tmp_path, journal_mb=1) as (journal, add, _):
            for _ in range(12):
                keys = [
                    Key(number + rng.random(), "assignment", "tfo", rng.choice("abcd"), tuple(rng.sample("xyz", 1)))
                    for _ in range(rng.randint(1, 9))
                ]
                messages = [f"{rng.random()}" + 9000 * " " for _ in keys]
                add(keys, [json.dumps(each).encode() for each in messages])
                listed |= dict(enumerate(zip(keys, messages, strict=True), number + 1))
                number += len(keys)
                if rng.random() < 0.5:
                    await journal.tidy(number)
                if rng.random() < 0.1:
                    gone = rng.choice("abcd")
                    kept = {n: entry for n, entry in listed.items() if entry[0].vehicle_id != gone}
                    assert await journal.erase(gone) == len(listed) - len(kept)
                    listed = kept
                after, since_s, until_s = rng.randrange(number) // 2, *sorted(rng.sample(range(number + 2), 2))
                vehicle, incident = rng.choice([None, "a"]), rng.choice([None, "x"])
                assert await found(journal, JournalSearch(Selection(after, since_s, until_s), vehicle, incident)) == [
                    (n, message)
                    for n, (key, message) in listed.items()
                    if n > after and since_s <= key.time_s < until_s
                    if vehicle in (None, key.vehicle_id) and incident in (None, *key.incident_ids)
                ]
            assert len(await found(journal, JournalSearch())) == len(listed) > 10 and journal._pages


async def test_it_is_bounded_by_size_and_by_age_and_keeps_the_newest(tmp_path):
    rng = random.Random(0)
    async with opened(tmp_path, journal_mb=0.1, keep_journal_days=1) as (journal, add, stored_bytes):
        for second in range(1, 301):
            add([Key(second, "assignment", "tfo", "av")], [json.dumps(rng.randbytes(1000).hex()).encode()])
            await journal.tidy(second)
        assert 80_000 < await stored_bytes() < 103_000
        numbers = [number for number, _ in await found(journal, JournalSearch())]
        assert numbers == list(range(int(journal.oldest_s), 301))
        await journal.tidy(86_400 + 280)
        assert 270 < (await found(journal, JournalSearch()))[0][0] <= 281
        await journal.tidy(86_400 + 300)
        assert (await found(journal, JournalSearch()), await stored_bytes() < 100, journal.last) == ([], True, 300)


def test_a_newer_format_is_refused(monkeypatch):
    with monkeypatch.context() as newer:
        newer.setattr(journal_entries, "FORMAT_VERSION", 2)
        body = JournalBatch([], []).to_bytes()
    with pytest.raises(InputError, match="newer TFO"):
        JournalBatch.from_bytes(body)
