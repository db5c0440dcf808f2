"""The trips of an offline plan as their vehicles may drive them: each by its own profile, and at its own time."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from tfo.errors import InputError
from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.network.graph import Places
from tfo.network.spatial.spans import Spans
from tfo.planning.itineraries import Itineraries
from tfo.planning.trips import Trips
from tfo.routing.closures.navigator import Navigation, Navigator
from tfo.routing.metric import Metric, Queries
from tfo.routing.multi_stop import StopLists, both_sides, choose_sides, route_legs
from tfo.routing.profile_map import ProfileMap
from tfo.routing.road_rules import RoadRule
from tfo.routing.routes import Routes
from tfo.routing.snapping import OFF_MAP_M, is_at_kerb
from tfo.routing.timetable import Timetable, extra_cost_s, schedule


class Fastest(NamedTuple):
    """Arrays by trip. The legs after one that has no route have none either."""

    found: Navigation
    depart_s: Floats
    late_s: Floats  # how much later it may leave, if its earlier legs take their longest routes
    may_vary: Bools  # whether it can take another route without making a later leg break a timed rule


class Drivers:
    """Has each trip's fastest route, and knows which others it may take. Times count from the plan's start."""

    def __init__(
        self,
        metric: Metric,
        upcoming: Sequence[tuple[Spans, float]],
        trips: Trips,
        itineraries: Itineraries,
        max_stretch: float,
        rules: Sequence[RoadRule] = (),
    ) -> None:
        self.metric = metric
        self.itineraries = itineraries
        start = itineraries.start
        self._zero_s = (
            start.replace(tzinfo=start.tzinfo or ZoneInfo(metric.network.time_zone)).timestamp() if start else 0.0
        )
        self._upcoming = [(spans, self._zero_s + start_s) for spans, start_s in upcoming]
        used = np.unique(itineraries.profile).tolist()
        # The paper's model measures each route against the fastest, so a plan has no costs but those it is given.
        self._maps = {
            each: ProfileMap(metric.network, itineraries.profiles[each], default_costs=False) for each in used
        }
        self._rules = {each: _binding(rules, itineraries, each) for each in used}
        self._navigators: dict[tuple[int, float, float], Navigator] = {}
        self._origins, self._stops, self._at_kerb = self._snapped(trips)
        self.on_map = (self._stops.edge >= 0) & ((self._origins.edge >= 0) | (itineraries.leg > 0))
        if len(self.on_map) and not self.on_map.any():
            middle = metric.network.frame
            raise InputError(
                f"no trip lies on the map, whose middle is at {middle.lat:.4f},{middle.lon:.4f}: "
                "are latitude and longitude swapped?"
            )
        self.fastest = self._fastest(trips.depart_s.astype(float), max_stretch)

    def groups(self, trips: Ints, depart_s: Floats | None = None) -> Iterator[tuple[Navigator, Ints]]:
        """Each navigator that these trips need, with the positions in `trips` that it routes."""
        depart_s = self.fastest.depart_s[trips] if depart_s is None else depart_s
        for profile, roads in self._maps.items():
            own = np.flatnonzero(self.itineraries.profile[trips] == profile)
            spells_s = roads.spells_s(self._zero_s + depart_s[own]) if self.itineraries.start else np.zeros(len(own))
            changes_s = np.unique(
                [-np.inf, *(s for rule in self._rules[profile] for s in (rule.starts_s, rule.ends_s))]
            )
            since_s = changes_s[np.searchsorted(changes_s, depart_s[own], "right") - 1]
            for spell_s in np.unique(spells_s).tolist():
                for changed_s in np.unique(since_s[spells_s == spell_s]).tolist():
                    yield (
                        self._navigator(profile, spell_s, changed_s),
                        own[(spells_s == spell_s) & (since_s == changed_s)],
                    )

    def extra_cost_s(self, routes: Routes, trips: Ints) -> Floats:
        """What the routes of these trips cost besides their time."""
        cost_s = np.zeros(len(trips))
        for navigator, which in self.groups(trips):
            if navigator.metric.has_extra_costs:
                cost_s[which] = extra_cost_s(navigator.metric, routes.take(which))
        return cost_s

    def _navigator(self, profile: int, spell_s: float, depart_s: float) -> Navigator:
        """A leg obeys the rules in force when it sets off, and a size limit also if that begins on its way."""
        key = profile, spell_s, depart_s
        if key not in self._navigators:
            rules = [rule for rule in self._rules[profile] if depart_s < rule.ends_s]
            in_force = [rule for rule in rules if rule.starts_s <= depart_s]
            limits = [rule for rule in rules if rule.kind == "size_limit"]
            later = [(rule.spans, self._zero_s + rule.starts_s) for rule in limits if rule not in in_force]
            ruled = self._maps[profile].under(in_force)
            self._navigators[key] = ruled.navigator(
                spell_s if self.itineraries.start else None,
                edge_s=self.metric.costs.edge_s,
                closed=Spans.union([self.metric.closed, *(rule.spans for rule in limits if rule in in_force)]),
                upcoming=self._upcoming + later,
            )
        return self._navigators[key]

    def queries(self, metric: Metric, trips: Ints) -> Queries:
        """For other routes between the same ends as the fastest."""
        routes = self.fastest.found.routes.take(trips)
        origins = Places(routes.links[routes.first[:-1]], routes.start_m)
        either_side = ~self._at_kerb[trips] & ~self.itineraries.goes_on[trips]
        return metric.queries(origins, routes.ends(metric.network), self.itineraries.leg[trips] == 0, either_side)

    def may_take(self, navigator: Navigator, table: Timetable, trips: Ints) -> Bools:
        """Which of these routes are legal for their trips, however late, and lead on to the next leg."""
        fastest = self.fastest.found.routes
        routes = table.routes
        joins = routes.links[routes.first[1:] - 1] == fastest.links[fastest.first[trips + 1] - 1]
        legal = ~self._blocked(navigator, table, np.zeros(len(trips)))
        if (late_s := self.fastest.late_s[trips]).any():
            legal &= ~self._blocked(navigator, table, late_s)
        return legal & (joins | ~self.itineraries.goes_on[trips])

    def obstacles(self, trips: Ints) -> dict[int, str]:
        """Name the rule for each of these trips that a rule keeps from its destination."""
        told: dict[int, str] = {}
        for profile, roads in self._maps.items():
            own = trips[self.itineraries.profile[trips] == profile]
            depart_s = self._zero_s + self.fastest.depart_s[own]
            minutes = depart_s // 60 if self.itineraries.start else np.zeros(len(own))
            for minute in np.unique(minutes).tolist():
                some = own[minutes == minute]
                ends = self._origins.take(some), self._stops.take(some)
                found = roads.obstacles(
                    *ends, 60 * minute if self.itineraries.start else None, self.itineraries.leg[some] == 0
                )
                told |= {trip: each.text for trip, each in zip(some.tolist(), found, strict=True) if each}
        return told

    def _snapped(self, trips: Trips) -> tuple[Places, Places, Bools]:
        itineraries = self.itineraries
        origins, stops = (
            Places(np.full(len(itineraries.leg), -1, np.int32), np.zeros(len(itineraries.leg))) for _ in range(2)
        )
        off_m = np.zeros(len(itineraries.leg))
        for profile, roads in self._maps.items():
            own = np.flatnonzero(itineraries.profile == profile)
            lat, lon = trips.destination_lat[own], trips.destination_lon[own]
            (stops.edge[own], stops.offset_m[own]), off_m[own] = roads.snap_stops(
                lat, lon, OFF_MAP_M, itineraries.curb[own]
            )
            own = own[itineraries.leg[own] == 0]
            lat, lon = trips.origin_lat[own], trips.origin_lon[own]
            origins.edge[own], origins.offset_m[own] = roads.snap_starts(lat, lon, OFF_MAP_M)[0]
        return origins, stops, is_at_kerb(itineraries.curb, off_m)

    def _fastest(self, depart_s: Floats, max_stretch: float) -> Fastest:
        itineraries = self.itineraries
        network = self.metric.network
        goes_on = itineraries.goes_on
        first = np.flatnonzero(itineraries.leg == 0)
        late_s = np.zeros(len(depart_s))
        may_vary = np.ones(len(depart_s), bool)

        def search(trips: Ints, queries: Queries, leaves_s: Floats) -> tuple[Navigation, Floats]:
            depart_s[trips] = leaves_s
            self._origins.edge[trips], self._origins.offset_m[trips] = queries.source_link[:, 0], queries.source_m[:, 0]
            found = Navigation.none(len(trips))
            arrive_s = np.zeros(len(trips))
            for navigator, which in self.groups(trips, leaves_s):
                own = trips[which]
                asked = queries.take(which)
                asked.source_link[~navigator.metric.permissions.may_enter[asked.source_link[:, 1]], 1] = -1
                legs = navigator.answer(asked, self._zero_s + depart_s[own])
                found = found.replace(which, legs)
                table = schedule(navigator.metric, legs.routes, depart_s[own])
                arrive_s[which] = table.arrive_s
                for trip in own[(late_s[own] > 0) & self._blocked(navigator, table, late_s[own], legs.escape)].tolist():
                    may_vary[trip - itineraries.leg[trip] : trip] = False
                onward = goes_on[own] & legs.routes.found
                late_s[own[onward] + 1] = late_s[own[onward]] + (max_stretch - 1) * table.duration_s[onward]
            return found, arrive_s

        starts = both_sides(network, self._origins.take(first), True)
        stops = StopLists(np.append(first, len(depart_s)), self._stops, self._at_kerb, itineraries.dwell_s)
        calling = np.flatnonzero(goes_on[first])
        for navigator, which in self.groups(first[calling], depart_s[first[calling]]):
            legs, theirs = stops.take(calling[which])
            chosen = choose_sides(navigator.metric, starts.take(calling[which]), theirs)
            self._stops.edge[legs], self._stops.offset_m[legs] = chosen.places
        found = route_legs(network, starts, stops, depart_s[first], search)
        return Fastest(found, depart_s, late_s, may_vary & (found.escape == 0))

    def _blocked(self, navigator: Navigator, table: Timetable, late_s: Floats, skip: Ints | None = None) -> Bools:
        shift_s = self._zero_s + late_s
        leave_s = table.leave_s + np.repeat(shift_s, np.diff(table.routes.first))
        return navigator.blocked(Timetable(table.routes, table.depart_s + shift_s, leave_s), skip)


def _binding(rules: Sequence[RoadRule], itineraries: Itineraries, profile: int) -> list[RoadRule]:
    name = itineraries.names[profile] if profile < len(itineraries.names) else ""
    return [rule for rule in rules if rule.binds(name, itineraries.profiles[profile])]
