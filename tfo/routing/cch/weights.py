"""The weights that searches minimise: travel time, plus the costs of `routing.costs`, plus access penalties.

Weights are costly to make on a large map, so metrics share them. No ETA is read from a weight that holds a cost.
"""

import threading
from weakref import WeakValueDictionary

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.network.graph import RoadNetwork
from tfo.network.permissions import Permissions
from tfo.network.spatial.spans import Spans
from tfo.once import once
from tfo.routing.cch.customizing import Shortcuts, amend, customize
from tfo.routing.cch.hierarchy import NEVER, hierarchy_of
from tfo.routing.timeline import Timeline

MAX_EDGE_S = 7200.0
TYPICAL_KNOT = 1
NO_TURNS = np.empty(0, np.int64)
PENALTY_MS = 2**25  # nine hours: for entering a service road or the like, so that it outweighs any detour


class _Times:
    """What all the weights of one family have in common."""

    def __init__(
        self,
        network: RoadNetwork,
        edge_s: Floats,
        timeline: Timeline | None,
        extra_ms: Ints,
        *,
        lasting: bool,
        seldom: bool,
    ) -> None:
        self.network = network
        self.charged_ms = extra_ms  # which may hold penalties
        self.extra_ms = extra_ms & (PENALTY_MS - 1) if extra_ms.max(initial=0) >= PENALTY_MS else extra_ms
        self.pruned = not seldom
        self.edge_ms = np.rint(edge_s * 1000).astype(np.int32)
        turn_s = network.turns.cost_s
        if timeline:
            turn_s = timeline.step_s[:, TYPICAL_KNOT] - edge_s.astype(np.float32).take(network.turn_edge)
        self.turn_ms = np.rint(np.clip(turn_s, 0, MAX_EDGE_S) * 1000).astype(np.int32)
        self.timeline = None if lasting else timeline
        self.members: WeakValueDictionary[tuple[object, ...], Weights] = WeakValueDictionary()
        self.lock = threading.Lock()

    @once
    def least_ms(self) -> Ints:
        assert self.timeline
        return (1000 * self.timeline.least_s(self.network.turn_edge)).astype(np.int32)


class Weights:
    """Travel times under some closures and permissions. Weights are immutable, so any thread may use them.

    Weights made by `under` amend the original's hierarchy, so their cost follows the number of changed turns.
    """

    def __init__(
        self, times: _Times, closures: Spans, permissions: Permissions, banned: Ints, first: "Weights | None"
    ) -> None:
        network = times.network
        self._times = times
        self.extra_ms = times.extra_ms
        self._first = first
        self._permissions = permissions
        self._closures = _key(closures, banned)
        self.closed = Spans.union([closures, Spans.whole(network, permissions.shut), Spans(*permissions.outside)])
        self.closed_from_m, self.closed_to_m = _extents_m(self.closed, network.edge_count)
        self.is_closed: Bools = np.isfinite(self.closed_from_m)
        self.usable_turns = network.usable_turns(self.is_closed, permissions)
        self.usable_turns[banned] = False
        self.turn_ms: Ints = self._untimed_ms()
        self.turn_ms += times.turn_ms
        self.turn_ms[~self.usable_turns] = NEVER
        times.members[permissions, self._closures] = self

    @classmethod
    def of(
        cls,
        network: RoadNetwork,
        edge_s: Floats,
        timeline: Timeline | None,
        closures: Spans,
        permissions: Permissions,
        extra_ms: Ints,
        *,
        banned: Ints = NO_TURNS,
        lasting: bool = False,
        seldom: bool = False,
    ) -> "Weights":
        """`lasting` weights also guide searches under later timelines, so they seek no lower bound on this timeline.

        Weights that are `seldom` searched take half the time to make, and half the memory.
        """
        times = _Times(network, edge_s, timeline, extra_ms, lasting=lasting, seldom=seldom)
        return cls(times, closures, permissions, banned, None)

    def under(self, closures: Spans, permissions: Permissions, banned: Ints = NO_TURNS) -> "Weights":
        """The same times, with other closures, permissions and `banned` turns."""
        with self._times.lock:
            known = self._times.members.get((permissions, _key(closures, banned)))
            return known or Weights(self._times, closures, permissions, banned, self._first or self)

    def kin(self) -> list["Weights"]:
        """The weights in use that have the same times and closures, starting with these."""
        with self._times.lock:
            members = list(self._times.members.values())
        return [self, *(each for each in members if each._closures == self._closures and each is not self)]

    @once
    def step_ms(self) -> Ints:
        """For each turn, the time from entering its first link to entering its second.

        A closed edge can be entered but not left, so a trip may still end on it, short of the closure.
        """
        edge_ms = np.where(self.is_closed, np.int32(NEVER), self._times.edge_ms)
        step_ms = edge_ms[self._times.network.turn_edge]
        step_ms += self.turn_ms
        return np.minimum(step_ms, NEVER, out=step_ms)

    @once
    def shortcuts(self) -> Shortcuts:
        hierarchy = hierarchy_of(self._times.network)
        if self._first:
            return amend(hierarchy, self._first.shortcuts, self._first.step_ms, self.step_ms)
        return customize(hierarchy, self.step_ms, pruned=self._times.pruned)

    @once
    def least_shortcuts(self) -> Shortcuts:
        """The hierarchy under the least time that each turn ever takes, which no route can beat."""
        hierarchy = hierarchy_of(self._times.network)
        if self._times.timeline is None:
            return self.shortcuts
        if self._first:
            return amend(hierarchy, self._first.least_shortcuts, self._first._least_step_ms, self._least_step_ms)
        return customize(hierarchy, self._least_step_ms)

    @once
    def _least_step_ms(self) -> Ints:
        return np.where(self.step_ms < NEVER, self._times.least_ms + self._untimed_ms(), np.int32(NEVER))

    def _untimed_ms(self) -> Ints:
        """The part of each turn's weight that is no time."""
        penalty_ms = self._permissions.penalties * np.int32(PENALTY_MS)
        return penalty_ms + self._times.charged_ms if len(self.extra_ms) else penalty_ms


_extents: WeakValueDictionary[tuple[object, ...], Floats] = WeakValueDictionary()


def _extents_m(closed: Spans, edge_count: int) -> Floats:
    """Two rows: where each edge's closures begin, and where they end. Weights with the same closures share them."""
    key = edge_count, *_key(closed, NO_TURNS)
    if (extents_m := _extents.get(key)) is None:
        extents_m = np.empty((2, edge_count))
        extents_m[0], extents_m[1] = np.inf, -np.inf
        np.minimum.at(extents_m[0], closed.edge, closed.from_m)
        np.maximum.at(extents_m[1], closed.edge, closed.to_m)
        _extents[key] = extents_m
    return extents_m


def _key(closures: Spans, banned: Ints) -> tuple[bytes, ...]:
    return tuple(column.tobytes() for column in (*closures, banned))
