"""One vehicle's route, the others that it could have had, and what each would have cost."""

from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct

from tfo.congestion.footprint import exposures
from tfo.network.spans import Spans
from tfo.routing.metric import Metric
from tfo.routing.routes import Routes
from tfo.routing.timetable import distances_m, schedule
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.core.cycle import Cycle
from tfo_daemon.core.fleet import NO_TRIP, STATUSES
from tfo_daemon.core.parameters import Stability
from tfo_daemon.web.lines import Line, route_line, street_names


class Option(Struct):
    """A candidate of the last cycle. It costs `detour_s + congestion_s + switch_s`, and the cheapest is wanted."""

    held: bool
    via: str
    duration_s: float
    detour_s: float
    congestion_s: float
    switch_s: float
    line: Line


class Subject(NamedTuple):
    """A copy of what is known of one vehicle."""

    vehicle_id: str
    slot: int
    record: Any
    route: Routes
    metric: Metric
    cycle: Cycle | None
    stability: Stability

    @classmethod
    def of(cls, coordinator: Coordinator, vehicle_id: str) -> "Subject | None":
        fleet = coordinator.fleet
        if (slot := fleet.slots.get(vehicle_id)) is None:
            return None
        state = coordinator.navigator.metric, coordinator.last_cycle, coordinator.parameters.stability
        return cls(vehicle_id, slot, fleet.records[slot].copy(), fleet.routes(np.array([slot])), *state)

    def line(self) -> Line:
        return route_line(self.metric.network, self.route.links, self.route.start_m[0], self.route.end_m[0])


def explain(subject: Subject, now_s: float) -> dict[str, Any]:
    record, route, network = subject.record, subject.route, subject.metric.network
    lat, lon = network.frame.to_lat_lon(record["x"], record["y"])
    seen = bool(np.isfinite(record["seen_s"]))
    return {
        "vehicle_id": subject.vehicle_id,
        "slot": subject.slot,
        "status": "probe" if record["status"] == NO_TRIP else STATUSES[record["status"]],
        "emergency": bool(record["emergency"]),
        "position": [float(lon), float(lat)] if seen else None,
        "street": network.street_name(network.turns.link_edge[record["link"]]) if record["link"] >= 0 else "",
        "speed_mps": float(record["speed_mps"]),
        "silent_s": now_s - float(record["seen_s"]) if seen else None,
        "cooldown_s": max(float(record["switched_s"]) + subject.stability.cooldown_s - now_s, 0.0),
        "line": subject.line(),
        "distance_m": float(distances_m(network, route)[0]),
        "duration_s": float(schedule(subject.metric, route).duration_s[0]) if route.found[0] else None,
        "options": _options(subject),
    }


def _options(subject: Subject) -> list[Option]:
    """None if the vehicle has been given a route since the last cycle, which then says nothing about it."""
    cycle, network, ahead = subject.cycle, subject.metric.network, subject.route.links
    if not (cycle and cycle.proposal and len(ahead)):
        return []
    if not len(found := np.flatnonzero(cycle.snapshot.trip == subject.record["trip"])):
        return []
    proposal, problem = cycle.proposal, cycle.proposal.problem
    numbers = problem.routes_of(found)
    routes = proposal.candidates.table.routes.take(numbers)
    paths = [routes.path(index) for index in range(routes.size)]
    fitting = [index for index, path in enumerate(paths) if np.array_equal(path[-len(ahead) :], ahead)]
    if not fitting:
        return []
    # Past the last fork several candidates fit, and then the one that was chosen is meant.
    held = next((index for index in fitting if numbers[index] == proposal.step.choice[found[0]]), fitting[0])
    cost_s = problem.linear[numbers] + exposures(problem.footprint, problem.load(proposal.step.choice), numbers)
    options = []
    for index, (number, path) in enumerate(zip(numbers, paths, strict=True)):
        others = [other for other in paths if other is not path] if index == held else [paths[held]]
        own = np.setdiff1d(path, np.concatenate([path[:0], *others]))
        via = street_names(network, Spans.whole(network, network.turns.link_edge[own if len(own) else path]))
        detour_s, switch_s = float(proposal.detour_s[number]), subject.stability.switch_price_s if index else 0.0
        options.append(
            Option(
                held=index == held,
                via=via[0] if via else "",
                duration_s=float(proposal.candidates.duration_s[number]),
                detour_s=detour_s,
                congestion_s=float(cost_s[index]) - detour_s - switch_s,
                switch_s=switch_s,
                line=route_line(network, path, routes.start_m[index], routes.end_m[index]),
            )
        )
    return options
