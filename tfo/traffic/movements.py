"""Movements, which are the units that have a travel time, and their default times before any history.

A *movement* is a turn, from entering its first edge to entering its second; or an edge driven with no turn at its end,
as at the end of a trip. Movement `t` is turn `t`, and the edges follow the turns.
"""

from typing import NamedTuple

import numpy as np

from tfo.congestion.junctions import RightOfWay
from tfo.kernels.arrays import Bools, Floats, Ints, distinct
from tfo.network.derived import derived
from tfo.network.graph import RoadNetwork
from tfo.network.road_classes import CLASS_INDEX, ROAD_CLASSES
from tfo.network.turns import TURN_TIMES, TURNING_DEG

NO_JUNCTION, PRIORITY, GIVE_WAY, SIGNAL = range(4)
STRAIGHT, NEAR_SIDE, ACROSS = range(3)
_IS_HIGHWAY = [each.name.startswith(("motorway", "trunk")) for each in ROAD_CLASSES]


class DefaultTimesTuning(NamedTuple):
    """The constants of the default times, for experiments. They are not settings.

    A movement takes its edge's time at the speed limit times a pace, plus the time to slow for its bend, plus a wait.
    The paces and waits are estimates with no outside source, and only a prior: the history fits them to each city.
    """

    # By road class. Traffic keeps nearer to the limit where no driveways and crossings interrupt it.
    # A ferry's speed comes from its timetable, and is no limit.
    pace: Floats = np.select([_IS_HIGHWAY, np.arange(len(ROAD_CLASSES)) == CLASS_INDEX["ferry"]], [1.15, 1.0], 1.3)
    # By control (NO_JUNCTION to SIGNAL) and way (STRAIGHT to ACROSS). A turn across oncoming traffic waits longest.
    wait_s: Floats = np.array([[0.0, 0.0, 0.0], [0.3, 0.5, 3.0], [3.0, 2.0, 5.0], [16.0, 13.0, 22.0]])
    turning_deg: float = TURNING_DEG  # A smaller change of heading is straight on, as in the router's turn rules.
    queue_m: float = 200.0  # How far back a junction's queue may reach: about 27 cars at 7.5 m each.
    zone_m: float = 700.0  # The side of the squares in which the history pools roads: a few city blocks.


DEFAULT_TIMES_TUNING = DefaultTimesTuning()


class _Studied(NamedTuple):
    original: Ints  # The copies of a turn inside a restriction share the first one's data.
    control: Ints  # by edge
    kind: Ints  # an index into `DefaultTimesTuning.wait_s.flat`
    queues: Bools  # by edge: whether a vehicle may stand there for minutes and not be parked
    signal_ahead: Ints  # by edge: the junction of the next signal
    zone: Ints


