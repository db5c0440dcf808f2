"""The built-in traffic model: every edge is a queue, in the manner of MATSim.

A vehicle drives an edge at its speed limit until it meets the queue at the end. An edge lets vehicles out no
faster than its capacity, and only on green, and takes none in when it is full, so queues spill back. Traffic
from a minor road also waits for gaps in the major one's. Nothing here knows the optimiser's cost.
"""

import abc
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tfo.kernels.arrays import Bools, Floats, Ints, gather
from tfo.kernels.compiling import kernel, wide
from tfo.network.graph import Places, RoadNetwork
from tfo.network.road_classes import CLASS_INDEX
from tfo.network.spatial.nearest import locate
from tfo.network.turns import TURN_TIMES
from tfo.routing.routes import Routes

VEHICLE_M = 7.5  # with its gap, in a queue
LANE_FLOW = 0.5  # vehicles a second
SIDE_STREET_FLOW = 0.3
SIGNAL_CYCLE_S = 60
GREEN_S = 27
GAP_S = 2.0  # the time for which a vehicle with priority blocks a minor road
STUCK_S = 180.0  # after this long at the head of a queue a vehicle is pushed on, to break gridlock

WAITING, DRIVING, PARKED = range(3)

_VEHICLE = np.dtype(
    [(name, "f8") for name in ("offset_m", "speed_mps", "end_m", "held_s", "finished_s", "driven_m", "spare_s")]
    + [("top_mps", "f8")]
    + [(name, "i8") for name in ("at", "stop", "edge", "ahead", "behind", "state", "teleports", "own_reroutes")]
)
_ROAD = np.dtype(
    [(name, "f8") for name in ("length_m", "speed_mps", "lanes", "flow", "credit", "closed_m")]
    + [(name, "i8") for name in ("room", "count", "front", "back", "junction", "green_from", "minor")]
)


class _Turns(NamedTuple):
    first: Ints
    to: Ints
    link_edge: Ints
    slowing_s: Floats


class Engine(abc.ABC):
    """What moves the vehicles. They are numbered from 0, and time goes in steps of one second."""

    def __init__(self, network: RoadNetwork, vehicles: int) -> None:
        self.network = network
        self.time_s = 0
        self.vehicles: NDArray[Any] = np.zeros(vehicles, _VEHICLE)
        self.vehicles["edge"] = self.vehicles["ahead"] = self.vehicles["behind"] = -1
        self.vehicles["finished_s"] = self.vehicles["top_mps"] = np.inf
        self._links: Ints = np.empty(0, np.int32)
        self._used = 0

    def places(self, vehicles: Ints) -> Places:
        return Places(self.vehicles["edge"][vehicles], self.vehicles["offset_m"][vehicles])

    def routes(self, vehicles: Ints) -> Routes:
        """What is left of these vehicles' routes."""
        records = self.vehicles[vehicles]
        return Routes(
            *gather(self._links, records["at"], records["stop"]),
            records["offset_m"].copy(),
            records["end_m"].copy(),
        )

    def park(self, vehicle: int) -> None:
        """End the trip of a vehicle that has not set off."""
        self.vehicles["state"][vehicle] = PARKED
        self.vehicles["at"][vehicle] = self.vehicles["stop"][vehicle]
        self.vehicles["finished_s"][vehicle] = self.time_s

    def hold(self, vehicle: int) -> None:
        """Have a vehicle that has just parked wait at the kerb for another route."""
        self.vehicles["state"][vehicle] = WAITING
        self.vehicles["finished_s"][vehicle] = np.inf

    @abc.abstractmethod
    def close(self, closed_from_m: Floats) -> None:
        """Where each edge is barred from now on; infinity where it is open."""

    @abc.abstractmethod
    def follow(self, vehicles: Ints, routes: Routes) -> Bools:
        """Give vehicles routes, and return which could take theirs. One that is waiting sets off."""

    @abc.abstractmethod
    def step(self) -> None: ...

    def _store(self, routes: Routes) -> Ints:
        """Keep the routes' links, and return their `first` array within `_links`."""
        start = self._used
        self._used = self._used + len(routes.links)
        if self._used > len(self._links):
            self._links = np.resize(self._links, 2 * self._used)
        self._links[start : self._used] = routes.links
        return routes.first + start


