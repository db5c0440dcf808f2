"""The console in real headless Chromium, used as an operator would."""

import re
from datetime import datetime

import pytest
from playwright.sync_api import expect

from tests.daemon.web.console.browser import PATIENCE_MS
from tests.daemon.web.console.town import CRASH, READ_TOKEN, TOWN
from tests.support.processes import eventually

pytestmark = pytest.mark.xdist_group("console")
expect.set_options(PATIENCE_MS)

HURRY = "() => { const now = performance.now.bind(performance); performance.now = () => 12 * now(); }"


def test_closing_a_road_changes_a_route_and_clearing_it_opens_the_road_again(console, daemon):
    page = console.page
    daemon.report("av-17")
    console.find("av-17")
    eventually(lambda: console.letters_drawn("vehicle", held=True) == "AB")
    expect(page.locator("#inspector tbody")).to_contain_text(re.compile(r"B · Mill Lane\d+ s slower"))
    page.keyboard.press("Escape")

    console.click(TOWN.lon_lat("3"))
    expect(page.locator("#preview")).to_contain_text(re.compile("High Street.*Vehicles affected1Road sections2"))
    assert (daemon.incidents(), daemon.route("av-17")) == ([], "AB")
    page.get_by_role("button", name="Confirm closure").click()
    expect(page.locator("#toast")).to_have_text("High Street is closed. 1 vehicle rerouted.")
    assert daemon.route("av-17") == "ACDB"
    eventually(lambda: {line["properties"]["before"] for line in console.drawn("rerouting")} == {True, False})

    console.click(TOWN.lon_lat("1"))
    eventually(lambda: console.letters_drawn("vehicle", held=True) == "ACDB")
    expect(page.locator("#inspector")).to_contain_text("because of a closure: High Street")

    page.get_by_role("button", name="Clear High Street").click()
    page.get_by_role("button", name="Confirm clear").click()
    expect(page.locator("#incidents")).to_have_text("All roads are open.")
    daemon.report("av-18")
    assert daemon.route("av-18") == "AB"
    source = "http 127.0.0.1 (console, night desk)"
    logged = [(line["result"], line["source"]) for line in daemon.incident_log()[-2:]]
    assert logged == [("accepted", source), ("cleared", source)]


def test_one_direction_is_slowed_until_a_time_and_then_edited_into_a_closure(console, daemon):
    page = console.page
    console.click(TOWN.lon_lat("3"))
    page.get_by_role("radio", name="Slow").check()
    page.get_by_label("Speed, km/h").fill("9")
    page.get_by_role("radio", name="To west").check()
    page.get_by_role("combobox", name="Ends").select_option("After 30 minutes")
    page.get_by_label("Description").fill("<b>Works</b>")
    page.get_by_role("button", name="Confirm slowdown").click()
    expect(page.locator("#incidents")).to_contain_text("9 km/h one way · <b>Works</b>")
    (slowdown,) = daemon.incidents()
    assert datetime.fromisoformat(slowdown["ends_at"]).timestamp() == daemon.now_s + 1800
    assert list(daemon.packet("conditions")["slow"]) == [TOWN.edge("BA")]
    assert len(console.drawn("speeds")) == 1

    page.get_by_role("button", name="Edit High Street").click()
    page.get_by_role("radio", name="Close").check()
    page.get_by_role("button", name="Save changes").click()
    expect(page.locator("#incidents")).to_contain_text("Closed one way")
    (closure,) = daemon.incidents()
    assert [closure[key] for key in ("incident_id", "ends_at")] == [slowdown[key] for key in ("incident_id", "ends_at")]
    daemon.report("east")
    daemon.report("west", at="9", to="1", heading=270)
    assert (daemon.route("east"), daemon.route("west")) == ("AB", "BDCA")


def test_a_closure_that_cuts_off_much_takes_a_second_press(console, daemon):
    page = console.page
    daemon.report(*(f"av-{n}" for n in range(12)), to="2")
    console.click(TOWN.lon_lat("3"))
    expect(page.locator("#preview .error")).to_contain_text("cut off")
    page.get_by_role("button", name="Confirm closure").click()
    assert daemon.incidents() == []
    page.get_by_role("button", name="Close it anyway").click()
    eventually(daemon.incidents)


