"""Explaining yesterday from the journal, in real headless Chromium."""

import re
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect

from tests.daemon.web.console.browser import PATIENCE_MS, Console
from tests.daemon.web.console.town import CRASH, READ_TOKEN, TOWN
from tests.support.processes import eventually

pytestmark = pytest.mark.xdist_group("console")
expect.set_options(PATIENCE_MS)


def skip_to(daemon, hour, minute):
    """To that time of the city's next day."""
    now = datetime.fromtimestamp(daemon.now_s, ZoneInfo("Europe/Prague"))
    daemon.now_s = (now.replace(hour=hour, minute=minute, second=0) + timedelta(days=1)).timestamp()
    eventually(lambda: abs(datetime.fromisoformat(daemon.cycle()["time"]).timestamp() - daemon.now_s) < 1)


def post_as(daemon, name, incident):
    daemon.report()
    assert daemon.request("POST", "/v1/incidents", json=incident, source=f"console, {name}").ok


def patterns(*texts):
    return [re.compile(text) for text in texts]


def test_a_reader_finds_out_why_a_vehicle_took_a_road_yesterday_and_who_closed_the_other(browser, daemon):
    fire = CRASH | {"incident_id": "fire"}
    skip_to(daemon, 0, 20)  # which is still the day before in UTC
    daemon.report("gone-7", trip_id="ride-1")
    post_as(daemon, "night desk", fire | {"description": "Smoke", "ends_at": 1000 * (daemon.now_s + 7200)})
    post_as(daemon, "day desk", fire | {"description": "Fire"})
    post_as(daemon, "supervisor", {"incident_id": "fire", "status": "cleared"})
    skip_to(daemon, 9, 0)
    daemon.empty()

    console = Console(browser, daemon.url, timezone_id="America/Los_Angeles")
    with console.page as page:
        console.sign_in(READ_TOKEN)
        eventually(lambda: console.drawn("roads"))
        console.find("gone-7")
        expect(page.locator("#inspector")).to_contain_text("This vehicle has no trip, and is not reporting.")
        expect(page.locator("#vehicle-past")).to_contain_text("As of")
        console.press("The day before")
        routes = page.locator("#vehicle-past li", has_text="Trip ride-1")
        expect(routes).to_have_text(
            patterns(r"00:2.:.. · night deskRerouted for a closure.*Cause: fire$", r"00:2.:.. · TFONew trip.* km, ")
        )
        routes.first.locator(".entry").click()
        eventually(lambda: console.letters_drawn("past", before=False) == "ACDB")
        assert console.letters_drawn("past", before=True) == "AB"

        console.press("Cause: fire")
        expect(page.locator("#incident-changes li")).to_have_text(
            patterns(
                "supervisorCleared$",
                r"day deskChangedEnds: .* 02:2\d.* → When clearedDescription: Smoke → Fire$",
                "night deskClosed.*Description: Smoke",
            )
        )
        assert console.facts("#incident").items() >= {"Now": "Cleared", "Streets": "High Street"}.items()
        assert console.drawn("ended") and not console.drawn("past")
        page.locator("#incident-routes button", has_text="gone-7: Rerouted").click()
        eventually(lambda: console.letters_drawn("past", before=True) == "AB")
        page.keyboard.press("Escape")
        assert console.drawn("past") == console.drawn("ended") == []
    assert console.faults == []


def test_the_log_leads_to_an_incident_that_is_no_longer_listed(console, daemon):
    page = console.page
    skip_to(daemon, 12, 0)
    post_as(daemon, "night desk", {"incident_id": "fair", "kind": "cap", "max_vehicles": 9, "street": "Mill Lane"})
    post_as(daemon, "day desk", {"incident_id": "fair", "status": "cleared"})
    console.reset(daemon.now_s)
    console.press("Log of incidents")
    entries = page.locator("#log li")
    expect(entries).to_have_text(patterns("day deskMill Lane: Cleared", "night deskMill Lane: At most 9 vehicles"))
    entries.first.click()
    expect(page.locator("#incident-title")).to_have_text("Mill Lane")
    expect(page.locator("#incident-routes")).to_contain_text("It changed no vehicle's route on that day.")
    expect(page.locator("#incident-edit")).to_be_hidden()


def test_a_vehicle_s_alerts_are_in_its_history_which_is_shown_in_parts_and_says_when_it_fails(console, daemon):
    page = console.page
    skip_to(daemon, 12, 0)
    for trip in range(60):
        daemon.report("busy", to="23"[trip % 2], trip_id=trip)
    daemon.report("busy", to=None, destination={"lat": TOWN.at("3")[0] + 0.1, "lon": TOWN.at("3")[1]})
    console.reset(daemon.now_s)
    console.find("busy")
    page.locator("#vehicle-alerts").get_by_role("button", name="Acknowledge").click()
    expect(page.locator("#vehicle-alerts .by")).to_be_visible()
    page.route("**/v1/journal*", lambda route: route.abort(), times=1)
    page.locator("#inspector summary").click()
    expect(page.locator("#vehicle-past")).to_contain_text("The journal could not be read: the daemon does not answer.")
    console.press("Read the journal again")
    entries = page.locator("#vehicle-past .entry")
    expect(entries).to_have_count(50)
    expect(entries).to_contain_text(["night deskAlert acknowledged: No route", "TFOAlert raised: No route"])
    console.press("Show earlier ones")
    expect(entries).to_have_count(len(daemon.request("GET", "/v1/journal?vehicle_id=busy").json()))
    expect(entries.last).to_contain_text("Trip 0")