class Movements:
    """Arrays by movement, unless they say otherwise."""

    def __init__(self, network: RoadNetwork, tuning: DefaultTimesTuning = DEFAULT_TIMES_TUNING) -> None:
        self.network = network
        self.tuning = tuning
        self.turn_count = len(network.turns.to)
        self.count = self.turn_count + network.edge_count
        self.edge, self.onto, self.free_s, self.bend_s, self.road_class = derived(network, self._list)
        studied = _Studied(*derived(network, self._study, repr(tuning).encode()))
        self.original = studied.original
        self.control = studied.control
        self.kind = studied.kind
        self.queues = studied.queues
        self.signal_ahead = studied.signal_ahead
        self.zone = studied.zone

    def _list(self) -> tuple[Ints, Ints, Floats, Floats, Ints]:
        network = self.network
        every_edge = np.arange(network.edge_count, dtype=np.int32)
        edge = np.concatenate([network.turn_edge, every_edge])
        onto = np.concatenate([network.turn_onto, np.full_like(every_edge, -1)])
        bend_s = network.turns.cost_s - TURN_TIMES.signal_s * network.edges.signal[network.turn_edge]
        free_s = network.free_flow_s.astype(np.float32)[edge]
        road_class = network.edges.road_class.astype(np.int8)[edge]
        return edge, onto, free_s, self._of_turns(bend_s.astype(np.float32)), road_class

    def _study(self) -> _Studied:
        network = self.network
        control = _controls(network)
        ends = network.shapes.first[1:] - 1
        zone_m = self.tuning.zone_m
        squares = network.shapes.x[ends] // zone_m * 100_000 + network.shapes.y[ends] // zone_m
        return _Studied(
            original=self.between(self.edge, self.onto).astype(np.int32),
            control=control.astype(np.int8),
            kind=self._of_turns(3 * control[network.turn_edge] + self._ways()).astype(np.int8),
            queues=self._ahead(control >= GIVE_WAY) >= 0,
            signal_ahead=self._ahead(control == SIGNAL),
            zone=np.unique(squares, return_inverse=True)[1].astype(np.int32)[self.edge],
        )

    def between(self, edge: Ints, onto: Ints) -> Ints:
        """The movement from each edge onto another, or with -1 onto none. It is -1 where there is no such turn."""
        first = self.network.turns.first
        found = np.where((edge >= 0) & (onto < 0), self.turn_count + edge.astype(np.int64), -1)
        asking = np.flatnonzero((edge >= 0) & (onto >= 0))
        turn = first[edge[asking]]
        while len(asking):  # through each edge's turns in step
            left = turn < first[edge[asking] + 1]
            asking, turn = asking[left], turn[left]
            hit = self.onto[turn] == onto[asking]
            found[asking[hit]] = turn[hit]
            asking, turn = asking[~hit], turn[~hit] + 1
        return found

    def times_s(
        self, pace: Floats | None = None, wait_s: Floats | None = None, which: Ints | slice = slice(None)
    ) -> Floats:
        """The movements' times with these paces and waits, or else with the defaults."""
        pace = self.tuning.pace if pace is None else pace
        wait_s = self.tuning.wait_s if wait_s is None else wait_s
        times_s = self.free_s[which] * pace.astype(np.float32)[self.road_class[which]]
        times_s += self.bend_s[which]
        times_s += wait_s.astype(np.float32).ravel()[self.kind[which]]
        return times_s

    def _ahead(self, waits: Bools) -> Ints:
        """For each edge, the nearest junction within `queue_m` that ends an edge marked in `waits`, or -1."""
        network = self.network
        onto = self.onto[: self.turn_count]
        junction = np.where(waits, network.edges.head, -1)
        to_wait_m = np.where(waits, 0.0, np.inf)
        onward_m = np.where(network.turns.u_turn, np.inf, network.edges.length_m[onto])
        for _ in range(6):
            via_m = onward_m + to_wait_m[onto]
            nearer = np.flatnonzero((via_m <= self.tuning.queue_m) & (via_m < to_wait_m[network.turn_edge]))
            nearer = nearer[np.argsort(-via_m[nearer], kind="stable")]
            to_wait_m[network.turn_edge[nearer]] = via_m[nearer]
            junction[network.turn_edge[nearer]] = junction[onto[nearer]]
        return junction

    def _of_turns(self, values: np.ndarray) -> np.ndarray:
        return np.concatenate([values, np.zeros(self.network.edge_count, values.dtype)])

    def _ways(self) -> Ints:
        """Classify each turn. The map's roundabouts show the driving side, which without any is the right."""
        network, shapes = self.network, self.network.shapes
        before, after = network.turn_edge, self.onto[: self.turn_count]
        point = shapes.x + 1j * shapes.y
        arriving = point[shapes.first[1:] - 1] - point[shapes.first[1:] - 2]
        leaving = point[shapes.first[:-1] + 1] - point[shapes.first[:-1]]
        left_deg = np.angle(leaving[after] * arriving[before].conj(), deg=True)
        circling = network.edges.roundabout[before] & network.edges.roundabout[after]
        across_deg = left_deg if np.sign(left_deg[circling]).sum() >= 0 else -left_deg
        across = ((across_deg > self.tuning.turning_deg) & ~circling) | network.turns.u_turn
        return np.select([across, (across_deg < -self.tuning.turning_deg) & ~circling], [ACROSS, NEAR_SIDE], STRAIGHT)


def _controls(network: RoadNetwork) -> Ints:
    """What governs the end of each edge."""
    edges = network.edges
    nodes = max(edges.head.max(), edges.tail.max()) + 1
    streets = distinct(np.minimum(edges.tail, edges.head).astype(np.int64) * nodes + np.maximum(edges.tail, edges.head))
    arms = np.bincount(np.concatenate(np.divmod(streets, nodes)), minlength=nodes)[edges.head]
    return np.select([edges.signal, arms < 3, RightOfWay(network).gives_way], [SIGNAL, NO_JUNCTION, GIVE_WAY], PRIORITY)
