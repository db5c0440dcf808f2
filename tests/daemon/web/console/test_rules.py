"""Entering and editing the fleet's own rules, in real headless Chromium."""

import re
from typing import get_args

import pytest
from playwright.sync_api import expect

from tests.daemon.web.console.browser import PATIENCE_MS
from tests.daemon.web.console.town import TOWN, changed
from tests.support.processes import eventually
from tfo_daemon.protocol.messages import IncidentKind, RoadClassName

pytestmark = pytest.mark.xdist_group("console")
expect.set_options(PATIENCE_MS)

HIGH_STREET = {"incident_id": "rule", "osm_way_ids": [TOWN.way_id("AB")]}


@pytest.fixture
def profiles(console, daemon):
    for name, height_m in (("van", 2.8), ("bus", 3.4)):
        assert daemon.request("PUT", f"/v1/profiles/{name}", json={"height_m": height_m}).ok
    eventually(lambda: len(console.on_map("(await import('./console/static/main.js')).feed.profiles")) == 3)
    yield
    daemon.empty()
    for name in ("van", "bus"):
        assert daemon.request("DELETE", f"/v1/profiles/{name}").ok


def choose_rule(console, label):
    console.page.get_by_role("radio", name="Fleet rule").check()
    console.page.get_by_role("combobox", name="Rule").select_option(label=label)


def send(console, daemon, button="Confirm rule"):
    console.press(button)
    expect(console.page.locator("#editor")).to_be_hidden()
    (rule,) = daemon.incidents()
    return rule


def post(console, daemon, rule):
    assert daemon.request("POST", "/v1/incidents", json=rule).ok
    console.hurry()
    return daemon.incidents()[0]


def test_the_page_knows_every_kind_and_road_class_of_the_protocol(console):
    known = console.on_map(
        "import('./console/static/incidents/kinds.js').then((each) => [Object.keys(each.KINDS), each.ROAD_CLASSES])"
    )
    assert known == [list(get_args(IncidentKind)), list(get_args(RoadClassName))]


@pytest.mark.parametrize(
    ("label", "typed", "fields", "words"),
    [
        ("No through traffic", {}, {"kind": "no_through"}, "No through traffic"),
        (
            "Size limit",
            {"Height": "2.5", "Width": "2.1", "Length": "7", "Weight": "3.5"},
            {"kind": "size_limit", "max_height_m": 2.5, "max_width_m": 2.1, "max_length_m": 7, "max_weight_t": 3.5},
            "Closed to vehicles over 2.5 m high or 2.1 m wide or 7 m long or 3.5 t",
        ),
        (
            "Cap on vehicles",
            {"Most vehicles": "3", "Period": "5"},
            {"kind": "cap", "max_vehicles": 3, "per_s": 300},
            "At most 3 vehicles in any 5 min",
        ),
        (
            "Kerb capacity",
            {"Most vehicles": "1"},
            {"kind": "stop_capacity", "max_vehicles": 1},
            "At most 1 vehicle stopped at once",
        ),
    ],
)
def test_a_rule_is_entered_listed_drawn_and_edited(console, daemon, label, typed, fields, words):
    page = console.page
    console.click(TOWN.lon_lat("3"))
    choose_rule(console, label)
    expect(page.locator("#editor input[type=number]:visible")).to_have_count(len(typed))
    for name, value in typed.items():
        page.get_by_label(name).fill(value)
    rule = send(console, daemon)
    assert rule.items() >= fields.items()
    expect(page.locator("#toast")).to_have_text(f"High Street: {words}.")
    expect(page.locator("#incidents small").first).to_have_text(words)
    assert fields["kind"] in [each["properties"].get("icon") for each in console.drawn("incidents")]

    console.press("Edit High Street")
    for name, value in typed.items():
        expect(page.get_by_label(name)).to_have_value(value)
    page.get_by_label("Emergency vehicles are exempt").check()
    assert changed(rule, send(console, daemon, "Save changes")) == {"allow_emergency": True}


