"""How the roads will change after a metric's start, as closures and timed rules begin and end."""

from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Floats, Ints
from tfo.once import once
from tfo.routing.closures.navigator import Navigator
from tfo.routing.closures.rule_check import MARGIN_S


class Deadlines(NamedTuple):
    """How long after the start of the timeline each road stays open. With nothing to come, the arrays are empty."""

    turn_s: Floats  # by when the turn must have been made
    edge_s: Floats  # by when a route must have ended on the edge, if that is beyond `from_m`
    from_m: Floats


class UpcomingChanges:
    """Any thread may ask it."""

    def __init__(self, navigator: Navigator) -> None:
        self._navigator = navigator
        hours = navigator.hours
        self._period = int(hours.period(navigator.metric.timeline.start_s))
        self._edges, self._turns = np.flatnonzero(hours.edge_row >= 0), np.flatnonzero(hours.turn_row >= 0)
        self._edge_s = self._first_s(hours.edge_use, np.greater)[hours.edge_row[self._edges]]
        self._turn_s = self._first_s(hours.turn_use, np.greater)[hours.turn_row[self._turns]]
        # When the first timed rule ends.
        self.freer_s = min(self._first_s(use, np.less).min(initial=np.inf) for use in (hours.edge_use, hours.turn_use))
        # Until when nothing begins on each edge, or at its end.
        self.clear_until_s = navigator.closures.first_upcoming(navigator.closures.closes_s)
        np.minimum.at(self.clear_until_s, self._edges, self._edge_s)
        np.minimum.at(self.clear_until_s, navigator.network.turn_edge[self._turns], self._turn_s)
        self.stricter_s = float(self.clear_until_s.min())

    @once
    def deadlines(self) -> Deadlines:
        if self.stricter_s == np.inf:
            return Deadlines(np.empty(0), np.empty(0), np.empty(0))
        network = self._navigator.network
        closures = self._navigator.closures
        edge_s, from_m = closures.first_upcoming(closures.closes_s), closures.first_upcoming(closures.from_m)
        from_m[self._edges[self._edge_s < edge_s[self._edges]]] = -1.0
        np.minimum.at(edge_s, self._edges, self._edge_s)
        turn_s = edge_s[network.turn_edge]
        np.minimum.at(turn_s, self._turns, self._turn_s)
        start_s = self._navigator.metric.timeline.start_s
        return Deadlines(turn_s - start_s, edge_s - start_s, from_m)

    def _first_s(self, use: Ints, differs: np.ufunc) -> Floats:
        """When each row of timed uses first `differs` from what it is at the metric's start."""
        ahead = use[:, self._period :]
        starts_s = self._navigator.hours.starts_s[self._period :] - MARGIN_S
        return np.where(differs(ahead, ahead[:, :1]), starts_s, np.inf).min(axis=1)