class QueueModel(Engine):
    def __init__(self, network: RoadNetwork, vehicles: int) -> None:
        super().__init__(network, vehicles)
        self._roads = _roads(network)
        turns = network.turns
        waits = TURN_TIMES.signal_s * network.edges.signal[turns.link_edge[network.turn_from]]
        self._turns = _Turns(turns.first, turns.to, turns.link_edge, turns.cost_s - waits)
        self._blocked_until = np.zeros(network.edges.head.max() + 1)

    def close(self, closed_from_m: Floats) -> None:
        self._roads["closed_m"] = closed_from_m

    def follow(self, vehicles: Ints, routes: Routes) -> Bools:
        first = self._store(routes)
        taken = np.zeros(len(vehicles), bool)
        state = self.vehicles, self._roads, self._links, self._turns.link_edge, self.network.edges.twin
        _follow(*state, vehicles.astype(np.int64), first, routes.start_m, routes.end_m, taken)
        return taken

    def stall(self, vehicles: Ints, seconds: Floats) -> None:
        """Have vehicles stand where they are, and hold up those behind them."""
        self.vehicles["spare_s"][vehicles] = -seconds

    def step(self) -> None:
        _step(self.vehicles, self._roads, self._links, self._turns, self._blocked_until, self.time_s)
        self.time_s += 1


