"""Weekly hours and local times on the nights when the clocks go forward and back."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from tests.daemon.feeds.city import City
from tests.daemon.feeds.samples import open511, road_event
from tfo_daemon.core.incidents.schedules import WEEKDAYS, next_period
from tfo_daemon.protocol.messages import Incident, Schedule

# Each is a Sunday. Havana changes at midnight, and Lord Howe Island by half an hour.
CHANGES = {
    "Europe/London": ("2027-03-28", "2027-10-31"),
    "America/New_York": ("2027-03-14", "2027-11-07"),
    "America/Havana": ("2027-03-14", "2027-11-07"),
    "Australia/Lord_Howe": ("2027-10-03", "2027-04-04"),
}


@pytest.mark.parametrize(("name", "day"), [(name, day) for name, days in CHANGES.items() for day in days])
def test_a_closure_lasts_from_the_first_to_the_last_moment_that_the_clocks_are_within_its_hours(name, day):
    zone = ZoneInfo(name)
    midnight = datetime.fromisoformat(day)
    around_s = int(midnight.replace(tzinfo=zone).timestamp())
    clock = {
        at_s: (datetime.fromtimestamp(at_s, zone).replace(tzinfo=None) - midnight).total_seconds() / 60
        for at_s in range(around_s - 3 * 3600, around_s + 6 * 3600, 300)
    }
    for opens in range(-60, 200, 20):
        for closes in range(opens + 20, 240, 20):
            hours = "-".join(f"{each // 60 % 24:02}:{each % 60:02}" for each in (opens, closes))
            incident = Incident("i", schedule=Schedule({WEEKDAYS[6 - (opens < 0)]: [hours]}, name))
            starts_s, ends_s = next_period(incident, min(clock))
            if within := [at_s for at_s, minutes in clock.items() if opens <= minutes < closes]:
                assert (starts_s, ends_s) == (within[0], within[-1] + 300), hours
            else:  # The clocks skip all of it, and it comes again a week later.
                assert datetime.fromtimestamp(starts_s, zone).date().toordinal() == midnight.toordinal() + 7


def test_hours_that_are_skipped_next_week_do_not_end_the_incident():
    incident = Incident("i", schedule=Schedule({"sunday": ["01:15-01:45"]}, "Europe/London"))
    starts_s, _ = next_period(incident, datetime(2027, 3, 21, 12, tzinfo=UTC).timestamp())
    assert starts_s == datetime(2027, 4, 4, 0, 15, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    ("day", "opens", "closes", "closed"),
    [
        ("2027-03-28", "01:30", "03:00", {"00:55": 0, "01:10": 1, "02:05": 0}),
        ("2027-10-31", "00:30", "01:30", {"00:10": 1, "01:10": 1, "01:35": 0}),
    ],
)
def test_so_do_a_feeds_and_a_sheets_local_times(day, opens, closes, closed):
    nightly = {"start_date": day, "end_date": day, "daily_start_time": opens, "daily_end_time": closes}
    for data in (
        open511(road_event("e", "BC", schedule={"recurring_schedules": [nightly]})),
        open511(road_event("e", "BC", schedule={"intervals": [f"{day}T{opens}/{day}T{closes}"]})),
        f"id,kind,street,date,from,to\na,closure,Mill Lane,{day},{opens},{closes}\n".encode(),
    ):
        city = City().take(data, ZoneInfo("Europe/London"))
        assert city.closed_at(*(f"{day}T{moment}Z" for moment in closed)) == list(closed.values())
