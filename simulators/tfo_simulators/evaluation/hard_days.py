"""Days on which coordination should matter most, made from a published scenario by one rule for every city."""

import functools
import math
import random
import statistics
import tempfile
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import libsumo
from defusedxml.ElementTree import parse

from tfo.errors import InputError
from tfo_simulators.sumo_scenario import SumoScenario

MORE_DEMAND = 1.2
MAIN_ROAD_M = 50.0  # A shorter edge is a part of a junction.
CROWD_SHARE = 0.1  # of the day's trips
CROWD_FROM_S, CROWD_LASTS_S = 600, 900
VENUE_ROADS = 8  # where the crowd has parked: so many roads, those nearest to the middle of the traffic


class DayConditions(NamedTuple):
    """How a day differs from the scenario."""

    demand: float = 1.0
    closed: str | None = None  # an edge that cars may not use all day. Every driver and the daemon know it.
    crowd: tuple[tuple[int, str, str], ...] = ()  # more trips: the second of the day, the first and the last edge
    obstructed: str | None = None  # an edge that is slowed to a walk, unannounced, for a part of the day


def conditions_of(scenario: SumoScenario, hard_day: str | None) -> DayConditions:
    match hard_day:
        case "demand":
            return DayConditions(demand=MORE_DEMAND)
        case "closure":
            return DayConditions(closed=_main_road(scenario))
        case "crowd":
            return DayConditions(crowd=_crowd(scenario))
    return DayConditions()


@functools.cache
def _routes(scenario: SumoScenario) -> list[list[str]]:
    """The routes that the scenario's own cars drive."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "routes.xml")
        outputs = f"--vehroute-output={file}", "--vehroute-output.last-route", "--vehroute-output.write-unfinished"
        with scenario.running(*outputs):
            libsumo.simulationStep(scenario.end_s)
        routes = [route.get("edges").split() for route in parse(file).iter("route")]
    return [route for route in routes if scenario.edges.keys() >= set(route)]


def _main_road(scenario: SumoScenario) -> str:
    """The busiest edge on which no trip begins or ends, and which every trip can go round."""
    routes = _routes(scenario)
    ends = {edge for route in routes for edge in (route[0], route[-1])}
    for edge, _ in Counter(edge for route in routes for edge in route).most_common():
        if edge not in ends and scenario.edges[edge].getLength() >= MAIN_ROAD_M:
            trips = {(route[0], route[-1]) for route in routes if edge in route}
            reach = {start: _reachable(scenario.onward, start, edge) for start in {start for start, _ in trips}}
            if all(end in reach[start] for start, end in trips):
                return edge
    raise InputError("the scenario has no road that can be closed: each is the only way for some trip")


def _crowd(scenario: SumoScenario) -> tuple[tuple[int, str, str], ...]:
    """Trips from the middle of the traffic to where the day's trips end."""
    routes = _routes(scenario)
    passes = [edge for route in routes for edge in route]
    place = {edge: scenario.edges[edge].getToNode().getCoord()[:2] for edge in sorted(set(passes))}
    middle = [statistics.median(place[edge][axis] for edge in passes) for axis in (0, 1)]
    roads = [edge for edge in place if scenario.edges[edge].getLength() >= MAIN_ROAD_M]
    ends = sorted(route[-1] for route in routes)
    goals = {
        edge: _among(ends, _reachable(scenario.onward, edge) - {edge})
        for edge in sorted(roads, key=lambda edge: math.dist(place[edge], middle))[:VENUE_ROADS]
    }
    if not (venue := [edge for edge in goals if goals[edge]]):
        raise InputError("the scenario has no road in its middle from which a crowd could leave")
    count, draw = math.ceil(CROWD_SHARE * len(routes)), random.Random(0)
    starts = [draw.choice(venue) for _ in range(count)]
    return tuple(
        (CROWD_FROM_S + index * CROWD_LASTS_S // count, start, draw.choice(goals[start]))
        for index, start in enumerate(starts)
    )


def _among(edges: Iterable[str], wanted: set[str]) -> list[str]:
    return [edge for edge in edges if edge in wanted]


def _reachable(onward: Mapping[str, Sequence[str]], start: str, closed: str | None = None) -> set[str]:
    reached, pending = {start}, [start]
    while pending:
        new = set(onward[pending.pop()]) - reached - {closed}
        reached |= new
        pending += new
    return reached
