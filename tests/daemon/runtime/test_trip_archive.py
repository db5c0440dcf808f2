"""The archive of ended trips, on a real store, against a plain list of them."""

import contextlib
import random
from datetime import UTC

import numpy as np
import pytest

from tests.support.trips import START_S, made_up_trips
from tfo_daemon.core.results.summary import Summary
from tfo_daemon.runtime.archives import trip_archive
from tfo_daemon.runtime.archives.paging import Selection
from tfo_daemon.runtime.archives.trip_archive import TripArchive
from tfo_daemon.runtime.assignment_log import AssignmentLog
from tfo_daemon.runtime.committer import Committer
from tfo_daemon.stores.base import Commit
from tfo_daemon.stores.sqlite import SqliteStore
from tfo_daemon.telemetry.health import Health
from tfo_daemon.telemetry.metrics import Metrics

DAY_S = 86_400


@contextlib.asynccontextmanager
async def opened(folder):
    committer = Committer("north", SqliteStore(folder / "north.sqlite"), AssignmentLog(), Health(Metrics()), 10)
    archive = TripArchive(committer, await committer.load(), UTC)
    await committer.start()
    try:
        yield archive, committer
    finally:
        await committer.close()


async def listed(archive, selection):
    return [
        pair
        async for numbers, trips in await archive.read(selection)
        for pair in zip(numbers, trips.vehicle_ids, strict=True)
    ]


async def test_any_selection_gives_what_a_list_would_across_restarts(tmp_path, monkeypatch):
    monkeypatch.setattr(trip_archive, "PAGE_TRIPS", 40)
    rng, trips, count = random.Random(0), made_up_trips(0, 600), 0
    for _ in range(6):
        async with opened(tmp_path) as (archive, committer):
            for _ in range(8):
                more = np.arange(count, count := count + rng.randint(1, 12))
                committer.add(Commit(records=archive.add([trips.take(more)])))
                await archive.tidy(trips.ended_s[count - 1], 30 * DAY_S)
                since_s = rng.choice([-np.inf, round(rng.choice(trips.ended_s[:count]), 3)])
                selection = Selection(
                    rng.choice([0, rng.randint(0, count)]), since_s, rng.choice([np.inf, START_S + 36_000])
                )
                numbers, expected = trip_archive.selected(selection, 1, trips.take(np.arange(count)))
                assert await listed(archive, selection) == list(zip(numbers, expected.vehicle_ids, strict=True))
                assert (await archive.summary(selection)).promises == pytest.approx(Summary.of(expected, UTC).promises)
            assert len(committer.state().archive) == 0 and len(committer.state().records) < 30


async def test_trips_expire_from_the_store_and_their_numbers_are_not_used_again(tmp_path):
    async with opened(tmp_path) as (archive, committer):
        for day in (0, 20):
            committer.add(Commit(records=archive.add([made_up_trips(day, 10, start_s=START_S + day * DAY_S)])))
            await archive.tidy(START_S + (day + 1) * DAY_S, 30 * DAY_S)
        assert (await archive.summary(Selection())).outcomes.total() == 20
        await archive.tidy(START_S + 31 * DAY_S, 30 * DAY_S)
        assert [number for number, _ in await listed(archive, Selection())] == list(range(11, 21))
        assert (await archive.summary(Selection())).outcomes.total() == 10
        assert await committer.archived("trips/page/1") is None and await committer.archived("trips/page/11")
        await archive.tidy(START_S + 60 * DAY_S, 30 * DAY_S)
    async with opened(tmp_path) as (archive, _):
        assert await listed(archive, Selection()) == [] and archive.last == 20
