"""One vehicle's route, the others that it could have had, and what each would have cost."""

from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct, to_builtins

from tfo.congestion.footprint import exposures
from tfo.kernels.arrays import Ints
from tfo.network.graph import RoadNetwork
from tfo.network.spatial.drawing import Line, route_line, street_names
from tfo.network.spatial.spans import Spans
from tfo.routing.closures.navigator import Navigator
from tfo.routing.routes import Routes
from tfo.routing.search.alternatives import RouteParameters, alternative_routes
from tfo.routing.search.fastest import fastest_routes
from tfo.routing.timetable import schedule
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.core.cycle.planning import PastCycle
from tfo_daemon.core.dispatch.control_group import PLAIN, UNCOORDINATED
from tfo_daemon.core.fleet.assignments import NO_TRIP, OK, STATUSES
from tfo_daemon.core.fleet.frozen import Motion, fork, frozen_links
from tfo_daemon.core.parameters import CoordinatorParameters

ROUTES_SHOWN = 3


class Option(Struct):
    """A candidate of the last cycle. It costs `detour_s + congestion_s + switch_s`, and the cheapest is wanted."""

    held: bool
    via: str
    duration_s: float
    detour_s: float
    congestion_s: float
    switch_s: float
    line: Line


class OtherWay(Struct):
    """An open route that the last cycle did not weigh. It takes `extra_s` longer than the route that is held."""

    via: str
    extra_s: float
    line: Line


class Subject(NamedTuple):
    """A copy of what is known of one vehicle."""

    vehicle_id: str
    slot: int
    track: Any
    trip: Any
    assignment: Any
    motion: Motion
    route: Routes  # to its next stop, if it has stops
    later_legs: Routes
    stops: list[dict[str, Any]]
    either_side: bool
    navigator: Navigator
    cycle: PastCycle | None
    parameters: CoordinatorParameters

    @classmethod
    def of(cls, coordinator: Coordinator, vehicle_id: str) -> "Subject | None":
        fleet = coordinator.fleet
        if (slot := fleet.slots.get(vehicle_id)) is None:
            return None
        roads = coordinator.roads
        slots = np.array([slot])
        rows = fleet.stops.chain(int(fleet.stop_progress["stop"][slot]))
        return cls(
            vehicle_id=vehicle_id,
            slot=slot,
            track=fleet.locations.rows[slot].copy(),
            trip=fleet.trips.rows[slot].copy(),
            assignment=fleet.assignments.rows[slot].copy(),
            motion=fleet.motion(slots),
            route=fleet.routes(slots),
            later_legs=fleet.stops.legs(np.array(rows[1:], np.int64)),
            stops=[to_builtins(fleet.stops.named[row]) for row in rows],
            either_side=bool(fleet.either_side(slots)[0]),
            navigator=roads.navigator_of(int(fleet.kinds(slots)[0])),
            cycle=coordinator.last_cycle,
            parameters=coordinator.parameters,
        )

    def line(self) -> Line:
        return route_line(self.navigator.network, self.route.links, self.route.start_m[0], self.route.end_m[0])

    def later_lines(self) -> list[Line]:
        legs = self.later_legs
        found = np.flatnonzero(legs.found).tolist()
        return [route_line(self.navigator.network, legs.path(i), legs.start_m[i], legs.end_m[i]) for i in found]


def explain(subject: Subject, now_s: float) -> dict[str, Any]:
    track = subject.track
    told = subject.assignment
    network = subject.navigator.network
    seen = bool(np.isfinite(track["seen_s"]))
    options, weighed = _options(subject)
    proposal = subject.cycle and subject.cycle.proposal
    return {
        "vehicle_id": subject.vehicle_id,
        "slot": subject.slot,
        "status": "probe" if told["status"] == NO_TRIP else STATUSES[told["status"]],
        "emergency": bool(subject.trip["emergency"]),
        "policy": _policy(subject.trip),
        "stops": subject.stops,
        "later_lines": subject.later_lines(),
        "street": network.street_name(network.turns.link_edge[track["link"]]) if track["link"] >= 0 else "",
        "speed_mps": float(track["speed_mps"]),
        "silent_s": now_s - float(track["seen_s"]) if seen else None,
        "cooldown_s": max(float(told["switched_s"]) + subject.parameters.stability.cooldown_s - now_s, 0.0),
        "line": subject.line(),
        "options": options,
        "counts_congestion": bool(proposal and proposal.counts_congestion),
        "other_ways": _other_ways(subject, weighed, now_s),
    }


