"""What one kind of vehicle may do with each edge and turn. The searches know no more of a profile than this."""

import enum
from typing import Any, NamedTuple, Protocol

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints


class TurnGraph(Protocol):
    """The parts of a `RoadNetwork` that permissions are worked out from."""

    @property
    def turns(self) -> Any: ...
    @property
    def turn_from(self) -> Ints: ...
    @property
    def turn_edge(self) -> Ints: ...
    @property
    def turn_onto(self) -> Ints: ...


class Use(enum.IntEnum):
    """From the freest to the strictest."""

    THROUGH = 0
    LAST_RESORT = 1  # serves a trip's ends, and is passed through only where there is no other way
    ENDS_ONLY = 2  # is never passed through
    SHUT = 3  # for the time being, as by a closure
    BARRED = 4  # is never entered, but a vehicle that is there is led out. Of a turn: it passes a gate.
    FORBIDDEN = 5


# What it costs to get from a through road to each kind, in penalties. One penalty outweighs any detour.
DEPTH = np.array([0, 1, 4, 0, 0, 0], np.int8)


class Uses(NamedTuple):
    """A `Use` for each edge and each turn."""

    edge: Ints
    turn: Ints


class Hours(NamedTuple):
    """The uses that change with the time. The first period reaches back, and the last on, for ever."""

    starts_s: Floats
    edge_row: Ints  # of each edge, or -1
    edge_use: Ints  # (rows, periods)
    turn_row: Ints
    turn_use: Ints
    is_timed: Bools  # of each link: whether its edge or a turn off it has a row. Empty if none has.

    @classmethod
    def none(cls) -> "Hours":
        rows, uses = np.empty(0, np.int32), np.empty((0, 1), np.int8)
        return cls(np.zeros(1), rows, uses, rows, uses, np.empty(0, bool))

    def period(self, time_s: Floats | float) -> Ints:
        return np.searchsorted(self.starts_s[1:], time_s, "right")


class Permissions:
    """Never changes once made. `outside` holds the parts of edges that lie beyond an area's boundary, as spans."""

    def __init__(
        self,
        network: TurnGraph,
        uses: Uses,
        outside: tuple[Ints, Floats, Floats] | None = None,
        *,
        may_turn_round: bool = True,
    ) -> None:
        self.uses = uses
        self.outside = outside or (np.empty(0, np.int32), np.empty(0), np.empty(0))
        self.may_turn_round = may_turn_round
        self.may_enter: Bools = uses.edge < Use.BARRED
        self.shut: Ints = np.flatnonzero(uses.edge == Use.SHUT)
        self.has_ends_only = bool((uses.edge == Use.ENDS_ONLY).any())
        self.may_turn: Bools = (uses.turn < Use.SHUT) & self.may_enter[network.turn_onto]
        depth = DEPTH[uses.edge]
        self.penalties: Ints = np.maximum(depth[network.turn_onto] - depth[network.turn_edge], 0)
        self.penalties += uses.turn == Use.LAST_RESORT
        self.is_way_on: Bools = self.may_turn & ~network.turns.u_turn & (self.penalties == 0)
        has_way_on = np.zeros(len(network.turns.link_edge), bool)
        has_way_on[network.turn_from[self.is_way_on]] = True
        self.on_open_roads: Bools = self.may_turn & ~(network.turns.u_turn & has_way_on.take(network.turn_from))
        # The links that are no through road, or have a turn that is banned.
        self.is_watched: Bools = uses.edge[network.turns.link_edge] != Use.THROUGH
        self.is_watched[network.turn_from[uses.turn >= Use.SHUT]] = True
