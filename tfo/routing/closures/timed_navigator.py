"""Routing under rules that begin and end while the vehicle is on its way."""

from collections.abc import Sequence

import numpy as np
import scipy.spatial

from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.network.access.timed_rules import TimedRules
from tfo.network.graph import Places
from tfo.network.permissions import Hours, Permissions
from tfo.network.spatial.nearest import locate
from tfo.network.spatial.spans import Spans
from tfo.routing.closures.navigator import Navigation, Navigator, RouteStatus
from tfo.routing.closures.rule_check import breaks_rules
from tfo.routing.metric import Metric, Queries
from tfo.routing.timetable import Timetable, distances_m, schedule

WORTH_S = 5.0
FARTHEST = 0.75  # from the middle of a trip, as a share of its route's length, that a road can shorten it


class TimedNavigator(Navigator):
    """A trip is routed by the rules at its start, and then by those of ever more periods, until it breaks none.

    Where a rule ends before it arrives, it is routed by the rules after that too, and takes the better that is legal.
    """

    has_timed_rules = True

    def __init__(
        self, metric: Metric, open_map: Metric, upcoming: Sequence[tuple[Spans, float]], rules: TimedRules, hours: Hours
    ) -> None:
        super().__init__(metric, open_map, upcoming)
        self._rules = rules
        self.hours = hours
        self._others: dict[Permissions, Navigator] = {}

    def blocked(self, table: Timetable, skip: Ints | None = None) -> Bools:
        # To this one, a road that is shut for now is no closure.
        freest = self._under(self.open_map.permissions)
        return freest.meets_closure(table, skip) | self._breaks_rules(table, skip)

    def answer(self, queries: Queries, depart_s: Floats | float = 0.0) -> Navigation:
        depart_s = np.zeros(len(queries.source_m)) + depart_s
        periods = self.hours.period(depart_s)
        found = Navigation.none(len(depart_s))
        for period in np.unique(periods).tolist():
            trips = np.flatnonzero(periods == period)
            legal = self._legal(queries.take(trips), depart_s[trips], period)
            found = found.replace(trips, self._improved(legal, queries.take(trips), depart_s[trips], period))
        return found

    def _legal(self, queries: Queries, depart_s: Floats, first: int) -> Navigation:
        found = Navigation.none(len(depart_s))
        trips = np.arange(len(depart_s))
        tried = None
        for last in range(first, len(self.hours.starts_s)):
            if not len(trips):
                break
            permissions = self._rules.strictest(self.hours, first, last)
            if permissions is not tried:
                tried = permissions
                around = self._under(permissions).answer(queries.take(trips), depart_s[trips])
                found = found.replace(trips, around)
                trips = trips[self._breaks_rules(schedule(self.metric, around.routes, depart_s[trips]), around.escape)]
        return found

    def _improved(self, found: Navigation, queries: Queries, depart_s: Floats, first: int) -> Navigation:
        for period in range(first + 1, len(self.hours.starts_s)):
            arrive_s = schedule(self.metric, found.routes, depart_s).arrive_s
            under_way = np.flatnonzero(found.routes.found & (arrive_s > self.hours.starts_s[period]))
            if not len(under_way):
                break
            trips = under_way[self._may_gain(found, queries, under_way, period)]
            if not len(trips):
                continue
            later = self._under(self._rules.strictest(self.hours, period, period))
            other = later.answer(queries.take(trips), depart_s[trips])
            table = schedule(self.metric, other.routes, depart_s[trips])
            better = (found.outcome[trips] != RouteStatus.OK) | (table.arrive_s < arrive_s[trips] - WORTH_S)
            better &= (other.outcome == RouteStatus.OK) & (other.escape == found.escape[trips])
            better = np.flatnonzero(better & ~self.blocked(table, other.escape))
            found = found.replace(trips[better], other.take(better))
        return found

    def _may_gain(self, found: Navigation, queries: Queries, trips: Ints, period: int) -> Bools:
        """Which trips pass near to something that this period frees. It spares the others a customization."""
        network = self.network
        hours = self.hours
        edges = self._rules.edges[hours.edge_use[:, period] < hours.edge_use[:, period - 1]]
        turns = self._rules.turns[hours.turn_use[:, period] < hours.turn_use[:, period - 1]]
        freed = np.concatenate([edges, network.turn_onto[turns]])
        if not len(freed):
            return np.zeros(len(trips), bool)
        origins = Places(network.turns.link_edge[queries.source_link[trips, 0]], queries.source_m[trips, 0])
        middle = (self._xy(origins) + self._xy(Places(queries.target_edge[trips, 0], queries.target_m[trips, 0]))) / 2
        away_m, _ = scipy.spatial.KDTree(self._xy(Places(freed, np.zeros(len(freed))))).query(middle)
        return (away_m <= FARTHEST * distances_m(network, found.routes.take(trips))) | (
            found.outcome[trips] != RouteStatus.OK
        )

    def _xy(self, places: Places) -> Floats:
        return np.column_stack(self.network.frame.to_xy(*locate(self.network, places).lat_lon))

    def _breaks_rules(self, table: Timetable, skip: Ints | None) -> Bools:
        return breaks_rules(self.network, self.open_map.permissions, self.hours, table, skip)

    def _under(self, permissions: Permissions) -> Navigator:
        """With the same times and closures, as if these permissions held for ever."""
        if permissions not in self._others:
            metric = self.metric
            metric = metric if permissions is metric.permissions else metric.changed(permissions=permissions)
            self._others[permissions] = Navigator(metric, self.open_map, self.upcoming)
        return self._others[permissions]
