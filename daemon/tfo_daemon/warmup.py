"""Running every kernel once, so that none is compiled or loaded while a fleet waits."""

import dataclasses

import numpy as np

from tfo.network.graph import Places, RoadNetwork
from tfo.network.snapping import locate
from tfo.optimize.chain import ChainParameters
from tfo.routing.valhalla import ValhallaParameters
from tfo_daemon.core.changes import SavedState
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_daemon.messages import Incident, LatLon, LineString, Position

VEHICLES = 60


def warm_up(network: RoadNetwork, parameters: CoordinatorParameters) -> None:
    """Route a few made-up vehicles on a coordinator that is then thrown away."""
    parameters = dataclasses.replace(
        parameters, chain=ChainParameters(solvers=("local",)), valhalla=ValhallaParameters()
    )
    coordinator = Coordinator(network, parameters)
    edges = np.resize(np.random.default_rng(0).choice(np.flatnonzero(network.core), 4), VEHICLES + 1)
    lat, lon, _ = (column.tolist() for column in locate(network, Places(edges, network.edges.length_m[edges] / 2)))
    for now_s, count in ((0.0, VEHICLES // 2), (10.0, VEHICLES)):
        goals = map(LatLon, lat[1:], lon[1:])
        positions = [Position(str(n), now_s, lat[n], lon[n], destination=next(goals)) for n in range(count)]
        issued = coordinator.report(positions, now_s).changes.assignments
        coordinator.cycle(now_s)
    points = range(network.shapes.first[edges[0]], network.shapes.first[edges[0] + 1])
    street = LineString([[float(network.shapes.lon[point]), float(network.shapes.lat[point])] for point in points])
    coordinator.update_incidents([Incident("warm-up", "closure", street)], 10.0)
    Coordinator(network, parameters).restore(SavedState(issued[:1]), 10.0)
