"""The four services: from a question to the body of its reply."""

from collections.abc import Callable
from typing import Any

import msgspec
import numpy as np

from tfo.kernels.arrays import Floats, Ints
from tfo.matching.traces import TRACE_MODEL, Trace, match_trace
from tfo.network.geo import haversine_m
from tfo.network.graph import RoadNetwork
from tfo.network.spatial.nearest import locate
from tfo.routing.geometry.encoding import matrix_json
from tfo.routing.instructions.junctions import name_of
from tfo.routing.quotes.journeys import NoWay, alternatives, journey, where_passed
from tfo.routing.quotes.matrices import matrix_of
from tfo.routing.quotes.quoter import Quoter
from tfo.routing.snapping import START, STOP, Waypoints
from tfo.routing.timetable import Timetable, schedule
from tfo_daemon.web.quotes.questions import Question, QuoteError
from tfo_daemon.web.quotes.route_objects import node_ids, plain_route_object, route_object
from tfo_daemon.web.quotes.situations import Situation

Json = dict[str, Any]

TIDY_M, TIDY_S = 15.0, 5.0  # a tidy trace has its fixes at least so far apart


def plain_answer(question: Question, situation: Situation) -> Json | None:
    """To a question that `is_plain`, by a shorter way than `_route` takes. None if it needs that after all."""
    quoter = situation.quoter
    question.wishes["purpose"] = START, _purpose_of_ends(question)
    route = quoter.plain_route(question.wishes, situation.depart_s, question.overview == "simplified")
    if route is None:
        return None
    answer = {"code": "Ok", "routes": [plain_route_object(situation, question, route)]}
    if not question.skip_waypoints:
        answer["waypoints"] = [_waypoint(quoter.network, question, *spot) for spot in (route.origin, route.goal)]
    return answer


def _route(question: Question, situation: Situation) -> Json:
    if question.is_plain and (plain := plain_answer(question, situation)):
        return plain
    quoter = situation.quoter
    count = len(question.wishes)
    stops = range(count) if question.waypoints is None else question.waypoints.tolist()
    # A vehicle may start on a motorway or be led along one, but it does not stop there.
    purposes = question.wishes["purpose"]
    purposes[:] = START
    purposes[slice(1, None) if question.waypoints is None else stops[1:]] = _purpose_of_ends(question)
    places = quoter.snapper.nearest(question.wishes)
    _check_placed(question, places, range(count))
    try:
        table = journey(
            quoter, question.wishes, places, situation.depart_s, question.continue_straight, situation.give_way
        )
    except NoWay as failure:
        raise QuoteError("NoRoute", str(failure)) from None
    tables = [table]
    if question.alternatives and count == 2:
        tables += alternatives(quoter, places, table, question.alternatives)
    routes = [route_object(situation, question, each, stops, question.wishes) for each in tables]
    answer = {"code": "Ok", "routes": routes}
    if not question.skip_waypoints:
        spots = _as_passed(quoter, question, places, table)
        answer["waypoints"] = _waypoints(quoter.network, question, spots if len(stops) == count else spots[stops])
    return answer


def _purpose_of_ends(question: Question) -> int:
    return STOP if question.snapping == "default" else START


def _as_passed(quoter: Quoter, question: Question, places: Waypoints, table: Timetable) -> Floats:
    """A route may start or end a little way from its place, as at a gate."""
    routes = table.routes
    offsets_m = routes.start_m.item(0), *routes.end_m.tolist()
    if all(at_m in sides for at_m, sides in zip(offsets_m, places.offset_m.tolist(), strict=True)):
        return places.spots
    passed = where_passed(quoter, table)
    spots = places.spots.copy()
    spots["edge"] = passed.edge
    spots["lat"], spots["lon"] = np.round(locate(quoter.network, passed).lat_lon, 6)
    spots["distance_m"] = haversine_m(spots["lat"], spots["lon"], question.wishes["lat"], question.wishes["lon"])
    return spots


def _table(question: Question, situation: Situation) -> Json:
    quoter = situation.quoter
    every = np.arange(len(question.wishes))
    rows, columns = (every if each is None else each for each in (question.sources, question.destinations))
    question.wishes["purpose"] = START
    sources = quoter.snapper.nearest(question.wishes[rows])
    question.wishes["purpose"] = _purpose_of_ends(question)
    targets = quoter.snapper.nearest(question.wishes[columns])
    _check_placed(question, sources, rows)
    _check_placed(question, targets, columns)
    route_s, metres = matrix_of(quoter, sources.to(targets), situation.depart_s, situation.give_way)
    # A place may be left from one road and reached on another, but nobody drives to where they are.
    is_same = rows[:, None] == columns
    route_s[is_same] = metres[is_same] = 0.0
    missing = np.isinf(route_s)
    route_s[missing] = 0.0
    seconds = situation.arrivals.expected_s(route_s)
    seconds[missing] = metres[missing] = np.inf

    answer: Json = {"code": "Ok"}
    if question.fallback_speed is not None:
        is_input = question.fallback_coordinate == "input"
        origins, ends = (
            (question.wishes[rows], question.wishes[columns]) if is_input else (sources.spots, targets.spots)
        )
        row, column = np.nonzero(missing)
        metres[missing] = haversine_m(
            origins["lat"][row], origins["lon"][row], ends["lat"][column], ends["lon"][column]
        )
        seconds[missing] = metres[missing] / max(question.fallback_speed, 1e-9)
        answer["fallback_speed_cells"] = msgspec.Raw(matrix_json(np.column_stack([row, column]), 0))
    if "duration" in (question.annotations or ("duration",)):
        answer["durations"] = msgspec.Raw(matrix_json(seconds * min(question.scale_factor, 1e15), 1))
    if "distance" in question.annotations:
        answer["distances"] = msgspec.Raw(matrix_json(metres, 1))
    if not question.skip_waypoints:
        answer["sources"] = _waypoints(quoter.network, question, sources.spots)
        answer["destinations"] = _waypoints(quoter.network, question, targets.spots)
    return answer


