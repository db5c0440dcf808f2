"""What befalls imperfect drivers: they miss turns, stall and fall silent."""

import numpy as np

from tfo.kernels.arrays import Bools, Ints
from tfo.network.graph import Places
from tfo.routing.closures.navigator import Navigator
from tfo.routing.routes import Routes
from tfo_simulators.traffic import DRIVING, QueueModel

STALL_S = 60.0, 420.0  # the shortest and the longest: from a passenger's delay to a vehicle that needs help
SILENCE_S = 30.0, 300.0


class Mishaps:
    """The rates are for each vehicle of `affected`. Call `step` each second."""

    def __init__(
        self,
        traffic: QueueModel,
        affected: Bools,
        missed_turns: float,
        stalls_an_hour: float,
        silences_an_hour: float,
        seed: int,
    ) -> None:
        self._traffic = traffic
        self._affected = affected
        self._missed_turns = missed_turns
        self._chances = np.array([[stalls_an_hour], [silences_an_hour]]) / 3600
        self._random = np.random.default_rng([seed, 4])
        self._edge = np.full(len(affected), -1)
        self._silent_until_s = np.zeros(len(affected))

    @property
    def is_silent(self) -> Bools:
        return self._silent_until_s > self._traffic.time_s

    def step(self, navigator: Navigator) -> None:
        traffic = self._traffic
        vehicles = traffic.vehicles
        random = self._random
        driving = np.flatnonzero(self._affected & (vehicles["state"] == DRIVING))
        stalling, muted = (driving[each] for each in random.random((2, len(driving))) < self._chances)
        traffic.stall(stalling, random.uniform(*STALL_S, len(stalling)))
        self._silent_until_s[muted] = traffic.time_s + random.uniform(*SILENCE_S, len(muted))
        entered = driving[vehicles["edge"][driving] != self._edge[driving]]
        self._edge[entered] = vehicles["edge"][entered]
        for number in entered[random.random(len(entered)) < self._missed_turns].tolist():
            self._miss_turn(np.array([number]), navigator)

    def _miss_turn(self, vehicle: Ints, navigator: Navigator) -> None:
        """The driver takes another road at the next junction, and finds its own way on until it is told one."""
        network = self._traffic.network
        turns = network.turns
        route = self._traffic.routes(vehicle)
        if len(route.links) < 2:
            return
        link, meant = route.links[:2]
        exits = turns.to[turns.first[link] : turns.first[link + 1]]
        exits = exits[(exits != meant) & (turns.link_edge[exits] != network.edges.twin[turns.link_edge[link]])]
        exits = exits[np.isinf(navigator.metric.costs.closed_from_m[turns.link_edge[exits]])]
        if not len(exits):
            return
        onward = navigator.navigate(Places(self._random.choice(exits, 1), np.zeros(1)), route.ends(network))
        if onward.routes.found[0] and onward.routes.links[0] in exits:
            path = [int(link), *onward.routes.links.tolist()]
            self._traffic.follow(vehicle, Routes.of([path], route.start_m, onward.routes.end_m))
