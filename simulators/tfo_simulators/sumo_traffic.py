"""SUMO, through libsumo, in place of the built-in traffic model."""

from pathlib import Path

import libsumo
import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.network.graph import RoadNetwork
from tfo.network.turns import TURN_TIMES
from tfo.routing.routes import Routes
from tfo_simulators.sumo_network import sumo_edges
from tfo_simulators.traffic import DRIVING, PARKED, WAITING, Engine

DEVICE_PERIOD_S = 30


class SumoTraffic(Engine):
    """A process can hold one at a time: `stop` it before making the next.

    The vehicles marked in `devices` carry SUMO's own rerouting device, which sees the true speed of every road.
    """

    def __init__(self, network: RoadNetwork, net_file: Path, seed: int, devices: Bools) -> None:
        super().__init__(network, len(devices))
        self._devices = devices
        self._barred = set[int]()
        self._names: dict[int, str] = {}  # of the vehicles that SUMO holds, on the road or waiting to get on
        self._route_ids: dict[int, str] = {}
        self._last_edge = np.full(len(devices), -1)
        self._added = 0
        libsumo.start(
            [
                "sumo",
                f"--net-file={net_file}",
                f"--seed={seed % 2**31}",
                f"--device.rerouting.period={DEVICE_PERIOD_S}",
                f"--weights.turnaround-penalty={TURN_TIMES.u_turn_s}",
                "--device.rerouting.adaptation-steps=60",
                "--routing-algorithm=astar",
                "--collision.action=none",
                "--ignore-route-errors",
                "--no-step-log",
                "--no-warnings",
            ]
        )
        libsumo.vehicletype.copy("DEFAULT_VEHTYPE", "device")
        libsumo.vehicletype.setParameter("device", "has.rerouting.device", "true")

    def stop(self) -> None:
        libsumo.close()

    def close(self, closed_from_m: Floats) -> None:
        """SUMO bars whole edges. A vehicle that is already on a barred edge may drive off it."""
        barred = set(np.flatnonzero(np.isfinite(closed_from_m)).tolist())
        for edge in sorted(barred ^ self._barred):
            libsumo.edge.setAllowed(str(edge), ["authority" if edge in barred else "all"])
        self._barred = barred

    def follow(self, vehicles: Ints, routes: Routes) -> Bools:
        first = self._store(routes)
        taken = np.zeros(len(vehicles), bool)
        for i, number in enumerate(vehicles.tolist()):
            vehicle = self.vehicles[number]
            edges = self.network.turns.link_edge[routes.path(i)].tolist()
            if not edges or vehicle["state"] == PARKED:
                continue
            skipped = 0
            if vehicle["state"] == WAITING or edges[0] == self.network.edges.twin[vehicle["edge"]]:
                self._set_down(number, edges, float(routes.start_m[i]))
            elif vehicle["edge"] in edges:
                skipped = edges.index(vehicle["edge"])
                try:
                    libsumo.vehicle.setRoute(self._names[number], sumo_edges(self.network, edges[skipped:]))
                except libsumo.TraCIException:  # The vehicle is teleporting, or too close to a junction.
                    continue
            else:
                continue
            vehicle["at"] = first[i] + skipped
            vehicle["stop"] = first[i + 1]
            vehicle["end_m"] = routes.end_m[i]
            self._last_edge[number] = edges[-1]
            taken[i] = True
            self._route_ids.pop(number, None)
        return taken

    def routes(self, vehicles: Ints) -> Routes:
        routes = super().routes(vehicles)
        guided = np.flatnonzero(self._devices[vehicles] & (self.vehicles["state"][vehicles] == DRIVING))
        names = [self._names[number] for number in vehicles[guided].tolist()]
        paths = [libsumo.vehicle.getRoute(name)[libsumo.vehicle.getRouteIndex(name) :] for name in names]
        own = Routes.of(
            [[edge for edge in map(int, path) if edge >= 0] for path in paths],
            routes.start_m[guided],
            routes.end_m[guided],
        )
        return routes.replace(guided, own)

    def _set_down(self, number: int, edges: list[int], offset_m: float) -> None:
        """Have a vehicle pull out from the kerb when there is a gap. This is also how it turns round."""
        if number in self._names:
            libsumo.vehicle.remove(self._names[number])
        self._added += 1
        name = self._names[number] = f"{number}.{self._added}"
        if edges[0] in self._barred and len(edges) > 1:  # SUMO lets nobody onto a barred road.
            edges = edges[1:]
            offset_m = 0.0
        libsumo.route.add(name, sumo_edges(self.network, edges))
        kind = "device" if self._devices[number] else "DEFAULT_VEHTYPE"
        position_m = max(min(offset_m, self.network.edges.length_m[edges[0]] - 0.1), 0.0)
        libsumo.vehicle.add(name, name, kind, departLane="best", departPos=f"{position_m:.2f}")
        vehicle = self.vehicles[number]
        vehicle["edge"] = edges[0]
        vehicle["offset_m"] = offset_m
        vehicle["speed_mps"] = 0.0
        vehicle["state"] = WAITING

    def step(self) -> None:
        # A vehicle that was teleported past its destination is reported only once another one has been removed.
        self._park(self._numbers(libsumo.simulation.getArrivedIDList()))
        libsumo.simulationStep()
        self.time_s += 1
        vehicles = self.vehicles
        ask = libsumo.vehicle
        vehicles["state"][self._numbers(libsumo.simulation.getDepartedIDList())] = DRIVING
        vehicles["teleports"][self._numbers(libsumo.simulation.getStartingTeleportIDList())] += 1
        self._park(self._numbers(libsumo.simulation.getArrivedIDList()))

        numbers = np.flatnonzero(vehicles["state"] == DRIVING)
        names = [self._names[number] for number in numbers.tolist()]
        edge = np.array([int(road or -1) for road in map(ask.getRoadID, names)], np.int64)
        offset_m, speed_mps = (np.fromiter(map(get, names), float) for get in (ask.getLanePosition, ask.getSpeed))
        numbers, edge, offset_m, speed_mps = (column[edge >= 0] for column in (numbers, edge, offset_m, speed_mps))
        turned = edge != vehicles["edge"][numbers]
        vehicles["edge"][numbers] = edge
        vehicles["offset_m"][numbers] = offset_m
        vehicles["speed_mps"][numbers] = speed_mps
        vehicles["driven_m"][numbers] += speed_mps
        for number in numbers[turned].tolist():
            self._note_turn(number)

        # SUMO cannot move the point of arrival once a vehicle has set off, so it is watched for here.
        there = numbers[(edge == self._last_edge[numbers]) & (offset_m >= vehicles["end_m"][numbers] - 1.0)]
        there = there[self._devices[there] | (vehicles["at"][there] + 1 >= vehicles["stop"][there])]
        for number in there.tolist():
            ask.remove(self._names[number])
        self._park(there)

    def _note_turn(self, number: int) -> None:
        vehicle = self.vehicles[number]
        link_edge = self.network.turns.link_edge
        if self._devices[number]:
            route_id = libsumo.vehicle.getRouteID(self._names[number])
            vehicle["own_reroutes"] += route_id != self._route_ids.get(number, route_id)
            self._route_ids[number] = route_id
            return
        at = int(vehicle["at"])
        stop = int(vehicle["stop"])
        edge = int(vehicle["edge"])
        while at + 1 < stop and link_edge[self._links[at]] != edge:
            at += 1
        vehicle["at"] = at

    def _numbers(self, names: tuple[str, ...]) -> Ints:
        """The numbers of the vehicles with these names, leaving out names that are no longer in use."""
        numbers = ((int(name.partition(".")[0]), name) for name in names)
        return np.array([number for number, name in numbers if self._names.get(number) == name], np.int64)

    def _park(self, numbers: Ints) -> None:
        vehicles = self.vehicles
        vehicles["state"][numbers] = PARKED
        vehicles["finished_s"][numbers] = self.time_s
        vehicles["edge"][numbers] = self._last_edge[numbers]
        vehicles["offset_m"][numbers] = vehicles["end_m"][numbers]
        vehicles["speed_mps"][numbers] = 0.0
        vehicles["at"][numbers] = vehicles["stop"][numbers]
        for number in numbers.tolist():
            del self._names[number]
