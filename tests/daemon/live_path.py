"""Run as a program: warms up, then does all that a daemon does on a map, and prints the kernels that this needed."""

import gc
import json
import sys

from numba.core.registry import CPUDispatcher

from tfo.network.loading.maps import load_map
from tfo_daemon.core.changes import Changes
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_daemon.protocol.messages import Alternative, Incident, LatLon, Point, Polygon, Position, Stop
from tfo_daemon.runtime.warmup import warm_up
from tfo_daemon.stores.base import Commit


def kernels():
    found = [thing for thing in gc.get_objects() if type(thing) is CPUDispatcher]
    return {f"{k.py_func.__module__}.{k.__name__} #{n}" for k in found for n in range(len(k.signatures))}


def live(network, parameters, trips):
    coordinator, held = Coordinator(network, parameters), {}

    def take(changes):
        held.update({assignment.vehicle_id: assignment for assignment in changes.assignments})

    take(coordinator.cycle(0.0))
    for step in range(12):
        now_s, positions = 10.0 * (step + 1), []
        for n, (lat, lon, *goal) in enumerate(trips[: 1 + 60 * step]):
            if (route := held.get(str(n))) and route.geometry and n % 11:  # Every eleventh keeps straying.
                lon, lat = route.geometry.coordinates[min(step, len(route.geometry.coordinates) - 1)]
            priority, heading = "emergency" if n % 50 == 7 else None, 90.0 if n % 2 else None
            positions.append(Position(str(n), now_s, lat, lon, heading, 9.0, LatLon(*goal), priority))
        door = Stop(*trips[0][2:], alternatives=(Alternative("side", *trips[1][2:]),))
        positions.append(Position("rider", now_s, *trips[2][:2], stops=(door, Stop(*trips[2][2:]))))
        take(coordinator.report(positions, now_s).changes)
        take(coordinator.cycle(now_s))
        route = max(held.values(), key=lambda assignment: assignment.distance_m).geometry
        x, y = route.coordinates[len(route.coordinates) // 2]
        box = Polygon([[[x + dx, y + dy] for dx, dy in ((-2e-3, -1e-3), (2e-3, -1e-3), (0, 2e-3), (-2e-3, -1e-3))]])
        incident = {
            1: Incident("cap", "cap", Point([x, y]), max_vehicles=2),
            2: Incident("kerb", "stop_capacity", Point(trips[0][:1:-1]), max_vehicles=1),
            4: Incident("quiet", "no_through", box),
            3: Incident("point", "closure", Point([x, y]), allow_emergency=True),
            5: Incident("later", "closure", Point([x, y]), starts_at=now_s + 25),
            6: Incident("slow", "slowdown", box),
            8: Incident("area", "closure", box),
        }.get(step)
        take(coordinator.update_incidents([incident] if incident else [], now_s)[0])
    stored = Commit.of(Changes(list(held.values())), 1)
    stored.records |= coordinator.unsaved_records()
    Coordinator(network, parameters).restore(stored.decode(), now_s)
    return {assignment.reason for assignment in held.values()}


if __name__ == "__main__":
    city, chosen = load_map(sys.argv[1]), CoordinatorParameters(objective=sys.argv[2])
    warm_up(chosen.objective)
    warm = kernels()
    reasons = live(city, chosen, json.load(sys.stdin))
    print(json.dumps({"warm": len(warm), "cold": sorted(kernels() - warm), "reasons": sorted(reasons)}))
