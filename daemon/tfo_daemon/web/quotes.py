"""Quotes, in the shape of OSRM's route service."""

import asyncio
import copy
import re
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import polyline
import shapely
from aiohttp import web

from tfo.errors import InputError
from tfo.network.drawing import Line, route_line
from tfo.network.graph import Places
from tfo.network.snapping import locate, snap
from tfo.routing.navigation import Navigator
from tfo.routing.timetable import distances_m
from tfo.traffic.arrivals import Arrivals
from tfo.traffic.travel_times import ON_THE_SECOND_S
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.core.traffic.quotes import quote
from tfo_daemon.core.vehicles.aiming import DESTINATION_REACH_M
from tfo_daemon.protocol.messages import to_datetime
from tfo_daemon.protocol.times import parse_time
from tfo_daemon.runtime.region import Region
from tfo_daemon.web.api import region_of
from tfo_daemon.web.replies import reply

PROFILES = ("default", "driving", "car")
# The values that each option may have. The first is its default.
OPTIONS = {
    "geometries": ("polyline", "polyline6", "geojson"),
    "overview": ("simplified", "full", "false"),
    "steps": ("false",),
    "alternatives": ("false", "0"),
    "annotations": ("false",),
}
SIMPLIFIED_DEG = 5e-5

routes = web.RouteTableDef()
_one_at_a_time: WeakKeyDictionary[Region, asyncio.Lock] = WeakKeyDictionary()


class _Refusal(Exception):
    """Its arguments are OSRM's code and a message."""


@routes.get("/route/v1/{profile}/{coordinates}")
async def get_route(request: web.Request) -> web.Response:
    region = region_of(request)
    try:
        if request.match_info["profile"] not in PROFILES:
            raise _Refusal("InvalidUrl", f"the profile must be one of {', '.join(PROFILES)}")
        options = _options(request)
        lon, lat = _coordinates(request.match_info["coordinates"])
        depart_s = await _depart_s(request, region)
        # Quotes must not take every worker thread from the cycle and the decoding.
        async with _one_at_a_time.setdefault(region, asyncio.Lock()):
            navigator, arrivals = await _navigator_at(region, depart_s)
            return reply(await asyncio.to_thread(_answer, navigator, arrivals, lat, lon, depart_s, options))
    except _Refusal as refusal:
        code, message = refusal.args
        return reply({"code": code, "message": message, "error": message}, 400)


def _options(request: web.Request) -> dict[str, str]:
    for name, value in request.query.items():
        if name not in (*OPTIONS, "depart_at", "region"):
            raise _Refusal("InvalidOptions", f"the option {name[:40]!r} is not supported")
        if name in OPTIONS and value not in OPTIONS[name]:
            raise _Refusal("InvalidOptions", f"{name} must be {' or '.join(OPTIONS[name])}, not {value[:40]!r}")
    return {name: request.query.get(name, values[0]) for name, values in OPTIONS.items()}


def _coordinates(text: str) -> np.ndarray:
    try:
        points = np.array([point.split(",") for point in text.removesuffix(".json").split(";")], float)
    except ValueError:
        points = np.empty(0)
    if points.shape != (2, 2):
        raise _Refusal("InvalidQuery", "give two places, as LON,LAT;LON,LAT")
    if not (np.abs(points) <= (180, 90)).all():
        raise _Refusal("InvalidValue", "a place is not on the globe (longitude comes first)")
    return points.T


async def _depart_s(request: web.Request, region: Region) -> float:
    if "depart_at" not in request.query:
        return region.clock.now()
    try:
        # A plus that was not escaped arrives as a space.
        text = re.sub(r"(T[0-9:.]+) ([0-9:]{4,5})$", r"\1+\2", request.query["depart_at"])
        return parse_time(text, await region.read(lambda coordinator: coordinator.times.zone)).timestamp()
    except InputError as error:
        raise _Refusal("InvalidValue", f"depart_at {error}") from error


async def _navigator_at(region: Region, depart_s: float) -> tuple[Navigator, Arrivals]:
    def look(coordinator: Coordinator) -> Any:
        now = (
            abs(depart_s - region.clock.now()) <= ON_THE_SECOND_S
            and abs(depart_s - coordinator.roads.start_s) <= ON_THE_SECOND_S
        )
        return coordinator.roads, coordinator.times.history.arrivals, None if now else _copy_of_incidents(coordinator)

    roads, arrivals, incidents = await region.read(look)
    if incidents is not None:
        roads = await asyncio.to_thread(lambda: roads.under(incidents.effects(depart_s), depart_s))
    return roads.navigator, arrivals


def _copy_of_incidents(coordinator: Coordinator) -> Any:
    """Asking a registry about another time ends the incidents that are over by then."""
    return copy.deepcopy(coordinator.incidents, {id(coordinator.network): coordinator.network})


def _answer(
    navigator: Navigator, arrivals: Arrivals, lat: np.ndarray, lon: np.ndarray, depart_s: float, options: dict[str, str]
) -> dict[str, Any]:
    network = navigator.network
    places, off_m = snap(network, lat, lon, DESTINATION_REACH_M)
    if (places.edge < 0).any():
        raise _Refusal("NoSegment", f"place {places.edge.argmin()} is over {DESTINATION_REACH_M:g} m from every road")
    found = quote(navigator, arrivals, places.take(slice(1)), places.take(slice(1, 2)), depart_s)
    if found is None:
        raise _Refusal("NoRoute", "no open road leads there")
    route = found.route
    duration_s = round(found.duration_s, 1)
    figures = {
        "duration": duration_s,
        "weight": duration_s,
        "distance": round(float(distances_m(network, route)[0]), 1),
    }
    answer = figures | {
        "weight_name": "duration",
        "legs": [figures | {"summary": "", "steps": []}],
        "arrives_at": to_datetime(depart_s + duration_s),
        "arrives_by": to_datetime(depart_s + duration_s + found.margin_s),
    }
    if options["overview"] != "false":
        answer["geometry"] = _geometry(route_line(network, route.links, route.start_m[0], route.end_m[0]), options)
    return {"code": "Ok", "routes": [answer], "waypoints": _waypoints(navigator, places, off_m)}


def _geometry(line: Line, options: dict[str, str]) -> Any:
    if options["overview"] == "simplified":
        line = shapely.get_coordinates(shapely.simplify(shapely.linestrings(line), SIMPLIFIED_DEG)).tolist()
    if options["geometries"] == "geojson":
        return {"type": "LineString", "coordinates": line}
    return polyline.encode(line, 6 if options["geometries"] == "polyline6" else 5, geojson=True)  # type: ignore[arg-type]


def _waypoints(navigator: Navigator, places: Places, off_m: np.ndarray) -> list[dict[str, Any]]:
    spots = locate(navigator.network, places)
    rows = zip(
        places.edge.tolist(),
        spots.lon.round(6).tolist(),
        spots.lat.round(6).tolist(),
        off_m.round(1).tolist(),
        strict=True,
    )
    return [
        {"name": navigator.network.street_name(edge), "location": [lon, lat], "distance": distance_m}
        for edge, lon, lat, distance_m in rows
    ]
