"""Two people at one console, slips of the hand and a poor connection, in real headless Chromium."""

import re
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect

from tests.daemon.web.console.browser import PATIENCE_MS, Console
from tests.daemon.web.console.town import CRASH, READ_TOKEN, TOWN, changed
from tests.support.processes import eventually

pytestmark = pytest.mark.xdist_group("console")
expect.set_options(PATIENCE_MS)

SAVING = "**/v1/incidents"
LINE = {"type": "LineString", "coordinates": [TOWN.lon_lat("2"), TOWN.lon_lat("3")]}
WORKS = {"incident_id": "works", "kind": "slowdown", "geometry": LINE}


def post(console, daemon, incident):
    assert daemon.request("POST", "/v1/incidents", json=incident).ok
    console.hurry()


def edit(console, daemon, incident):
    post(console, daemon, incident)
    console.press("Edit High Street")
    return daemon.incidents()[0]


def save(console, daemon):
    console.press("Save changes")
    expect(console.page.locator("#editor")).to_be_hidden()
    return daemon.incidents()[0]


def lose_the_answer(route):
    if route.request.method == "POST":
        route.fetch()
    route.abort()


def test_a_form_is_not_saved_over_another_s_change_and_shows_what_changed(console, daemon):
    edit(console, daemon, CRASH)
    console.page.get_by_label("Description").fill("Two cars")
    post(console, daemon, CRASH | {"allow_emergency": True, "ends_at": "2027-06-01T10:00:00Z"})
    theirs = daemon.incidents()[0]
    console.page.get_by_role("button", name="Save changes").dblclick(delay=100)
    changes = ["Ends: When cleared → 1 Jun 12:00", "Emergency vehicles: Kept out → Let through"]
    expect(console.page.locator("#editor-notice li")).to_have_text(changes)
    assert daemon.incidents() == [theirs]
    assert daemon.request("POST", "/v1/incidents", json=CRASH | {"if_revision": 0}).status_code == 409
    assert changed(theirs, save(console, daemon)) == {"description": "Two cars"}


def test_a_form_does_not_close_again_a_road_that_another_cleared(console, daemon):
    edit(console, daemon, CRASH)
    daemon.request("DELETE", "/v1/incidents/crash")
    console.press("Save changes")
    expect(console.page.locator("#editor-notice")).to_contain_text("Not saved: this incident was cleared")
    expect(console.page.locator("#confirm")).to_be_disabled()
    assert daemon.incidents() == []


def test_a_closure_that_changed_between_the_two_presses_is_not_cleared(console, daemon):
    post(console, daemon, CRASH)
    console.press("Clear High Street")
    post(console, daemon, CRASH | {"description": "Now a fire"})
    console.press("Confirm clear")
    expect(console.page.locator("#toast")).to_contain_text(re.compile("Not cleared.*Description: none → Now a fire"))
    assert len(daemon.incidents()) == 1


def test_an_edit_changes_only_what_was_touched(console, daemon):
    untouched = {
        "speed_factor": 0.333,
        "description": " Lane 1\r\nLane 2 " + "x" * 300,
        "starts_at": "2027-10-31T00:30:00.250Z",  # Both are 02:30 in Prague, where the clocks go back.
        "ends_at": "2027-10-31T01:30:00Z",
        "schedule": {"hours": {"sunday": ["00:00-06:00"], "monday": []}, "time_zone": "+01:00"},
    }
    before = edit(console, daemon, WORKS | untouched)
    console.page.get_by_label("Speed, km/h").fill("9")
    after = save(console, daemon)
    assert changed(before, after) == {"speed_kph": 9}

    expect(console.page.locator("#incidents")).to_contain_text("33.3% of usual speed, at most 9 km/h")
    console.press("Edit High Street")
    console.page.get_by_label("End time").fill("2027-10-31T02:45")
    console.page.get_by_label("as the clocks go back (end)").select_option("After the clocks go back (UTC+1)")
    console.page.get_by_label("Description").fill("Lane 1\nLane 3")
    assert changed(after, save(console, daemon)) == {"ends_at": "2027-10-31T01:45:00Z", "description": "Lane 1\nLane 3"}


def test_a_trimmed_line_stays_in_place_when_its_direction_is_flipped(console, daemon):
    edit(console, daemon, WORKS | {"direction": "forward", "follow_road": True, "trim_m": [100, 10]})
    (eastward,) = daemon.packet("conditions")["incidents"][0]["lines"]
    console.page.get_by_role("radio", name="To west").check()
    save(console, daemon)
    (westward,) = daemon.packet("conditions")["incidents"][0]["lines"]
    assert [westward[-1], westward[0]] == [pytest.approx(eastward[end], abs=1e-5) for end in (0, -1)]