def _nearest(question: Question, situation: Situation) -> Json:
    network = situation.quoter.network
    found = situation.quoter.snapper.nearest(question.wishes, question.number)
    lists: list[Any] = []
    for index, spots in enumerate(found.spots.reshape(-1, question.number)):
        spots = spots[spots["edge"] >= 0]
        nodes = node_ids(network, spots["segment"][:, None] + (0, 1))
        waypoints = [
            each | {"nodes": pair} for each, pair in zip(_waypoints(network, question, spots), nodes, strict=True)
        ]
        lists.append(waypoints or {"code": "NoSegment", "message": _too_far(question, index)})
    if len(lists) == 1 and not len(spots):
        raise QuoteError("NoSegment", _too_far(question, 0))
    return {"code": "Ok"} | ({} if question.skip_waypoints else {"waypoints": lists if len(lists) > 1 else lists[0]})


def _match(question: Question, situation: Situation) -> Json:
    quoter = situation.quoter
    count = len(question.wishes)
    noise_m = np.full(count, TRACE_MODEL.noise_m) if question.radiuses is None else question.radiuses
    time_s = np.full(count, np.nan) if question.timestamps is None else question.timestamps
    used = _tidy(question, time_s) if question.tidy else np.arange(count)
    trace = Trace(question.wishes[used], noise_m[used], time_s[used])
    matchings = match_trace(quoter.metric, quoter.snapper, trace, split_at_gaps=question.gaps == "split")
    if matchings is None:
        raise QuoteError("NoSegment", "no fix is near an open road (longitude comes first)")
    if not matchings:
        raise QuoteError("NoMatch", "no open road joins any two of the fixes")
    routes = []
    tracepoints: list[Json | None] = [None] * count
    for number, matching in enumerate(matchings):
        situation.give_way()
        fixes = used[matching.fix]
        stops = np.arange(len(fixes))
        if question.waypoints is not None:
            if not np.isin(question.waypoints, fixes).all():
                raise QuoteError(
                    "NoMatch", "the waypoints are not all in one matching: one is an outlier, or there is a gap"
                )
            stops = np.searchsorted(fixes, question.waypoints)
        # Each route leaves when the one before it arrives. Their times at the departure say nearly when that is.
        at_once_s = schedule(quoter.metric, matching.routes, situation.depart_s).duration_s
        table = schedule(quoter.metric, matching.routes, situation.depart_s + np.cumsum(at_once_s) - at_once_s)
        route = route_object(situation, question, table, stops.tolist(), question.wishes[fixes])
        routes.append(route | {"confidence": round(matching.confidence, 4)})
        leg_of = {stop: index for index, stop in enumerate(stops.tolist())}
        points = zip(
            fixes.tolist(), _waypoints(quoter.network, question, matching.spots), matching.rivals.tolist(), strict=True
        )
        for index, (fix, point, rivals) in enumerate(points):
            tracepoints[fix] = point | {
                "matchings_index": number,
                "waypoint_index": leg_of.get(index),
                "alternatives_count": rivals,
            }
    return {"code": "Ok", "matchings": routes} | ({} if question.skip_waypoints else {"tracepoints": tracepoints})


def _tidy(question: Question, time_s: Floats) -> Ints:
    """The fixes that are far enough from the last one kept, with the ends and the waypoints."""
    lon, lat = question.wishes["lon"], question.wishes["lat"]
    driven_m = np.append(0.0, haversine_m(lat[:-1], lon[:-1], lat[1:], lon[1:]).cumsum()).tolist()
    needed = {len(lon) - 1, *(() if question.waypoints is None else question.waypoints.tolist())}
    kept = [0]
    for fix in range(1, len(lon)):
        is_early = driven_m[fix] - driven_m[kept[-1]] <= TIDY_M or time_s[fix] - time_s[kept[-1]] < TIDY_S
        if fix in needed or not is_early:
            kept.append(fix)
    return np.array(kept)


def _check_placed(question: Question, places: Waypoints, indices: Ints | range) -> None:
    if -1 in places.spots["edge"].tolist():
        raise QuoteError("NoSegment", _too_far(question, int(indices[places.spots["edge"].argmin()])))


def _too_far(question: Question, index: int) -> str:
    wish = question.wishes[index]
    heading = (
        f" that heads within {wish['range_deg']:g}° of {wish['bearing_deg']:g}°" if wish["range_deg"] < 180 else ""
    )
    within = f"within {wish['radius_m']:,g} m of" if np.isfinite(wish["radius_m"]) else "for"
    # VROOM reads the index from OSRM's own words.
    place = f"longitude {wish['lon']:g}, latitude {wish['lat']:g}"
    return (
        f"Could not find a matching segment for coordinate {index}: the profile has no road{heading} {within} {place}"
    )


def _waypoints(network: RoadNetwork, question: Question, spots: Floats) -> list[Json]:
    return [_waypoint(network, question, *spot) for spot in spots[["lon", "lat", "distance_m", "edge"]].tolist()]


def _waypoint(network: RoadNetwork, question: Question, lon: float, lat: float, distance_m: float, edge: int) -> Json:
    waypoint = {"name": name_of(network, edge), "location": (lon, lat), "distance": round(distance_m, 2)}
    if question.generate_hints:
        waypoint["hint"] = ""
    return waypoint


SERVICES: dict[str, Callable[[Question, Situation], Json]] = {
    "route": _route,
    "table": _table,
    "nearest": _nearest,
    "match": _match,
}