def _policy(trip: Any) -> str | None:
    """Why the planning cycle leaves this trip's route alone, if it does."""
    policies = {
        "plain": trip["control"] == PLAIN and not trip["emergency"],
        "holding": trip["holds_route"],
        "emergency": trip["emergency"],
        "uncoordinated": trip["control"] == UNCOORDINATED,
        "refusing": trip["has_refusals"],
    }
    return next((name for name, applies in policies.items() if applies), None)


def _options(subject: Subject) -> tuple[list[Option], list[Ints]]:
    """With their links. None if the vehicle was given a route after the last cycle, which says nothing about it."""
    cycle = subject.cycle
    network = subject.navigator.network
    ahead = subject.route.links
    if not (cycle and cycle.proposal and len(ahead)):
        return [], []
    if not len(found := np.flatnonzero(cycle.snapshot.trip == subject.trip["number"])):
        return [], []
    proposal = cycle.proposal
    problem = cycle.proposal.problem
    numbers = problem.routes_of(found)
    routes = proposal.candidates.table.routes.take(numbers)
    paths = [routes.path(index) for index in range(routes.size)]
    fitting = [index for index, path in enumerate(paths) if np.array_equal(path[-len(ahead) :], ahead)]
    if not fitting:
        return [], []
    # Past the last fork several candidates fit, and then the one that was chosen is meant.
    held = next((index for index in fitting if numbers[index] == proposal.step.choice[found[0]]), fitting[0])
    cost_s = problem.linear[numbers] + exposures(problem.footprint, problem.load(proposal.step.choice), numbers)
    options = []
    for index, (number, path) in enumerate(zip(numbers, paths, strict=True)):
        others = [other for other in paths if other is not path] if index == held else [paths[held]]
        detour_s = float(proposal.detour_s[number])
        switch_s = float(proposal.switch_s[number])
        passed = int(np.argmax(path == ahead[0]))  # since the cycle; none, if the vehicle has left this route
        start_m = subject.route.start_m[0] if path[passed] == ahead[0] else routes.start_m[index]
        options.append(
            Option(
                held=index == held,
                via=_via(network, path, others),
                duration_s=float(proposal.candidates.duration_s[number]),
                detour_s=detour_s,
                congestion_s=float(cost_s[index]) - detour_s - switch_s,
                switch_s=switch_s,
                line=route_line(network, path[passed:], start_m, routes.end_m[index]),
            )
        )
    return options, paths


def _other_ways(subject: Subject, weighed: list[Ints], now_s: float) -> list[OtherWay]:
    """A cycle weighs a route only if it might be cheaper, so the rest are sought here, for this one vehicle."""
    route = subject.route
    navigator = subject.navigator
    routing = subject.parameters.routing
    if subject.assignment["status"] != OK or not route.found[0]:
        return []
    metric = navigator.metric
    network = navigator.network
    frozen = frozen_links(network, route, subject.motion, now_s, subject.parameters.stability)
    if frozen[0] >= len(route.links):
        return []
    ahead = fork(route, frozen)
    queries = metric.queries(ahead.origins, route.ends(network), either_side=subject.either_side)
    if not (fastest := fastest_routes(metric, queries)).found[0]:
        return []
    wanted = RouteParameters(routes=ROUTES_SHOWN, max_stretch=routing.max_stretch, max_overlap=routing.max_overlap)
    found = Routes.concatenate([fastest, alternative_routes(metric, queries, fastest, wanted)[0]])
    routes = found.after(ahead.lead.take(np.zeros(found.size, np.int64)))
    table = schedule(metric, routes, np.full(routes.size, subject.track["seen_s"]))
    extra_s = table.duration_s - schedule(metric, route).duration_s[0]
    ways = []
    for index in np.flatnonzero(~navigator.blocked(table)).tolist():
        path = routes.path(index)
        if not any(np.array_equal(known[-len(path) :], path) for known in (route.links, *weighed)):
            line = route_line(network, path, routes.start_m[index], routes.end_m[index])
            ways.append(OtherWay(_via(network, path, [route.links]), float(extra_s[index]), line))
    return ways[: max(ROUTES_SHOWN - max(len(weighed), 1), 0)]


def _via(network: RoadNetwork, path: Ints, others: list[Ints]) -> str:
    """The street that most sets a path apart from the others."""
    own = np.setdiff1d(path, np.concatenate([path[:0], *others]))
    names = street_names(network, Spans.whole(network, network.turns.link_edge[own if len(own) else path]))
    return names[0] if names else ""