def test_the_preview_gives_a_rule_s_price_and_the_vehicle_s_panel_names_the_rule(console, daemon):
    page = console.page
    daemon.report("av-1", "av-2")
    console.click(TOWN.lon_lat("3"))
    choose_rule(console, "Avoid")
    page.get_by_label("Cost").fill("1.01")
    expect(page.locator("#preview")).to_contain_text("Trips moved0Minutes added0")
    page.get_by_label("Cost").fill("5")
    price = daemon.request("POST", "/v1/incidents/preview", json=HIGH_STREET | {"kind": "avoid", "cost_factor": 5})
    assert price.json()["added_minutes"] > 0
    expect(page.locator("#preview")).to_contain_text(f"Trips moved2Minutes added{price.json()['added_minutes']:g}")
    assert send(console, daemon)["cost_factor"] == 5
    expect(page.locator("#toast")).to_have_text("High Street: Avoided, at 5 times the cost. 2 vehicles rerouted.")
    console.find("av-1")
    expect(page.locator("#why")).to_contain_text("because of a rule: High Street.")


def test_a_turn_is_banned_by_its_two_roads_in_the_order_of_the_clicks(console, daemon):
    page = console.page
    daemon.report("north", at="5", to="2", heading=270)
    before = daemon.route("north")
    console.click(TOWN.lon_lat("1", east=120))
    choose_rule(console, "Turn ban")
    console.click(TOWN.lon_lat("1", east=140))
    expect(page.locator("#preview")).to_contain_text("Road sections2")  # the U-turn
    page.keyboard.press("Backspace")
    console.click(TOWN.lon_lat("A", north=-60))
    console.click(TOWN.lon_lat("2"))
    send(console, daemon)
    daemon.report("east")
    assert daemon.route("east") == "AB" and before.startswith("CA") and daemon.route("north") != before
    page.locator("#incidents button", has_text="Turn banned").click()
    assert console.facts("#incident")["Direction"] == "Heading north, then east"


def test_a_rule_binds_the_chosen_profiles_and_warns_of_the_trips_that_it_cuts_off(console, daemon, profiles):
    page = console.page
    daemon.report("van-1", profile="van", to="3")
    console.click(TOWN.lon_lat("3"))
    choose_rule(console, "Size limit")
    expect(page.locator("#preview")).to_have_text("Give at least one limit.")
    page.get_by_label("Height").fill("2.5")
    expect(page.locator("#preview .error")).to_have_text("It would keep 1 of the trips under way from a stop.")
    console.choose("Applies to", "van", "bus")
    rule = send(console, daemon)
    assert sorted(rule["profiles"]) == ["bus", "van"]

    console.press("Edit High Street")
    choose_rule(console, "Cap on vehicles")
    page.get_by_label("Most vehicles").fill("2.5")
    expect(page.locator("#preview")).to_have_text("The number of vehicles must be a whole number from 0 to 1,000,000.")
    page.get_by_label("Most vehicles").fill("0")
    console.choose("Applies to", "bus")
    edits = {"kind": "cap", "max_vehicles": 0, "max_height_m": None, "profiles": ["van"]}
    assert changed(rule, send(console, daemon, "Save changes")) == edits
    expect(page.locator("#incidents")).to_contain_text("At most 0 vehicles in any hour, for van")


def test_a_long_form_keeps_its_price_in_view_and_fits_320_px(console):
    page = console.page
    console.click(TOWN.lon_lat("3"))
    choose_rule(console, "Avoid")
    console.choose("Road classes", "residential")
    page.set_viewport_size({"width": 1000, "height": 700})
    for part in (page.get_by_text("Minutes added"), page.locator("#confirm"), page.locator("#editor-close")):
        expect(part).to_be_in_viewport(ratio=1)
    page.set_viewport_size({"width": 320, "height": 568})
    page.locator("#confirm").scroll_into_view_if_needed()
    expect(page.locator("#editor-close")).to_be_in_viewport(ratio=1)
    assert page.locator("#editor").evaluate("(form) => form.scrollWidth <= form.clientWidth")


