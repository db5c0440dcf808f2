"""Forgetting a source leaves the model as if it had never come."""

import functools

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.history import USUAL_MPS, City, fixes, sheet, speeds, trips
from tests.support.traffic import at
from tfo_daemon.history.summary import list_sources

ASKED_S = at(72, 8.5)


@functools.cache
def file_of(kind, day, pace):
    if kind == "trips":
        return sheet(trips([day, day + 1], 60, pace))
    return sheet(fixes(at(day, 8), mps=USUAL_MPS / pace)) if kind == "log" else speeds(round(25 / pace))


def files(days):
    return st.builds(file_of, st.sampled_from(["trips", "log", "speeds"]), days, st.sampled_from([0.7, 1.0, 2.0]))


def restarted(city):
    """With only what its store holds."""
    city.stored |= city.coordinator.memory.unsaved_records(everything=True)
    other = City(now_s=city.now_s)
    other.stored = {name: body for name, body in city.stored.items() if body}
    other.coordinator.memory.restore(other.stored, other.now_s)
    return other


@settings(max_examples=25)
@given(st.lists(files(st.integers(0, 3)), max_size=3), files(st.integers(5, 50)), st.booleans(), st.booleans())
def test_importing_and_then_forgetting_changes_no_quote(earlier, passing, drives, restarts):
    def quotes(*, with_it):
        city = City()
        for text in earlier:
            city.load(text, force=True)
            city.quotes(ASKED_S)
        kept = set(city.times.history.sources)
        if with_it:
            source_id = city.load(passing, force=True).source_id
            city.quotes(ASKED_S)
        if drives:
            city.live(fixes(at(61, 8), 3, 5))
        city = restarted(city) if restarts else city
        if with_it and source_id not in kept:
            city.forget(source_id)
        return (restarted(city) if restarts else city).quotes(ASKED_S)

    # Live vehicles are weighed against the usual times of their day, so their say may differ a little.
    np.testing.assert_allclose(quotes(with_it=True), quotes(with_it=False), rtol=0.01 * drives)


def test_each_day_of_live_data_is_a_source_that_can_be_forgotten():
    city = City()
    city.live(fixes(at(61, 8)))
    city.now_s = at(63, 0)
    city.cycle()
    before = city.quotes(ASKED_S)
    city.live(fixes(at(63, 8), mps=USUAL_MPS / 2))
    assert city.quotes(ASKED_S).sum() > 1.1 * before.sum()
    assert [each.source_id for each in list_sources(city.times.history)] == ["live-2027-03-13", "live-2027-03-15"]
    city.forget("live-2027-03-15")
    np.testing.assert_array_equal(city.quotes(ASKED_S), before)
    assert list(restarted(city).times.history.sources) == ["live-2027-03-13"]


def test_a_forgotten_file_can_be_imported_again():
    city = City()
    for text in (file_of("trips", 1, 1.0), file_of("log", 1, 1.0)):
        receipt = city.load(text)
        assert city.load(text).used == 0
        city.forget(receipt.source_id)
        assert city.load(text) == receipt
        city.forget(receipt.source_id)
