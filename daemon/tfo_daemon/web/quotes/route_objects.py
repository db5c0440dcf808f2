"""OSRM's route object, with its legs, annotations and steps."""

import functools
import itertools
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from tfo.kernels.arrays import Floats, Ints
from tfo.network.graph import RoadNetwork
from tfo.network.loading.raw_roads import NO_NODE
from tfo.routing.geometry.courses import Course, course_of
from tfo.routing.geometry.encoding import polyline_of, simplified
from tfo.routing.instructions.step_fields import Step, StepLine
from tfo.routing.instructions.steps import step_writer_of
from tfo.routing.quotes.plain_routes import PlainRoute
from tfo.routing.timetable import Timetable
from tfo.traffic.eta_correction import EtaCorrection
from tfo_daemon.protocol.messages import to_datetime
from tfo_daemon.protocol.step_texts import with_texts
from tfo_daemon.web.quotes.questions import Question
from tfo_daemon.web.quotes.situations import Situation

Json = dict[str, Any]

SUMMARY_ROADS = 2


def route_object(
    situation: Situation, question: Question, table: Timetable, stops: Sequence[int], wishes: Floats
) -> Json:
    """`table` has a route from each of the `wishes` to the next, and a leg runs from one of the `stops` to the next."""
    network = situation.quoter.network
    arrivals = situation.arrivals
    courses = [course_of(network, table, start, stop) for start, stop in itertools.pairwise(stops)]
    route_s = [course.seconds.item(-1) for course in courses]
    driven_s = np.array(list(itertools.accumulate(route_s)))
    totals_s = [
        round(each, 1) for each in arrivals.expected_s(driven_s, setting_off=question.service == "route").tolist()
    ]
    legs = []
    for index, course in enumerate(courses):
        situation.give_way()
        duration_s = round(totals_s[index] - totals_s[index - 1], 1) if index else totals_s[0]
        legs.append(_leg(network, question, course, duration_s, wishes, stops[index : index + 2]))

    route = _whole(legs, totals_s[-1])
    if question.service == "route":
        route |= _promises(arrivals, table.depart_s.item(0) + totals_s[-1], driven_s.item(-1))
    if question.overview in ("full", "simplified"):
        line = courses[0].lon_lat
        if len(courses) > 1:
            line = np.concatenate([line, *(course.lon_lat[1:] for course in courses[1:])])
        joints = np.array([0, *itertools.accumulate(len(course.metres) - 1 for course in courses)])
        route["geometry"] = geometry(
            question.geometries, line if question.overview == "full" else simplified(line, joints)
        )
    return route


def plain_route_object(situation: Situation, question: Question, plain: PlainRoute) -> Json:
    arrivals = situation.arrivals
    duration_s = round(float(arrivals.expected_s(plain.route_s)), 1)  # type: ignore[arg-type]
    route = _whole(
        [_leg(situation.quoter.network, question, plain.course, duration_s, question.wishes, (0, 1))], duration_s
    )
    route |= _promises(arrivals, situation.depart_s + duration_s, plain.route_s)
    if question.overview in ("full", "simplified"):
        route["geometry"] = geometry(question.geometries, plain.overview)
    return route


def _leg(
    network: RoadNetwork, question: Question, course: Course, duration_s: float, wishes: Floats, ends: Sequence[int]
) -> Json:
    """`ends` are the indices of the two `wishes` that it runs between."""
    metres = round(course.metres.item(-1), 1)
    leg = {"distance": metres, "duration": duration_s, "weight": duration_s, "summary": "", "steps": ()}
    if question.steps or question.annotations:
        course = course.lasting(duration_s)
    if question.steps:
        start, end = (wishes.item(at)[:2] for at in ends)
        steps = step_writer_of(network).steps(course, functools.partial(geometry, question.geometries), (start, end))
        leg |= {"summary": _summary(steps), "steps": steps}
        if question.has_texts:
            leg["steps"] = with_texts(steps, banners=question.banner_instructions, voice=question.voice_instructions)
    if question.annotations:
        leg["annotation"] = _annotation(network, course, question.annotations)
        if "datasources" in question.annotations and not question.has_texts:  # Ferrostar takes only arrays here.
            leg["annotation"]["metadata"] = {"datasource_names": ["tfo"]}
    if question.overview == "by_legs":
        leg["geometry"] = geometry(question.geometries, course.lon_lat)
    return leg


def _whole(legs: list[Json], duration_s: float) -> Json:
    metres = round(sum([leg["distance"] for leg in legs]), 1)
    return {"distance": metres, "duration": duration_s, "weight": duration_s, "weight_name": "duration", "legs": legs}


def _promises(arrivals: EtaCorrection, arrive_s: float, route_s: float) -> Json:
    margin_s = float(arrivals.margin_s(route_s))  # type: ignore[arg-type]
    return {"arrives_at": to_datetime(arrive_s), "arrives_by": to_datetime(arrive_s + margin_s)}


def geometry(form: str, lon_lat: Floats) -> str | StepLine:
    return StepLine(lon_lat.tolist()) if form == "geojson" else polyline_of(lon_lat, 6 if form == "polyline6" else 5)


def node_ids(network: RoadNetwork, shape_points: Ints) -> list[Any]:
    """0 for a bend that the map file does not name."""
    ids = network.shapes.node_id[shape_points]
    return list(np.where(ids == NO_NODE, 0, ids).tolist())


def _summary(steps: list[Step]) -> str:
    """The roads that it stays on longest, in the order driven."""
    seconds: Counter[str] = Counter()
    for step in steps:
        if road := step.name or step.ref:
            seconds[road] += round(10 * step.duration)
    longest = dict(seconds.most_common(SUMMARY_ROADS))
    return ", ".join(road for road in seconds if road in longest)


def _annotation(network: RoadNetwork, course: Course, wanted: tuple[str, ...]) -> Json:
    """The differences of rounded totals, so that they add up to the leg's."""
    seconds = np.diff(course.seconds.round(1)).round(1).tolist()
    annotation = {
        "nodes": node_ids(network, course.shape_point),
        "distance": np.diff(course.metres.round(2)).round(2).tolist(),
        "duration": seconds,
        "weight": seconds,
        "speed": (np.diff(course.metres) / np.maximum(np.diff(course.seconds), 1e-9)).round(1).tolist(),
        "datasources": [0] * len(seconds),
    }
    return {name: annotation[name] for name in wanted}
