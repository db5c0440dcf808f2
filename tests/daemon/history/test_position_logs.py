"""A log is followed in blocks, on all cores. It must teach what the daemon would have learned."""

import random
import tracemalloc

import numpy as np
import pytest

from tests.support.history import City, fixes, sheet
from tests.support.traffic import at
from tfo.files.streams import InputFile
from tfo.traffic.history import model
from tfo.traffic.history.sources import Source, mark_of
from tfo_daemon.history import fix_spool, position_logs
from tfo_daemon.history.importing import Importer

LOG = fixes(at(1, 8) + 70, 5, 70, every_s=20)


@pytest.fixture
def small_blocks(monkeypatch):
    for name, value in {"BLOCK_FIXES": 1, "BLOCK_PERIODS": 1, "BUFFERED": 100}.items():
        monkeypatch.setattr(fix_spool, name, value)


def by_turn(city):
    """The passes of each turn, and their whole time."""
    city.times.remember()
    cells, turns = city.times.history.cells(), city.times.movements.turn_count
    weights = cells.passes, cells.passes * cells.time_s
    return np.array([np.bincount(cells.movement, each, turns)[:turns] for each in weights])


def test_blocks_teach_what_the_daemon_learns_from_the_same_reports(small_blocks):
    (imported := City()).load(sheet(LOG))
    (live := City()).live(LOG)
    assert by_turn(live)[0].sum() > 450
    assert by_turn(imported) == pytest.approx(by_turn(live), rel=0.01)


def test_they_account_for_the_rows_as_one_block_does(request):
    whole = City().load(sheet(LOG))
    request.getfixturevalue("small_blocks")
    in_blocks = City().load(sheet(LOG))
    # A block finds its vehicles anew, which may cost it a fix.
    assert in_blocks.left_out == pytest.approx(whole.left_out, abs=2) and in_blocks.used > 0.98 * len(LOG)


def test_the_order_of_the_rows_and_the_number_of_cores_make_no_difference(small_blocks, monkeypatch):
    receipt = City().load(sheet(LOG))
    monkeypatch.setattr(position_logs, "CORES", 5)
    assert City().load(sheet(random.Random(0).sample(LOG, len(LOG)))) == receipt


def test_progress_rises_to_the_end(small_blocks):
    city, shares = City(), []
    Importer.of(city.times, city.now_s).read(InputFile.of(sheet(LOG).encode(), "log"), report=shares.append)
    assert len(set(shares)) > 5 and max(shares) == pytest.approx(1)


def test_a_parked_vehicles_rows_do_not_count_as_used():
    parked = [LOG[0] | {"time": LOG[0]["time"] + 20 * step} for step in range(50)]
    receipt = City().load(sheet(parked))
    assert (receipt.used, receipt.left_out, receipt.source_id) == (0, {"parked, or too short a drive": 50}, None)


def test_a_log_that_a_history_of_format_1_has_marked_is_not_counted_again():
    city = City()
    pieces = {}
    for fix in LOG:
        pieces.setdefault((fix["vehicle_id"], fix["time"] // 600), []).append(fix["time"])
    marks = [mark_of(name, times[0], len(times)) for (name, _), times in pieces.items()]
    city.times.history.restore([Source(marks=np.array(marks))])
    assert city.load(sheet(LOG)).left_out == {"already imported": len(LOG)}


def test_memory_does_not_grow_with_a_providers_tile():
    def peak(rows):
        data = (f"{10**9},{10**9 + 1}{',50' * 2016}\n" * rows + f"65,66{',20' * 2016}\n").encode()
        tracemalloc.start()
        try:
            assert city.load(data).left_out == {"on no road of this map": rows}
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    city = City()
    assert peak(4000) < 1.2 * peak(400)


def test_what_an_import_gathers_keeps_to_the_historys_bound(small_blocks, monkeypatch):
    log = sheet(fix for day in range(4) for fix in fixes(at(day, 8), minutes=40))
    whole = City().read(log)[0]
    monkeypatch.setattr(model, "MOST_CELLS", 400)
    bounded = City().read(log)[0]
    assert bounded.size <= 400 < whole.size / 1.5
    assert set(bounded.cells().movement) == set(whole.cells().movement)