def test_times_that_would_end_a_closure_or_do_not_exist_are_refused_in_plain_words(console, daemon):
    page = console.page
    before = edit(console, daemon, CRASH)
    page.get_by_role("combobox", name="Ends").select_option("At a set time")
    now = datetime.fromtimestamp(daemon.now_s, ZoneInfo("Europe/Prague"))
    page.get_by_role("combobox", name="Schedule").select_option("Weekly hours")
    page.get_by_label("From").fill(f"{(now.hour + 5) % 24:02}:00")
    page.get_by_label("Until").fill(f"{(now.hour + 6) % 24:02}:00")
    expect(page.locator("#preview")).to_have_text("None of its hours are left before its end.")
    page.get_by_role("combobox", name="Schedule").select_option("All the time")
    page.get_by_role("combobox", name="Starts").select_option("At a set time")
    page.get_by_label("Start time").fill("2027-06-01T10:00")
    for end, words in {
        "2027-01-01T10:00": f"The end has already passed: it is now {now:%H:%M} in Europe/Prague.",
        "2027-06-01T09:00": "The end must be after the start.",
        "2028-03-26T02:30": "End time does not exist in Europe/Prague: the clocks go forward over it.",
        "": "End time is incomplete: fill in both the date and the time.",
    }.items():
        page.get_by_label("End time").fill(end)
        expect(page.locator("#preview")).to_have_text(words)
        expect(page.locator("#confirm")).to_be_disabled()
    assert daemon.incidents() == [before]


def test_the_daemon_s_own_messages_are_shown_without_field_names_or_utc(console, daemon):
    passed = daemon.request("POST", "/v1/incidents", json=CRASH | {"incident_id": "old", "ends_at": 1.7e9}).json()
    edit(console, daemon, CRASH)
    console.page.route(SAVING, lambda route: route.fulfill(status=422, json=passed))
    console.press("Save changes")
    now = datetime.fromtimestamp(daemon.now_s, ZoneInfo("Europe/Prague"))
    words = f"Not saved: the end has already passed: it is now {now:%H:%M}."
    expect(console.page.locator("#editor-notice")).to_have_text(words)


def test_times_are_typed_and_shown_in_the_city_s_zone_which_is_named(console, daemon):
    page = console.page
    now = datetime.fromtimestamp(daemon.now_s, ZoneInfo("Europe/Prague"))
    expect(page.locator(".now")).to_contain_text(f"{now:%H:%M:%S}Europe/Prague")
    console.click(TOWN.lon_lat("3"))
    page.get_by_role("combobox", name="Starts").select_option("At a set time")
    page.get_by_label("Start time (Europe/Prague)").fill("2027-07-01T06:00")
    console.press("Confirm closure")
    expect(page.locator("#incidents")).to_contain_text("Starts 1 Jul 06:00")
    assert daemon.incidents()[0]["starts_at"] == "2027-07-01T04:00:00Z"


def test_a_double_click_or_a_held_key_passes_neither_guard(console, daemon):
    page = console.page
    sent = []
    page.route(SAVING, lambda route: (sent.append(route.request.post_data_json), route.continue_()))
    daemon.report(*(f"av-{n}" for n in range(12)), to="2")
    console.click(TOWN.lon_lat("3"))
    page.get_by_role("button", name="Confirm closure").dblclick()
    expect(page.locator("#confirm")).to_have_text("Close it anyway")
    page.get_by_label("Description").fill("Flood")
    page.keyboard.press("Tab")
    page.keyboard.press("Tab")
    for _ in range(3):
        page.keyboard.down("Enter")
    page.keyboard.up("Enter")
    expect(page.locator("#confirm")).to_have_text("Close it anyway")
    assert sent == []
    console.press("Close it anyway")

    page.get_by_role("button", name="Clear High Street").dblclick()
    expect(page.get_by_role("button", name="Confirm clear")).to_be_enabled()
    assert [message.get("status", "active") for message in sent] == ["active"]


def test_a_click_elsewhere_leaves_an_open_form_as_it_is(console, daemon):
    page = console.page
    edit(console, daemon, CRASH)
    page.get_by_label("Description").fill("A quarter")
    page.keyboard.type(" r")
    console.on_map("void map.gl.jumpTo({center: argument})", TOWN.lon_lat("5"))
    console.click(TOWN.lon_lat("5", east=40))
    expect(page.locator("#toast")).to_have_text("A form is open. Save or cancel it first.")
    for name in ("Pick a road", "Quote a trip", "Edit High Street"):
        console.press(name)
    assert save(console, daemon)["description"] == "A quarter r"


