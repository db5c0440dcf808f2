"""Headless Chromium on the console, with no way out to any other address."""

import contextlib

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.daemon.web.console.town import TOWN
from tests.support.processes import eventually, program

FLAGS = (
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
    "--use-angle=swiftshader",
    "--enable-unsafe-swiftshader",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)
PATIENCE_MS = 90_000
VIEWPORT = {"width": 1100, "height": 720}
THE_CITY = "(await import('./console/static/common/city_time.js')).city"
THE_MAP = "(await import('./console/static/main.js')).map"


@contextlib.contextmanager
def chromium():
    path = program("chromium", "chromium")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=path, args=FLAGS) as browser:
        yield browser


class Console:
    """A page. `faults` collects script errors, breaches of its security policy, and requests to anywhere else."""

    def __init__(self, browser, url, **options):
        options = {"viewport": VIEWPORT, "reduced_motion": "reduce"} | options
        self.page, self.faults = browser.new_page(**options), []
        self.page.set_default_timeout(PATIENCE_MS)
        self.page.on("pageerror", lambda error: self.faults.append(str(error)))
        self.page.on("console", self._note)
        self._origin = "/".join(url.split("/")[:3])
        self.page.on("request", self._watch)
        self.page.goto(url)

    def _note(self, message):
        if message.type == "error" and not message.text.startswith("Failed to load resource"):
            self.faults.append(message.text)

    def _watch(self, request):
        if not request.url.startswith((f"{self._origin}/", f"blob:{self._origin}/", "data:")):
            self.faults.append(f"a request to {request.url}")

    def sign_in(self, token, name=""):
        self.page.get_by_label("Token", exact=True).fill(token)
        self.page.get_by_label("Your name").fill(name)
        self.page.keyboard.press("Enter")

    def reset(self, now_s):
        """Close any panel, show the whole town, and wait for the clock and the list of an emptied daemon."""
        self.page.set_viewport_size(VIEWPORT)
        self.page.evaluate("document.activeElement.blur()")
        self.page.keyboard.press("Escape")
        self.page.evaluate("document.getElementById('toast').textContent = ''")
        corners = [TOWN.lon_lat("X", north=60), TOWN.lon_lat("Y", north=-240)]
        self.on_map("void map.gl.resize().fitBounds(argument, {padding: 40, animate: false})", corners)
        self.hurry()
        eventually(lambda: self.page.evaluate(f"async () => {THE_CITY}.nowS") == now_s)
        expect(self.page.locator("#incidents")).to_have_text("All roads are open.")

    def hurry(self):
        """Have the page ask for news now."""
        self.on_map("void (await import('./console/static/main.js')).feed.hurry()")

    def find(self, text):
        """Search, and open the first match."""
        self.page.keyboard.press("/")
        self.page.keyboard.type(text)
        self.page.keyboard.press("Enter")

    def press(self, name):
        self.page.get_by_role("button", name=name).click()

    def choose(self, checklist, *names):
        """Unfold a checklist of the form, and turn each of these names on or off."""
        self.page.locator("summary", has_text=checklist).click()
        for name in names:
            self.page.get_by_role("checkbox", name=name, exact=True).click()

    def facts(self, panel):
        pairs = "(labels) => labels.map((label) => [label.innerText, label.nextSibling.innerText])"
        return dict(self.page.locator(f"{panel} .facts dt").evaluate_all(pairs))

    def expect_alerts(self, *texts):
        self.hurry()
        expect(self.page.locator("#alerts li")).to_have_text(list(texts))

    def on_map(self, expression, argument=None):
        """Evaluate JavaScript that can use `map` and `argument`."""
        return self.page.evaluate(f"async (argument) => {{ const map = {THE_MAP}; return {expression}; }}", argument)

    def letters_drawn(self, source, **properties):
        """The junctions that the lines with these properties pass through."""
        shapes = [each["geometry"] for each in self.drawn(source) if each["properties"].items() >= properties.items()]
        points = [point for shape in shapes if shape["type"] == "LineString" for point in shape["coordinates"]]
        places = {letter: pytest.approx(TOWN.lon_lat(letter), abs=1e-5) for letter in "ABCD"}
        return "".join(letter for point in points for letter in places if point == places[letter])

    def drawn(self, source):
        """The GeoJSON features that the map has been given."""
        return self.on_map("(await map.gl.getSource(argument).getData()).features", source)

    def settle(self):
        """Wait until the map has drawn all that it has been given."""
        self.on_map("new Promise((done) => { map.gl.once('idle', () => done()); map.gl.triggerRepaint(); })")

    def click(self, lon_lat):
        self.settle()
        point = self.on_map("({...map.gl.project(argument)})", lon_lat)
        self.page.locator("#map canvas").click(position=point)
