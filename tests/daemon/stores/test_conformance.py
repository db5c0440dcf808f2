"""What both stores must do, and what the shared one must do besides."""

import contextlib
import itertools
import random
import signal
import sqlite3

import numpy as np
import pytest
from redis import Redis

from tests.daemon.inside import serving
from tests.daemon.town import DETOUR, TOWN, clearing, closure, letters, position
from tfo.errors import InputError
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.settings.brokers import BrokerSettings
from tfo_daemon.stores.base import Commit, Deposed, Forgotten
from tfo_daemon.stores.redis import RedisStore
from tfo_daemon.stores.sqlite import SqliteStore

pytestmark = pytest.mark.xdist_group("brokers")


@pytest.fixture(params=["sqlite", "redis"])
def brokers(request):
    return {"redis": request.getfixturevalue("redis").url} if request.param == "redis" else {}


@pytest.fixture
def opened(brokers, tmp_path):
    @contextlib.asynccontextmanager
    async def open_store(region="north"):
        store = shared(brokers["redis"], region) if brokers else SqliteStore(tmp_path / f"state/{region}.sqlite")
        async with contextlib.AsyncExitStack() as stack:
            stack.push_async_callback(store.close)
            yield store, await store.load()

    return open_store


def shared(url, region="north"):
    return RedisStore(BrokerSettings(redis=url).redis_options(), region)


def content(commit):
    return commit.assignments, commit.incidents, commit.records, commit.highest_version, commit.window


async def test_a_store_holds_what_a_dictionary_would(opened):
    rng, names, versions = random.Random(0), ["a", "b", "é/#", "{x}", "1", "01", "x" * 128], itertools.count(2**40)
    assignments, incidents, records, highest, window = {}, {}, {}, 0, None
    for _ in range(8):
        async with opened() as (store, loaded):
            assert content(loaded) == (assignments, incidents, records, highest, window)
            for _ in range(5):
                rows = [{n: rng.choice([None, rng.randbytes(9)]) for n in rng.sample(names, 3)} for _ in range(3)]
                commit = Commit(
                    *rows[:2], highest := next(versions), rng.choice([None, rng.randbytes(9)]), records=rows[2]
                )
                commit.whole, window = rng.random() < 0.2, commit.window or window
                await store.save(commit)
                assignments, incidents, records = (
                    {name: body for name, body in (({} if commit.whole else old) | new).items() if body}
                    for old, new in zip((assignments, incidents, records), rows, strict=True)
                )


async def test_the_archive_is_read_by_name_and_outlasts_a_whole_commit(opened):
    async with opened() as (store, _):
        await store.save(Commit({"av-1": b"route"}, records={"a": b"record"}, archive={"a": b"1", "b": b"2"}))
        await store.save(Commit(whole=True, archive={"b": None, "c": b"3"}))
    async with opened() as (store, loaded):
        assert not loaded.archive and not loaded.records
        assert [await store.read(name) for name in "abc"] == [b"1", None, b"3"]


async def test_a_whole_fleet_fits_in_one_commit_and_regions_are_apart(opened):
    fleet = {f"av-{n}": b"%0200d" % n for n in range(25_000)}
    async with opened() as (store, _):
        await store.save(Commit(fleet))
    async with opened() as (_, north), opened("south") as (_, south):
        assert north.assignments == fleet and south.assignments == {}


async def test_sqlites_log_does_not_grow_with_the_routes_written(tmp_path):
    store, rows = SqliteStore(tmp_path / "north.sqlite"), {str(number): bytes(2000) for number in range(1000)}
    await store.load()
    for version in range(1, 11):
        await store.save(Commit({name: body + bytes([version]) for name, body in rows.items()}, {}, version))
    logged = (tmp_path / "north.sqlite-wal").stat().st_size
    await store.close()
    assert logged < 3 * sum(map(len, rows.values()))


async def test_a_newer_format_is_refused(opened, brokers, tmp_path):
    async with opened():
        pass
    if brokers:
        with Redis.from_url(brokers["redis"]) as client:
            client.hset("tfo:{north}:meta", "format", 99)
    else:
        with contextlib.closing(sqlite3.connect(tmp_path / "state/north.sqlite")) as db:
            db.execute("PRAGMA user_version = 99")
    with pytest.raises(InputError, match="newer TFO"):
        async with opened():
            pass


async def test_a_damaged_state_stops_the_daemon_with_a_clear_error(opened, brokers, tmp_path):
    async with opened("default") as (store, _):
        await store.save(Commit({"av-1": b"{"}))
    async with serving(tmp_path, brokers, ready=False) as daemon:
        with pytest.raises(InputError, match="the stored state is damaged"):
            await daemon.task


async def test_a_restart_is_warm(tmp_path, brokers, monkeypatch):
    coordinators, restore = [], Coordinator.restore
    monkeypatch.setattr(Coordinator, "restore", lambda self, *rest: coordinators.append(self) or restore(self, *rest))
    async with serving(tmp_path, brokers) as daemon:
        await daemon.post("positions", position("av-1"))
        await daemon.post("incidents", [closure("crash"), closure("old", updated_at=1), clearing("old")])
        before, now_s = await daemon.held("av-1"), position("")["time"]
        coordinators[-1].window.tally(now_s).delay_s[TOWN.edge("CD")] += 7
        jammed = coordinators[-1].window.recent(now_s).delay_s
    async with serving(tmp_path, brokers) as daemon:
        assert await daemon.held("av-1") == before
        assert (await daemon.post("incidents", closure("old", updated_at=1))).body["result"] == "stale"
        assert await daemon.incidents() == ["crash"]
        assert np.allclose(coordinators[-1].window.recent(now_s).delay_s, jammed) and jammed.any()
        await daemon.post("positions", position("av-1", to=None))
        assert letters(await daemon.held("av-1")) == DETOUR
        await daemon.post("incidents", [clearing("crash"), closure("south", osm_way_ids=[TOWN.way_id("CD")])])
        assert (await daemon.held("av-1"))["version"] == before["version"] + 1


async def test_a_second_daemon_on_the_same_state_without_kafka_ends_one_of_them(tmp_path, brokers):
    async with serving(tmp_path, brokers) as first, serving(tmp_path, brokers, ready=False) as second:
        with pytest.raises(InputError, match="need Kafka to take turns" if brokers else "another daemon is using it"):
            await (first if brokers else second).task


async def test_redis_takes_nothing_from_a_former_owner(redis):
    former, owner, successor = (shared(redis.url) for _ in range(3))
    await former.load()
    await former.save(Commit({"av-1": b"first"}))
    await owner.load()
    with pytest.raises(Deposed):
        await former.save(Commit({"av-1": b"late"}, whole=True))
    await owner.save(Commit())
    assert owner.refusals == 1 and (await successor.load()).assignments == {"av-1": b"first"}


async def test_redis_keeps_a_confirmed_commit_through_kill_9_and_tells_if_it_has_not(redis):
    store = shared(redis.url)
    await store.load()
    await store.save(Commit(incidents={"crash": b"closed"}))
    redis.stop(signal.SIGKILL)
    redis.start()
    store = shared(redis.url)
    assert (await store.load()).incidents == {"crash": b"closed"}
    with Redis.from_url(redis.url) as client:
        client.flushall()
    with pytest.raises(Forgotten):
        await store.save(Commit({"av-1": b"route"}))