def test_a_slow_save_leaves_the_next_form_open(console, daemon):
    page = console.page
    held = []
    edit(console, daemon, CRASH)
    page.route(SAVING, lambda route: held.append(route))
    console.press("Save changes")
    console.press("Pick a road")
    page.get_by_label("Description").fill("The next one")
    eventually(lambda: page.title() and held)[0].continue_()
    expect(page.locator("#toast")).to_contain_text("High Street is closed.")
    expect(page.get_by_label("Description")).to_be_visible()
    expect(page.get_by_label("Description")).to_have_value("The next one")


def test_confirm_comes_back_with_the_connection_and_a_lost_answer_is_safe_to_repeat(console, daemon):
    page = console.page
    page.route(re.compile("/(v1|console)/(?!static)"), lambda route: route.abort())
    expect(page.locator("#link")).to_have_text("Disconnected")  # The longer label wraps the header, and the map moves.
    console.click(TOWN.lon_lat("3"))
    expect(page.locator("#preview")).to_have_text("The daemon does not answer.")
    expect(page.locator("#confirm")).to_be_disabled()
    page.unroute_all()
    page.route(SAVING, lose_the_answer)
    console.press("Confirm closure")
    expect(page.locator("#editor-notice")).to_contain_text("may or may not be saved")
    page.unroute_all()
    console.press("Confirm closure")
    expect(page.locator("#toast")).to_have_text("High Street is closed.")
    assert [incident["revision"] for incident in daemon.incidents()] == [1]


@pytest.mark.parametrize(("lost", "words"), [(1, "Cleared High Street."), (2, "may or may not be cleared")])
def test_a_clear_whose_answer_is_lost_is_not_called_a_failure(console, daemon, lost, words):
    """The second request is the page's look at what the daemon has now."""
    post(console, daemon, CRASH)
    console.page.route(SAVING, lose_the_answer, times=lost)
    console.press("Clear High Street")
    console.press("Confirm clear")
    expect(console.page.locator("#toast")).to_contain_text(words)
    assert daemon.incidents() == []


def test_a_half_typed_departure_is_not_quoted_as_now(console):
    page = console.page
    console.press("Quote a trip")
    for spot in "12":
        console.click(TOWN.lon_lat(spot))
    expect(page.locator("#quote-answer")).to_contain_text("Arrives at")
    departure = page.get_by_label("Departure, if not now (Europe/Prague)")
    departure.press_sequentially("0701")
    expect(page.locator("#quote-answer")).to_have_text("Departure is incomplete: fill in both the date and the time.")
    departure.fill("2027-07-01T06:00")
    expect(page.locator("#quote-answer")).to_contain_text("Arrives at1 Jul 06:0")


def test_the_page_fits_320_px_and_at_1000_px_the_panel_leaves_the_route_in_view(console, daemon):
    page = console.page
    daemon.report("av-1")
    page.set_viewport_size({"width": 320, "height": 568})
    page.get_by_role("slider").fill("300")
    expect(page.locator("#week-note")).to_have_text("no road is known to be slow")
    assert page.evaluate("document.documentElement.scrollWidth") == 320
    console.press("Back to now")

    page.set_viewport_size({"width": 1000, "height": 700})
    page.get_by_role("searchbox").fill("av-1")
    page.keyboard.press("Enter")
    lines = eventually(lambda: [each for each in console.drawn("vehicle") if each["geometry"]["type"] == "LineString"])
    console.settle()
    points = [point for line in lines for point in line["geometry"]["coordinates"]]
    across = console.on_map("argument.map((point) => map.gl.project(point).x)", points)
    shown, panel = (page.locator(part).bounding_box() for part in ("#map", "#inspector"))
    assert min(across) > 0 and max(across) < panel["x"] - shown["x"]


def test_a_reader_sees_all_that_an_incident_says(browser, daemon):
    hours = {
        "monday": ["09:00-12:00", "22:00-05:00"],
        "friday": ["09:00-12:00", "22:00-05:00"],
        "sunday": ["1:00-2:00"],
    }
    description = "Resurfacing.\n" + "Access for residents only. " * 12 + "The end."
    fields = {"direction": "forward", "description": description, "ends_at": "2028-07-01T04:00:00Z"}
    daemon.request("POST", "/v1/incidents", json=WORKS | fields | {"schedule": {"hours": hours}})
    console = Console(browser, daemon.url)
    with console.page as page:
        console.sign_in(READ_TOKEN)
        page.locator("#incidents button", has_text="High Street").click()
        assert console.facts("#incident").items() >= {
            "Direction": "To east",
            "Ends": "1 Jul 2028 06:00",
            "Hours": "Mon, Fri 09:00–12:00, 22:00–05:00\nSun 1:00–2:00\nin UTC",
            "Description": description,
        }.items()  # fmt: skip
        expect(page.locator("#incident-edit")).to_be_hidden()
    assert console.faults == []
