"""The desk confirms or dismisses what the fleet has found, in real headless Chromium."""

import re

import pytest
from playwright.sync_api import expect

from tests.daemon.web.console.browser import PATIENCE_MS, Console
from tests.daemon.web.console.town import CRASH, READ_TOKEN, TOWN, TownDaemon
from tests.support.processes import eventually

pytestmark = pytest.mark.xdist_group("console")
expect.set_options(PATIENCE_MS)


@pytest.fixture(scope="module")
def running_daemon(tmp_path_factory):
    """Its own, since it remembers missed turns for weeks. It keeps no journal."""
    with TownDaemon(tmp_path_factory.mktemp("suspicions"), "--keep-journal-days", 0) as daemon:
        yield daemon


def open_alerts(daemon, kind):
    return [each for each in daemon.request("GET", "/v1/alerts").json() if each["kind"] == kind]


def suspect(console, daemon):
    daemon.report("av-1", "av-2", "av-3")
    daemon.report("av-1", "av-2", east=20, after=5, cannot_pass=dict(zip(("lat", "lon"), TOWN.at("3"), strict=True)))
    console.expect_alerts(re.compile("^Near High StreetSuspected closureHigh Street may be closed"))


def test_a_turn_that_is_missed_day_after_day_is_banned_with_one_press(console, daemon):
    page = console.page
    for day in range(3):
        daemon.now_s += 86_400
        daemon.empty()
        daemon.report(name := f"day-{day}")
        for place in ({"at": "A", "east": -60}, {"at": "C", "east": 30}, {"at": "5"}, {"at": "5", "east": 150}):
            daemon.report(name, after=15, speed_mps=10, **place)
        daemon.cycle()
    card = page.locator("#alerts li", has_text="Missed turn")
    expect(card.locator(".evidence")).to_have_text("Evidence: 3 left the route · 0 got through · on 3 days")
    console.press("Confirm missed turn")
    expect(page.locator("#toast")).to_contain_text("Confirmed: the turn is banned")
    expect(page.locator("#incidents")).to_contain_text("Turn banned")
    expect(card).to_have_count(0)
    assert [each["kind"] for each in daemon.incidents()] == ["turn_ban"]


def test_a_suspected_closure_shows_its_evidence_and_its_road_and_is_confirmed_with_one_press(console, daemon):
    page = console.page
    suspect(console, daemon)
    (alert,) = open_alerts(daemon, "suspected_closure")
    expect(page.locator("#alerts .evidence")).to_have_text("Evidence: 2 could not pass · 0 got through")
    assert console.drawn("suspected")[0]["geometry"] == alert["incident"]["geometry"]
    console.press("Confirm suspected closure")
    expect(page.locator("#incidents")).to_contain_text("High StreetClosed one way · Found by the fleet")
    console.expect_alerts("No vehicle needs a person.")
    assert [each["incident_id"] for each in daemon.incidents()] == [alert["incident_id"]]
    assert console.drawn("suspected") == []


def test_a_reader_cannot_decide_and_the_desk_dismisses_with_one_press(browser, console, daemon):
    suspect(console, daemon)
    reader = Console(browser, daemon.url)
    with reader.page as page:
        reader.sign_in(READ_TOKEN)
        expect(page.locator("#alerts .evidence")).to_be_visible()
        expect(page.get_by_role("button", name=re.compile("Confirm|Dismiss"))).to_have_count(0)
    console.page.route("**/v1/alerts/*", lambda route: route.abort(), times=1)
    console.press("Dismiss")
    expect(console.page.locator("#toast")).to_contain_text("may or may not be dismissed")
    console.press("Dismiss")
    console.expect_alerts("No vehicle needs a person.")
    daemon.report("next")
    assert (daemon.incidents(), daemon.route("next")) == ([], "AB")


def test_each_history_says_when_the_journal_is_off(console, daemon):
    page, words = console.page, "The journal is turned off, so no history is kept."
    daemon.request("POST", "/v1/incidents", json=CRASH)
    daemon.report("av-1")
    console.find("av-1")
    eventually(lambda: console.facts("#inspector"))
    page.locator("#inspector summary").click()
    expect(page.locator("#vehicle-past")).to_contain_text(words)
    page.locator("#incidents button", has_text="High Street").click()
    page.locator("#incident summary").click()
    expect(page.locator("#incident-changes")).to_have_text(words)
    console.press("Log of incidents")
    expect(page.locator("#log")).to_contain_text(words)