def test_an_area_is_closed_and_cleared_by_keyboard_alone(console, daemon):
    page = console.page

    def tab_to(name):
        for _ in range(40):
            page.keyboard.press("Tab")
            if page.get_by_role("button", name=name).and_(page.locator(":focus")).count():
                return
        pytest.fail(f"Tab never reaches {name!r}")

    console.find("mill")
    expect(page.locator("#crosshair")).to_be_visible()
    page.keyboard.press("a")
    for key in ("ArrowUp", "Enter", "ArrowDown", "ArrowDown", "Enter", "ArrowRight", "Enter"):
        page.keyboard.press(key)
        console.settle()
    expect(page.locator("#preview p")).to_have_text("Mill Lane")
    tab_to("Confirm closure")
    page.keyboard.press("Enter")
    expect(page.locator("#incidents")).to_contain_text("Mill Lane")
    assert daemon.incidents()[0]["geometry"]["type"] == "Polygon"
    tab_to("Clear Mill Lane")
    page.keyboard.press("Enter")
    page.keyboard.press("Enter")
    eventually(lambda: not daemon.incidents())


def test_a_rush_shows_its_figures_its_hotspots_and_a_vehicle_s_alternatives(new_console, daemon):
    page, rush = new_console.page, [f"av-{number}" for number in range(100, 400)]
    expect(page.locator("#solver-note")).to_have_text("no cluster rebuilt")
    expect(page.locator("#solver")).to_have_text("–")
    daemon.cycle(*rush)
    expect(page.locator("#vehicles")).to_have_text("301")
    expect(page.locator("#cycle-note")).to_contain_text("5 s")
    expect(page.locator("#solver")).to_have_text("local")
    expect(page.locator("#solver-note")).to_be_empty()
    expect(page.locator("#hotspots li").first).to_contain_text("vehicles in 2 min")
    new_console.find(next(name for name in rush if daemon.route(name) == "ACDB"))
    expect(page.locator("#inspector tbody th")).to_contain_text([re.compile("held.*Mill Lane"), "High Street"])
    expect(page.locator("#inspector")).to_contain_text("to ease congestion")


def test_a_wrong_token_is_refused_and_the_read_token_only_looks(signed_out, daemon):
    page = signed_out.page
    daemon.request("POST", "/v1/incidents", json=CRASH)
    signed_out.sign_in("wrong")
    expect(page.locator("#sign-in-error")).to_have_text("That token was refused.")
    signed_out.sign_in(READ_TOKEN)
    expect(page.locator("#incidents")).to_contain_text("High Street")
    expect(page.locator("#access")).to_have_text("Read only")
    expect(page.get_by_role("button", name=re.compile("Pick|Draw|Edit|Clear"))).to_have_count(0)
    signed_out.click(TOWN.lon_lat("2"))
    page.keyboard.press("r")
    expect(page.locator("#editor")).to_be_hidden()
    expect(page.get_by_role("link", name="OpenStreetMap")).to_be_visible()


def test_silence_and_a_lost_daemon_are_shown_and_the_page_recovers(new_console, daemon):
    console = new_console
    link, alarm = console.page.locator("#link"), console.page.locator("#alarm")

    def is_live_after_a_report():
        daemon.report("av")
        return link.text_content() == "Live"

    eventually(is_live_after_a_report)
    console.page.evaluate(HURRY)
    expect(alarm).to_contain_text("Stale: no position has come")
    height = console.page.locator("#strip").bounding_box()["height"]
    daemon.stop()
    expect(link).to_have_text("Disconnected")
    assert console.page.locator("#strip").bounding_box()["height"] == height
    expect(alarm).to_contain_text("This is the picture from")
    daemon.start()
    eventually(is_live_after_a_report)
    expect(alarm).to_be_hidden()


def test_two_clicks_quote_a_trip(console, daemon):
    page = console.page
    daemon.request("POST", "/v1/incidents", json=CRASH)
    page.get_by_role("button", name="Quote a trip").click()
    for spot in "19":
        console.click(TOWN.lon_lat(spot))
    expect(page.locator("#quote-answer")).to_contain_text(re.compile("Duration.*Mill Lane"))
    assert console.letters_drawn("vehicle", held=True) == "ACDB"
    page.keyboard.press("Escape")
    expect(page.locator("#quote")).to_be_hidden()