def test_road_classes_narrow_a_place_or_stand_for_one(console, daemon):
    page = console.page
    console.press("Pick a road")
    choose_rule(console, "No through traffic")
    console.choose("Road classes", "residential")
    expect(page.locator("#preview p")).to_have_text("All residential roads of the map")
    rule = send(console, daemon)
    assert (rule["geometry"], rule["road_classes"]) == (None, ["residential"])
    console.press("Edit All residential roads")
    expect(page.get_by_role("radio", name="Close")).to_be_disabled()
    console.choose("Road classes", "residential")
    expect(page.locator("#preview")).to_contain_text("choose at least one")
    page.keyboard.press("Escape")

    post(console, daemon, HIGH_STREET | {"kind": "avoid", "road_classes": ["residential"]})
    expect(page.locator("#incidents")).to_contain_text("Avoided, at 3 times the cost, on residential roads")
    console.press("Edit High Street")
    console.choose("Road classes", "residential", "ferry")
    expect(page.locator("#preview")).to_have_text("The rule's place has no road of the classes ferry.")


def test_a_road_under_a_rule_can_still_be_closed(console, daemon):
    post(console, daemon, HIGH_STREET | {"kind": "no_through"})
    expect(console.page.locator("#incidents")).to_contain_text("No through traffic")
    console.click(TOWN.lon_lat("A", east=120))
    console.press("Confirm closure")
    eventually(lambda: [each["kind"] for each in daemon.incidents()] == ["no_through", "closure"])


def test_another_s_change_to_a_rule_is_shown_and_kept(console, daemon):
    cap = HIGH_STREET | {"kind": "cap", "max_vehicles": 30, "per_s": 1}
    post(console, daemon, cap)
    console.press("Edit High Street")
    console.page.get_by_label("Description").fill("School")
    theirs = post(console, daemon, cap | {"max_vehicles": 20})
    console.press("Save changes")
    expect(console.page.locator("#editor-notice li")).to_have_text(re.compile("30 vehicles in any 1 s → At most 20"))
    assert changed(theirs, send(console, daemon, "Save changes")) == {"description": "School"}


def test_an_exceeded_cap_is_an_alert_that_leads_to_its_rule_and_a_diverted_vehicle_names_it(console, daemon):
    page = console.page
    daemon.report("through")
    daemon.report("resident", to="3")
    post(console, daemon, HIGH_STREET | {"kind": "cap", "max_vehicles": 0})
    daemon.cycle("through")
    console.expect_alerts(re.compile("^High StreetRule exceededThe cap 'rule' allows 0 in 60 min.*Acknowledge$"))
    page.locator("#alerts button.plain").click()
    expect(page.locator("#incident")).to_contain_text("At most 0 vehicles in any hour")
    console.find("through")
    expect(page.locator("#why")).to_contain_text("to keep within a rule: High Street.")
    daemon.report("newcomer")
    console.find("newcomer")
    expect(page.locator("#why")).to_contain_text("it was given a route that keeps within a cap on vehicles.")


def test_a_full_kerb_shows_in_a_vehicle_s_stops(console, daemon):
    lon, lat = TOWN.lon_lat("3")
    kerb = {"kind": "stop_capacity", "max_vehicles": 1, "geometry": {"type": "Point", "coordinates": [lon, lat]}}
    post(console, daemon, {"incident_id": "kerb"} | kerb)
    stop = {"id": "gate", "lat": lat, "lon": lon, "dwell_s": 600}
    side = {"id": "side-gate", "lat": TOWN.at("2")[0], "lon": TOWN.at("2")[1]}
    for name, its_stop in (("first", stop), ("queued", stop), ("moved", stop | {"alternatives": [side]})):
        daemon.report(name, to=None, stops=[its_stop])
    daemon.cycle()
    console.find("queued")
    expect(console.page.locator("#stops")).to_contain_text("10 min queue")
    console.find("moved")
    expect(console.page.locator("#stops")).to_contain_text("at side-gate")
    (sign,) = (each for each in console.drawn("vehicle") if each["properties"].get("icon") == "stop:1")
    assert sign["geometry"]["coordinates"] == pytest.approx(TOWN.lon_lat("2"))