def _roads(network: RoadNetwork) -> NDArray[Any]:
    edges = network.edges
    roads = np.zeros(network.edge_count, _ROAD)
    roads["length_m"] = edges.length_m
    roads["speed_mps"] = edges.speed_mps
    roads["lanes"] = edges.lanes
    side_street = edges.road_class >= CLASS_INDEX["residential"]
    roads["flow"] = edges.lanes * np.where(side_street, SIDE_STREET_FLOW, LANE_FLOW)
    # Even the shortest edge holds enough vehicles to carry its flow.
    roads["room"] = np.ceil(np.maximum(edges.lanes * edges.length_m / VEHICLE_M, 2 * edges.lanes))
    roads["front"] = roads["back"] = -1
    roads["closed_m"] = np.inf
    roads["junction"] = edges.head

    # Approaches from north and south share a phase. Signals of one neighbourhood run in step, so that the
    # several signals of one large junction do not each stop the same vehicle.
    end = locate(network, Places(np.arange(network.edge_count), edges.length_m))
    x, y = network.frame.to_xy(end.lat, end.lon)
    neighbourhood = (np.floor(x / 400) * 17 + np.floor(y / 400) * 29).astype(np.int64)
    east_west = (end.heading_deg + 45) % 180 >= 90
    roads["green_from"] = np.where(edges.signal, (neighbourhood + east_west * SIGNAL_CYCLE_S // 2) % SIGNAL_CYCLE_S, -1)

    importance = np.where(edges.roundabout, -1, edges.road_class)
    foremost = np.full(edges.head.max() + 1, len(CLASS_INDEX))
    np.minimum.at(foremost, edges.head, importance)
    roads["minor"] = (importance > foremost[edges.head]) & ~edges.signal
    return roads


@kernel
def _leave(vehicles: NDArray[Any], roads: NDArray[Any], number: int) -> None:
    vehicle = vehicles[number]
    road = roads[vehicles[number]["edge"]]
    if vehicle["ahead"] >= 0:
        vehicles[vehicle["ahead"]]["behind"] = vehicle["behind"]
    else:
        road["front"] = vehicle["behind"]
    if vehicle["behind"] >= 0:
        vehicles[vehicle["behind"]]["ahead"] = vehicle["ahead"]
    else:
        road["back"] = vehicle["ahead"]
    road["count"] -= 1


@kernel
def _join(vehicles: NDArray[Any], roads: NDArray[Any], number: int, edge: int, offset_m: float) -> None:
    """Put a vehicle into an edge's queue, behind everyone who is farther along."""
    vehicle = vehicles[number]
    road = roads[edge]
    ahead, behind = road["back"], -1
    while ahead >= 0 and vehicles[ahead]["offset_m"] < offset_m:
        ahead, behind = vehicles[ahead]["ahead"], ahead
    vehicle["edge"] = edge
    vehicle["offset_m"] = offset_m
    vehicle["ahead"] = ahead
    vehicle["behind"] = behind
    if ahead >= 0:
        vehicles[ahead]["behind"] = number
    else:
        road["front"] = number
    if behind >= 0:
        vehicles[behind]["ahead"] = number
    else:
        road["back"] = number
    road["count"] += 1
    vehicle["held_s"] = 0.0
    vehicle["state"] = DRIVING


@kernel
def _follow(
    vehicles: NDArray[Any],
    roads: NDArray[Any],
    links: Ints,
    link_edge: Ints,
    twin: Ints,
    numbers: Ints,
    first: Ints,
    start_m: Floats,
    end_m: Floats,
    taken: Bools,
) -> None:
    """A route fits if it passes the vehicle's edge, or begins on the opposite one: the vehicle turns round."""
    for i in range(len(numbers)):
        vehicle = vehicles[numbers[i]]
        at = first[i]
        stop = first[i + 1]
        if at == stop or vehicle["state"] == PARKED:
            continue
        if vehicle["state"] == WAITING:
            vehicle["edge"] = link_edge[links[at]]
            vehicle["offset_m"] = start_m[i]
        elif link_edge[links[at]] == twin[vehicle["edge"]]:
            _leave(vehicles, roads, numbers[i])
            edge = wide(twin[vehicle["edge"]])
            _join(vehicles, roads, numbers[i], edge, max(roads[edge]["length_m"] - vehicle["offset_m"], 0.0))
            vehicle["spare_s"] = -10.0
        while at < stop and link_edge[links[at]] != vehicle["edge"]:
            at += 1
        if at < stop:
            vehicle["at"] = at
            vehicle["stop"] = stop
            vehicle["end_m"] = end_m[i]
            taken[i] = True


@kernel
def _step(
    vehicles: NDArray[Any], roads: NDArray[Any], links: Ints, turns: _Turns, blocked_until: Floats, now: int
) -> None:
    """Each vehicle gets a second of `spare_s` to drive with. A turn overdraws it, and a wait forfeits it."""
    for number in range(len(vehicles)):
        vehicle = vehicles[number]
        if vehicle["state"] == WAITING and vehicle["at"] < vehicle["stop"]:
            if roads[vehicle["edge"]]["count"] < roads[vehicle["edge"]]["room"]:
                _join(vehicles, roads, number, vehicle["edge"], vehicle["offset_m"])
        if vehicle["state"] == DRIVING:
            vehicle["spare_s"] = min(vehicle["spare_s"], 1.0) + 1
            vehicle["speed_mps"] = 0.0

    # The order of the edges changes each second, so that no approach always wins a merge.
    for k in range(len(roads)):
        road = roads[k if now % 2 else len(roads) - 1 - k]
        road["credit"] = min(road["credit"], 1.0) + road["flow"]
        green = road["green_from"] < 0 or (now - road["green_from"]) % SIGNAL_CYCLE_S < GREEN_S
        number = road["front"]
        limit_m = road["length_m"]
        while number >= 0:
            vehicle = vehicles[number]
            behind = vehicle["behind"]
            from_m = vehicle["offset_m"]
            last = vehicle["at"] + 1 >= vehicle["stop"]
            speed_mps = min(road["speed_mps"], vehicle["top_mps"])
            free_m = from_m + max(vehicle["spare_s"], 0.0) * speed_mps
            barrier_m = road["closed_m"] - 0.5 if from_m < road["closed_m"] else np.inf
            to_m = max(min(free_m, limit_m, barrier_m), from_m)
            vehicle["spare_s"] -= (to_m - from_m) / speed_mps
            vehicle["offset_m"] = to_m
            vehicle["speed_mps"] += to_m - from_m
            vehicle["driven_m"] += to_m - from_m
            gone = last and to_m >= min(vehicle["end_m"], road["length_m"]) - 1.0
            if gone:
                _leave(vehicles, roads, number)
                vehicle["state"] = PARKED
                vehicle["finished_s"] = now + 1.0
                vehicle["speed_mps"] = 0.0
                vehicle["offset_m"] = max(min(vehicle["end_m"], to_m), from_m)
                vehicle["at"] = vehicle["stop"]
            elif not last and to_m >= road["length_m"]:
                link = links[vehicle["at"]]
                onto = links[vehicle["at"] + 1]
                target = roads[turns.link_edge[onto]]
                may_go = green and road["credit"] >= 1 and not (road["minor"] and now < blocked_until[road["junction"]])
                # A vehicle that is inside a closure may drive out through it.
                barred = target["closed_m"] < 1.0 and road["closed_m"] == np.inf
                stuck = vehicle["held_s"] >= STUCK_S
                gone = not barred and (stuck or (may_go and target["count"] < target["room"]))
                vehicle["held_s"] += not barred
                if gone:
                    road["credit"] = max(road["credit"] - 1, 0.0)
                    vehicle["teleports"] += stuck
                    if not road["minor"]:
                        # Half of those with priority cross or join the minor road's path.
                        blocked_until[road["junction"]] = now + GAP_S * (number % 2)
                    for turn in range(turns.first[link], turns.first[link + 1]):
                        vehicle["spare_s"] -= turns.slowing_s[turn] * (turns.to[turn] == onto)
                    _leave(vehicles, roads, number)
                    _join(vehicles, roads, number, wide(turns.link_edge[onto]), 0.0)
                    vehicle["at"] += 1
                    if target["closed_m"] < 1.0:
                        vehicle["offset_m"] = target["closed_m"]
            if not gone:
                limit_m = to_m - VEHICLE_M / road["lanes"]
                vehicle["spare_s"] = min(vehicle["spare_s"], 0.0)
            number = behind
