"""The fit that a clean stop leaves beside a large map, against reading and fitting the stored history."""

import asyncio
import time

import numpy as np
import pytest

from tests.daemon.inside import serving
from tests.support.history import GRID, TODAY_S, City, fixes, sheet, trips
from tests.support.traffic import at
from tfo import load_map
from tfo.network import derived
from tfo.traffic.fit_cache import keep_fit, resume_fit
from tfo.traffic.history.storing import every_part, records_of
from tfo_client import Client
from tfo_daemon.core.traffic import stored_history
from tfo_daemon.runtime.maps import MapSource


@pytest.fixture
def city(tmp_path, monkeypatch):
    """Makes a city that knows nothing, on a map that counts as large."""
    monkeypatch.setattr(derived, "LEAST_EDGES", 0)
    return lambda: City.on(load_map(GRID.path, cache_dir=tmp_path), TODAY_S)


def records_in(times):
    return {
        n: body for n, body in records_of(times.movements, times.history, every_part(times.history)).items() if body
    }


def restored(city, records):
    memory = city().coordinator.memory
    memory.restore(records, TODAY_S)
    return memory.times


@pytest.fixture
def records(city):
    taught = city()
    taught.load(sheet(fixes(at(53, 8), mps=4.0)))
    taught.load(sheet(trips([50, 51])))
    return records_in(taught.times)


def test_a_kept_fit_gives_the_same_history_and_times(city, records):
    slow = restored(city, records)
    keep_fit(slow, records)
    assert resume_fit(quick := city().times, records)
    assert len(quick.history.sources) == 2 and records_in(quick) == records_in(slow)
    for time_s in (TODAY_S, at(60, 8), at(62, 17)):  # Only the first has been estimated before.
        assert np.array_equal(quick.present(time_s).usual_s(time_s), slow.present(time_s).usual_s(time_s))
    assert not np.array_equal(quick.usual.at(32), city().times.usual.at(32))
    assert quick.usual.is_settled == slow.usual.is_settled
    assert not quick.study_if_due(TODAY_S + 60) and quick.study_if_due(TODAY_S + 3600)


def test_a_fit_is_not_used_for_other_records_nor_when_damaged(city, records, tmp_path):
    keep_fit(slow := restored(city, records), records)
    first, _ = slow.history.sources
    fewer = {name: body for name, body in records.items() if first not in name}
    assert first not in restored(city, fewer).history.sources
    (path,) = tmp_path.glob("maps/*-history-*")
    path.write_bytes(path.read_bytes()[:-100])
    assert not resume_fit(city().times, records)
    assert np.array_equal(restored(city, records).usual.at(32), slow.usual.at(32))


def test_a_cleared_history_leaves_no_copy(city, records, tmp_path):
    keep_fit(restored(city, records), records)
    keep_fit(city().times, {})
    assert not list(tmp_path.glob("maps/*-history-*"))


async def test_a_clean_stop_leaves_a_fit_that_the_next_start_uses(tmp_path, monkeypatch):
    monkeypatch.setattr(derived, "LEAST_EDGES", 0)

    async def load():
        return load_map(GRID.path, cache_dir=tmp_path)

    async with serving(tmp_path, source=MapSource("grid.osm", load)) as daemon:
        with Client(daemon.url) as client:
            await asyncio.to_thread(client.request, "POST", "/v1/history", sheet(fixes(time.time() - 86_400)).encode())
        learned = (await daemon.ask("GET", "/v1/history")).body
    monkeypatch.delattr(stored_history, "read_records")
    async with serving(tmp_path, source=MapSource("grid.osm", load)) as daemon:
        assert (await daemon.ask("GET", "/v1/history")).body == learned and learned["turns"]
