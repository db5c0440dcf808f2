"""The releases' recordings give the same routes and durations, unless a change means to alter them."""

import json

import pytest

from tests.release.replaying import FIRST, REPLAYS, SECOND, expected_file, replayed


@pytest.mark.parametrize(("release", "objective"), REPLAYS)
def test_every_route_and_duration_is_as_expected(release, objective):
    expected = expected_file(release, objective).read_text().splitlines()
    assert list(replayed(release, objective)) == expected, "if intended, run `python -m tests.release.replaying`"


def test_no_route_depends_on_when_the_daemon_saves():
    def save(coordinator):
        coordinator.unsaved_records(everything=False)
        coordinator.take_driven()

    assert list(replayed(SECOND.name, "delay", save)) == expected_file(SECOND.name, "delay").read_text().splitlines()


@pytest.mark.parametrize("objective", ["delay", "paper"])
def test_every_trip_ends_as_it_did_in_the_first_release(objective):
    endings = {vehicle: status for vehicle, _, status, *_ in map(str.split, replayed(FIRST.name, objective))}
    assert endings == json.loads((FIRST / "replay-endings.json").read_text())[objective]
