"""The report in a real browser, with no network."""

import pytest

import tfo
from tests.daemon.web.console.browser import chromium
from tfo_simulators.fleets import FleetParameters, generate_trips

TITLE = "<script>fail()</script> & $co"
VIEWS = "[...document.querySelectorAll('.map')].map((map) => map.getAttribute('viewBox'))"


def test_the_report_opens_offline_and_its_maps_move_together(helsinki, tmp_path):
    made = tfo.plan(helsinki, generate_trips(helsinki, FleetParameters(vehicles=500), 0))
    tfo.write_report(made, path := tmp_path / "report.html", TITLE)
    with chromium() as browser:
        page, faults, fetched = browser.new_page(offline=True, viewport={"width": 1300, "height": 900}), [], []
        page.set_default_timeout(90_000)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: faults.append(message.text))
        page.on("request", lambda request: fetched.append(request.url))
        page.goto(path.as_uri())

        assert page.inner_text("h1") == TITLE
        costs = [int(text.replace(",", "")) for text in page.locator(".cost").all_inner_texts()]
        assert costs == [pytest.approx(made.summary[name], abs=1) for name in ("cost_shortest", "cost_random", "cost")]
        driving = made.summary["driving"]
        rows = [row.split("\t") for row in page.locator("#figures tbody tr").all_inner_texts()]
        assert rows[1][::3] == ["Driving, in minutes", f"{driving['minutes']:,.0f}"]
        assert rows[3][1::2] == ["0", str(driving["detoured_vehicles"])]
        maps = page.locator(".map").all()
        boxes = [each.bounding_box() for each in maps]
        assert len({box["y"] for box in boxes}) == 1 and boxes[0]["x"] < boxes[1]["x"] < boxes[2]["x"]
        assert all(each.locator(".heat").first.bounding_box()["height"] > 100 for each in maps)
        assert page.locator("#legend").count() == 1 and page.locator("#degrees .degrees").count() == 3
        streets = page.locator("#hotspots button")
        assert streets.first.inner_text() in helsinki.names

        (whole,) = set(page.evaluate(VIEWS))
        streets.first.click()
        (near,) = set(page.evaluate(VIEWS))
        maps[2].dispatch_event("wheel", {"deltaY": -100})
        (nearer,) = set(page.evaluate(VIEWS))
        assert float(whole.split()[2]) > float(near.split()[2]) > float(nearer.split()[2])
        page.click("#reset")
        assert set(page.evaluate(VIEWS)) == {whole}
    assert (faults, fetched) == ([], [path.as_uri()])
