"""What an operator comes to the console for, in real headless Chromium."""

import re
from datetime import datetime

import pytest
from playwright.sync_api import expect

from tests.daemon.web.console.browser import PATIENCE_MS, Console
from tests.daemon.web.console.town import CRASH, TOKEN, TOWN, TownDaemon
from tests.support.processes import eventually

pytestmark = pytest.mark.xdist_group("console")
expect.set_options(PATIENCE_MS)

PHONE = {"viewport": {"width": 375, "height": 667}, "is_mobile": True, "has_touch": True}


@pytest.fixture(scope="module")
def running_daemon(tmp_path_factory):
    """Its own, since these tests leave it trips and a history."""
    with TownDaemon(tmp_path_factory.mktemp("tasks"), "--control-share", 0.5, "--time-zone", "Asia/Tokyo") as daemon:
        yield daemon


def test_the_figures_along_the_top_are_those_of_the_report(console, daemon):
    page = console.page
    expect(page.locator("#saved-note")).to_have_text("too few trips")
    expect(page.locator("#on-time-note")).to_have_text("no arrival yet")
    fleet = [f"av-{number}" for number in range(200)]
    daemon.report(*fleet, to="2")
    daemon.report(*fleet[:150], at="2", to=None, after=45)
    daemon.report(*fleet[150:], at="2", to=None, after=70)
    report = daemon.request("GET", "/v1/report").json()
    low, high = (round(60 * report["savings"][0]["minutes"][bound]) for bound in ("low", "high"))
    assert report["trips"] == 200 and low < high
    expect(page.locator("#saved-note")).to_have_text(f"{low} to {high} s")
    expect(page.locator("#on-time")).to_have_text(f"{report['punctuality']['on_time_share']:.0%}")


def test_the_alerts_are_listed_and_counted_alike_and_a_click_goes_to_each(console, daemon):
    page = console.page
    console.expect_alerts("No vehicle needs a person.")
    for _ in range(4):
        daemon.report("slow", to="2", after=45)
    for _ in range(2):
        daemon.report("mute", at="9", to="B", heading=270)
    for _ in range(2):
        daemon.report("slow", to="2", after=35)
    daemon.cycle()
    around = [{"type": "Point", "coordinates": TOWN.lon_lat(spot)} for spot in "CD"]
    ends = [CRASH | {"incident_id": f"end-{index}", "geometry": point} for index, point in enumerate(around)]
    daemon.request("POST", "/v1/incidents", json=[CRASH, *ends])
    daemon.report("astray", east=-2000)
    daemon.report("barred", at="9", to="3", heading=270)
    daemon.report("trapped", at="5", east=300, to="1")
    daemon.report("fine", to="A")
    alerts = [
        ("trapped", "At a closure"),
        ("astray", "No route"),
        ("barred", "No route"),
        ("slow", "Stuck"),
        ("mute", "Silent"),
        ("slow", "Late"),
        ("mute", "Late"),
    ]
    console.expect_alerts(*(re.compile(f"^{name}{label}") for name, label in alerts))
    assert len(daemon.request("GET", "/v1/alerts").json()) == len(alerts)
    expect(page.locator("#alerts-total, #alert-count")).to_have_text(["7", "7"])
    expect(page.locator("#alerts-note")).to_have_text("1 at a closure · 2 no route · 1 stuck · 1 silent · 2 late")
    for name, label in alerts[:5]:
        page.locator("#alerts button.plain", has_text=f"{name}{label}").click()
        expect(page.locator("#inspector")).to_contain_text(re.compile(f"Vehicle {name}.*{label}.*Why", re.DOTALL))
        state = daemon.request("GET", f"/v1/vehicles/{name}").json()
        eventually(lambda at=(state["lon"], state["lat"]): console.on_map("map.gl.getBounds().contains(argument)", at))


def test_a_vehicle_of_the_control_group_is_not_said_to_have_the_fastest_route(console, daemon):
    works = {"incident_id": "works", "kind": "slowdown", "osm_way_ids": [TOWN.way_id("AB")], "speed_kph": 3}
    daemon.request("POST", "/v1/incidents", json=works)
    daemon.report(*(f"trial-{number}" for number in range(10, 40)))
    by_group = {
        each["group"]: each["vehicle_id"] for each in daemon.request("GET", "/v1/vehicles").json() if each["legs"]
    }
    assert (daemon.route(by_group["control"]), daemon.route(by_group["tfo"])) == ("AB", "ACDB")
    why = console.page.locator("#why")
    console.find(by_group["tfo"])
    expect(why).to_contain_text("the route that was then the fastest")
    console.find(by_group["control"])
    expect(why).to_contain_text("It is in the control group, so it is routed by the map's speed limits")
    assert "fastest" not in why.inner_text()


