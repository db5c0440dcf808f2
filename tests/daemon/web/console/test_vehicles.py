"""What the desk is told of a vehicle, in real headless Chromium."""

import re
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect

from tests.daemon.web.console.browser import PATIENCE_MS
from tests.daemon.web.console.town import TOWN
from tests.support.processes import eventually

pytestmark = pytest.mark.xdist_group("console")
expect.set_options(PATIENCE_MS)

PRAGUE = ZoneInfo("Europe/Prague")


def stop(spot, **fields):
    return {"id": f"kerb-{spot}", "lat": TOWN.at(spot)[0], "lon": TOWN.at(spot)[1]} | fields


def test_the_panel_has_the_destination_and_the_present_and_promised_times_with_their_dates(console, daemon):
    evening = datetime.fromtimestamp(daemon.now_s, PRAGUE).replace(hour=23, minute=56, second=0) + timedelta(days=1)
    daemon.now_s = evening.timestamp()
    eventually(lambda: daemon.cycle() and daemon.request("GET", "/v1/status").json()["time"][11:13] == "22")
    daemon.report("av-1", to="3", trip_id="ride-7")
    for metres in (20, 40, 60):
        daemon.report("av-1", to="3", east=metres, after=60)
    state = daemon.request("GET", "/v1/vehicles/av-1").json()
    expected, promised = (
        datetime.fromisoformat(state["legs"][0][key]).astimezone(PRAGUE) for key in ("arrives_at", "promised_at")
    )
    assert (promised.date(), expected.date()) == (evening.date(), evening.date() + timedelta(days=1))
    console.expect_alerts(
        re.compile(r"av-1LateThe destination will not be reached by the promised time, 23:5\d:\d\d\.")
    )
    console.find("av-1")
    expect(console.page.locator("#vehicle-alerts")).to_contain_text("Late")
    facts = eventually(lambda: console.facts("#inspector"))
    assert (facts["Trip"], facts["Destination"]) == ("ride-7", "Near High Street\n{:.5f}, {:.5f}".format(*TOWN.at("3")))
    assert facts["Expected"].startswith(f"{expected.day} {expected:%b %H:%M}, ")
    assert facts["Promised"].startswith(f"{promised:%H:%M}, ")


def test_congestion_is_said_to_be_counted_only_in_a_cycle_that_counted_it(console, daemon):
    why = console.page.locator("#why")
    daemon.report("av-1")
    daemon.cycle("av-1")
    console.find("av-1")
    expect(why).to_contain_text("The last cycle found no route that costs less.")
    rush = [f"v{number}" for number in range(300)]
    daemon.cycle("av-1", *rush)
    assert daemon.request("GET", "/console/vehicle", params={"id": "av-1"}).json()["counts_congestion"]


def test_serving_a_stop_is_told_from_a_change_of_stops(console, daemon):
    why = console.page.locator("#why")
    daemon.report("van", to=None, stops=[stop("2"), stop("3")])
    console.find("van")
    daemon.report("van", at="2", to=None, after=50, speed_mps=0)
    expect(why).to_contain_text("It served a stop at")
    daemon.report("van", at="2", to=None, stops=[stop("3"), stop("9")])
    expect(why).to_contain_text("Its stops changed")


def test_a_silent_vehicle_stays_listed_drawn_and_found_and_its_alert_is_acknowledged(console, daemon):
    page = console.page
    daemon.report("mute/1 ?", to=None, stops=[stop("3", dwell_s=900), stop("9")])
    for _ in range(3):
        daemon.report(after=55)
    daemon.cycle()
    assert daemon.request("GET", "/console/vehicle", params={"id": "mute/1 ?"}).status_code == 404  # It has no route.
    console.expect_alerts(re.compile("mute/1 .Silent"))
    expect(page.locator("#vehicles, #alerts-total-note")).to_have_text(["2", "▲ 1 new"])
    (sign,) = console.drawn("silent")
    assert sign["geometry"]["coordinates"] == pytest.approx(TOWN.lon_lat("1"), abs=1e-5)
    console.find("mute")
    expect(page.locator("#inspector-summary")).to_contain_text("Silent · last seen")
    assert console.facts("#inspector")["Expected"] == "Not known while it is silent"

    page.locator("#vehicle-alerts").get_by_role("button", name="Acknowledge").click()
    expect(page.locator("#alerts .by")).to_have_text("✓ night desk")
    expect(page.locator("#alerts-total, #alerts-total-note")).to_have_text(["1", "none new"])
    assert "night desk" in daemon.request("GET", "/v1/alerts").json()[0]["acknowledged_by"]


def test_a_search_or_a_list_of_alerts_that_fails_says_so(console, daemon):
    page = console.page
    page.route(re.compile(r"/console/vehicles|/v1/alerts"), lambda route: route.abort())
    daemon.report("astray", east=-2000)
    console.find("astray")
    expect(page.locator("#matches")).to_have_text("The search for vehicles failed: the daemon does not answer.")
    expect(page.locator("#alerts-error")).to_have_text("The alerts could not be updated: the daemon does not answer.")
    expect(page.locator("#alerts-total")).to_have_text("?")
    page.unroute_all()
    page.get_by_role("searchbox").fill("")
    console.expect_alerts(re.compile("astrayNo route"))
    expect(page.locator("#alerts-error")).to_be_hidden()
