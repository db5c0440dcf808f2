"""Whatever is asked is answered or refused."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.daemon.town import TOWN
from tests.support.desk import Desk
from tfo.routing.quotes.quoter import Quoter
from tfo_daemon.protocol.messages import encode
from tfo_daemon.settings.quotes import QuoteLimits
from tfo_daemon.web.quotes.answers import SERVICES
from tfo_daemon.web.quotes.questions import OPTIONS, QuoteError, read_question
from tfo_daemon.web.quotes.situations import Situation

SPOTS = ["{},{}".format(*TOWN.lon_lat(spot, north=north)) for spot in "X1A359Y" for north in (0, 9)]
PLACES = st.lists(st.sampled_from([*SPOTS * 4, "180,90", "0,0"]), min_size=1, max_size=12)
ONE = [
    "true",
    "false",
    "0",
    "1",
    "3",
    "1e308",
    "1e-320",
    "-1",
    "",
    "full",
    "by_legs",
    "geojson",
    "any",
    "ignore",
    "distance",
]
EACH = {
    "radiuses": ["", "0", "20", "1000", "1e308", "unlimited"],
    "bearings": ["", "90,0", "270,45", "360,180"],
    "approaches": ["", "curb", "opposite"],
}


@pytest.fixture(scope="module")
def situation():
    desk = Desk(TOWN)
    desk.incident("crash", "5")
    desk.incident("parade", "3", starts_at=desk.now_s + 50)
    roads = desk.coordinator.roads
    quoter = Quoter(roads.profiles.map_of(0), roads.navigator)
    return Situation(quoter, desk.coordinator.times.history.arrivals, desk.now_s, lambda: None)


def values(name, count):
    if name in EACH:
        return st.lists(st.sampled_from(EACH[name]), min_size=count, max_size=count).map(";".join)
    if name == "timestamps":
        return st.sampled_from([0, 1, 100, 1e300]).map(lambda step: ";".join(str(n * step) for n in range(count)))
    if name in ("sources", "destinations", "waypoints"):
        return st.sampled_from(["all", "0", f"0;{count - 1}", f"0;1;{count - 1}"])
    return st.sampled_from(["true"] * 10 + ONE)


@pytest.mark.parametrize("service", SERVICES)
@settings(max_examples=150)
@given(places=PLACES, data=st.data())
def test_any_question_is_answered_or_refused(situation, service, places, data):
    names = data.draw(st.lists(st.sampled_from(sorted(OPTIONS[service])), max_size=3, unique=True))
    options = [(name, data.draw(values(name, len(places)))) for name in names]
    try:
        answer = SERVICES[service](read_question(service, ";".join(places), options, QuoteLimits()), situation)
    except QuoteError as refusal:
        assert refusal.code.startswith(("Invalid", "No", "TooBig"))
        return
    answer = json.loads(encode(answer))
    for route in answer.get("routes", answer.get("matchings", ())):
        assert 0 <= route["duration"] == pytest.approx(sum(leg["duration"] for leg in route["legs"]), abs=0.01)
        for leg in route["legs"]:
            assert not leg["steps"] or sum(step["distance"] for step in leg["steps"]) == pytest.approx(
                leg["distance"], abs=0.11
            )