def test_a_closure_is_given_a_start_and_weekly_hours_which_an_edit_keeps(console, daemon):
    page = console.page
    console.click(TOWN.lon_lat("3"))
    page.get_by_role("combobox", name="Starts").select_option("At a set time")
    page.get_by_label("Start time").fill("2027-03-01T06:00")
    page.get_by_role("combobox", name="Ends").select_option("After 4 hours")
    page.get_by_role("combobox", name="Schedule").select_option("Weekly hours")
    for day in ("Tuesday", "Wednesday", "Thursday", "Friday"):
        page.get_by_label(day).uncheck()
    page.get_by_label("Sunday").check()
    page.get_by_label("Until").fill("23:30")
    page.get_by_role("button", name="Confirm closure").click()
    expect(page.locator("#toast")).to_contain_text("High Street will be closed in its weekly hours from 1 Mar 06:00.")
    expect(page.locator("#incidents")).to_contain_text("Weekly · Starts 1 Mar 06:00")
    (closure,) = daemon.incidents()
    start_s = datetime.fromisoformat("2027-03-01T06:00+09:00").timestamp()
    times = [datetime.fromisoformat(closure[key]).timestamp() for key in ("starts_at", "ends_at")]
    assert times == [start_s, start_s + 4 * 3600]
    hours = {"monday": ["09:00-23:30"], "sunday": ["09:00-23:30"]}
    assert closure["schedule"] == {"hours": hours, "time_zone": "Asia/Tokyo"}
    daemon.report("av")
    assert daemon.route("av") == "AB"

    page.get_by_role("button", name="Edit High Street").click()
    page.get_by_label("Description").fill("Market")
    page.get_by_role("button", name="Save changes").click()
    expect(page.locator("#incidents")).to_contain_text("Market")
    assert all(daemon.incidents()[0][key] == closure[key] for key in ("starts_at", "ends_at", "schedule"))


def test_the_slider_shows_the_road_that_is_usually_slow_on_tuesday_mornings(console, daemon):
    page = console.page
    week = [36] * 2016  # in five minutes, from Sunday's midnight
    week[2 * 288 + 8 * 12 : 2 * 288 + 10 * 12] = [8] * 24
    row = ",".join(map(str, [ord("C"), ord("D"), *week]))
    assert daemon.request("POST", "/v1/history", data=row).json()["used"] == 1
    slider = page.get_by_role("slider", name="Time of the week")
    slider.fill(str(96 + 9 * 4))
    expect(page.locator("#week-time")).to_have_text("Usual on Tue 09:00")
    (slow,) = eventually(lambda: console.drawn("speeds"))
    assert pytest.approx(TOWN.lon_lat("D"), abs=1e-5) in slow["geometry"]["coordinates"]
    assert slow["properties"]["percent"] < 50
    slider.fill(str(2 * 96 + 9 * 4))
    expect(page.locator("#week-note")).to_have_text("no road is known to be slow")

    works = {"incident_id": "works", "kind": "slowdown", "osm_way_ids": [TOWN.way_id("AB")], "speed_kph": 9}
    daemon.request("POST", "/v1/incidents", json=works)
    expect(page.locator("#incidents")).to_contain_text("High Street")
    assert console.drawn("speeds") == []
    page.get_by_role("button", name="Back to now").click()
    eventually(lambda: len(console.drawn("speeds")) == 2)


def test_on_a_phone_the_map_with_its_water_and_parks_stays_in_view_while_a_road_is_closed(browser, daemon):
    console = Console(browser, daemon.url, **PHONE)
    with console.page as page:
        console.sign_in(TOKEN)
        scenery = eventually(lambda: page.locator("#sign-in").is_hidden() and console.drawn("scenery"))
        assert sorted(each["properties"]["kind"] for each in scenery) == ["park", "water"]
        console.click(TOWN.lon_lat("3"))
        expect(page.locator("#preview")).to_contain_text("High Street")
        shown, panel = (page.locator(part).bounding_box() for part in ("#map", "#editor"))
        assert shown["height"] > 200 and shown["y"] + shown["height"] <= panel["y"] + 1
        assert page.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]
        page.get_by_role("button", name="Confirm closure").tap()
        page.get_by_role("button", name="Clear High Street").tap()
        page.get_by_role("button", name="Confirm clear").tap()
        expect(page.locator("#incidents")).to_have_text("All roads are open.")
    assert console.faults == []


def test_a_road_is_closed_to_one_profile_and_its_vehicle_shows_its_stops(console, daemon):
    page = console.page
    assert daemon.request("PUT", "/v1/profiles/van", json={"height_m": 2.8}).ok
    stops = [{"id": f"kerb-{spot}", "lat": TOWN.at(spot)[0], "lon": TOWN.at(spot)[1], "dwell_s": 30} for spot in "9Y"]
    daemon.report("car")
    daemon.report("van-1", to=None, profile="van", stops=stops)
    expect(page.locator("#vehicles")).to_have_text("3")
    console.click(TOWN.lon_lat("3"))
    expect(page.locator("#preview")).to_contain_text("Vehicles affected2")
    console.choose("Applies to", "van")
    expect(page.locator("#preview")).to_contain_text("Vehicles affected1")
    page.get_by_role("button", name="Confirm closure").click()
    expect(page.locator("#incidents")).to_contain_text("Closed to van")
    assert (daemon.incidents()[0]["profiles"], daemon.route("car"), daemon.route("van-1")) == (["van"], "AB", "ACDB")

    page.get_by_role("searchbox").fill("van-1")
    page.keyboard.press("Enter")
    expect(page.locator("#inspector")).to_contain_text("Profile van")
    rows = [re.compile(rf"kerb-{spot} for 30 s\d\d:\d\d\d\d:\d\d") for spot in "9Y"]
    expect(page.locator("#stops tbody tr")).to_have_text(rows)
    drawn = [each["properties"] for each in console.drawn("vehicle")]
    assert drawn.count({"held": True}) == 2 and {"icon": "stop:2"} in drawn
    assert {"held": False} not in drawn  # High Street is no way for it.

    stops[1]["lat"] += 0.1
    daemon.report("van-1", to=None, stops=stops)
    console.expect_alerts(re.compile("van-1No route"))
    expect(page.locator("#inspector")).to_contain_text("The stop 'kerb-Y': it is far from every road.")
