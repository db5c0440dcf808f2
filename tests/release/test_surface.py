"""A program written against the release keeps working."""

from tests.release.surface import RELEASED, required_input, surface


def test_nothing_that_was_released_has_gone():
    assert sorted(set(RELEASED.read_text().splitlines()) - set(surface())) == []


def test_no_message_needs_a_field_that_it_did_not():
    assert required_input() == {
        "Position": ["vehicle_id", "time", "lat", "lon"],
        "Incident": ["incident_id"],
        "LatLon": ["lat", "lon"],
        "Schedule": ["hours"],
    }
