"""A daemon with tokens, on a town that has a toll road and two ways round it."""

import socket

import pytest
import vroom

from tests.support.maps import draw
from tests.support.processes import Daemon

pytestmark = pytest.mark.xdist_group("quotes")

TOWN = draw(
    """
        E-----------------------------F
    X1--A--------------3--------------B--9Y
        C-----------------------------D
    """,
    ways={"AB": {"toll": "yes"}, "EF": {"surface": "gravel"}, "CD": {"maxspeed": "34"}},
    metres=100,
)
TRIP = ";".join("{},{}".format(*TOWN.lon_lat(spot)) for spot in "19")
READ = "reading-secret"


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    flags = "--map", TOWN.path, "--log-level", "debug", "--time-zone", "UTC"
    tokens = {"TFO_TOKEN": "writing-secret", "TFO_READ_TOKEN": READ}
    with Daemon(tmp_path_factory.mktemp("guarded"), *flags, environment=tokens) as daemon:
        yield daemon


def ask(daemon, service, options):
    return daemon.request("GET", f"/{service}/v1/car/{TRIP}?access_token={READ}&{options}").json()


def ways(daemon, options):
    routes = ask(daemon, "route", f"annotations=nodes&{options}")["routes"]
    return [TOWN.letters(route["legs"][0]["annotation"]["nodes"][1:-1]) for route in routes]


def test_the_read_token_is_taken_in_the_url_and_never_logged(guarded):
    path = f"/route/v1/car/{TRIP}"
    offers = "", "access_token=wrong-secret", "access_token=writing-secret", f"access_token={READ}"
    assert [guarded.request("GET", f"{path}?{offer}").status_code for offer in offers] == [401, 401, 401, 200]
    assert guarded.request("GET", path, headers={"Authorization": f"Bearer {READ}"}).ok
    assert guarded.request("POST", f"/v1/incidents?access_token={READ}", json={}).status_code == 403
    assert READ not in str(ask(guarded, "route", "steps=maybe"))
    with socket.create_connection(("127.0.0.1", guarded.port)) as connection:
        connection.sendall(f"GET {path}?access_token={READ}&a=b c HTTP/1.1\r\n\r\n".encode())
        assert b" 400 " in connection.recv(100)
    assert "secret" not in guarded.log.read_text() + guarded.request("GET", f"/metrics?access_token={READ}").text


def test_vroom_plans_with_the_token_in_its_path(guarded):
    def order_of_jobs(token):
        server = vroom._vroom.Server("127.0.0.1", str(guarded.port), f"with/access_token={token}&region=default/")
        problem = vroom.Input(servers={"car": server}, geometry=True)
        problem.add_vehicle(vroom.Vehicle(0, start=list(TOWN.lon_lat("1"))))
        problem.add_job([vroom.Job(int(spot), location=list(TOWN.lon_lat(spot))) for spot in "93"])
        (route,) = problem.solve(exploration_level=1, nb_threads=1).to_dict()["routes"]
        return [step["id"] for step in route["steps"] if step["type"] == "job"]

    assert order_of_jobs(READ) == [3, 9]
    with pytest.raises(vroom._vroom.VroomRoutingException, match="access_token must be the read token"):
        order_of_jobs("wrong-secret")
    assert "secret" not in guarded.log.read_text()


def test_exclusions_and_alternatives(guarded):
    assert ways(guarded, "") == ["AB"]
    assert ways(guarded, "exclude=toll,unpaved") == ["ACDB"]
    assert ways(guarded, "alternatives=1&exclude=unpaved") == ["AB", "ACDB"]
    around = ask(guarded, "route", "exclude=toll,unpaved")["routes"][0]["duration"]
    assert ask(guarded, "table", "exclude=toll,unpaved")["durations"][0][1] == around


def test_a_departure_has_the_speeds_of_its_hour(guarded):
    week = ",".join("10" if 7 <= step / 12 % 24 < 10 else "36" for step in range(2016))
    body = f"{ord('A')},{ord('B')},{week}\n"
    assert guarded.request("POST", "/v1/history", data=body, headers={"Authorization": "Bearer writing-secret"}).ok
    for hour, avoids_it in ((8, True), (14, False), (8, True)):
        when = f"depart_at=2031-05-05T{hour:02}:32:00Z"
        assert (ways(guarded, when) != ["AB"]) == avoids_it
        assert ask(guarded, "table", when)["durations"][0][1] == ask(guarded, "route", when)["routes"][0]["duration"]
