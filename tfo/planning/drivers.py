"""The trips of an offline plan as their vehicles may drive them: each by its own profile, and at its own time."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from tfo.arrays import Bools, Floats, Ints
from tfo.errors import InputError
from tfo.network.graph import Places
from tfo.network.spans import Spans
from tfo.planning.itineraries import Itineraries
from tfo.planning.trips import Trips
from tfo.routing.metric import Metric, Queries
from tfo.routing.navigation import Navigation, Navigator, Outcome
from tfo.routing.profile_map import ProfileMap
from tfo.routing.routes import Routes
from tfo.routing.timetable import Timetable, schedule

OFF_MAP_M = 500.0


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
    ) -> None:
        self.metric = metric
        self.itineraries = itineraries
        start = itineraries.start
        self._zero_s = (
            start.replace(tzinfo=start.tzinfo or ZoneInfo(metric.network.time_zone)).timestamp() if start else 0.0
        )
        self._upcoming = [(spans, self._zero_s + start_s) for spans, start_s in upcoming]
        used = np.unique(itineraries.profile).tolist()
        self._maps = {each: ProfileMap(metric.network, itineraries.profiles[each]) for each in used}
        self._navigators: dict[tuple[int, float], Navigator] = {}
        self._origins, self._stops = self._snapped(trips)
        self.on_map = (self._stops.edge >= 0) & ((self._origins.edge >= 0) | (itineraries.leg > 0))
        if len(self.on_map) and not self.on_map.any():
            middle = metric.network.frame
            raise InputError(
                f"no trip lies on the map, whose middle is at {middle.lat:.4f},{middle.lon:.4f}: "
                "are latitude and longitude swapped?"
            )
        self.fastest = self._fastest(trips.depart_s.astype(float), max_stretch)

    def groups(self, trips: Ints, depart_s: Floats | None = None) -> Iterator[tuple[Navigator, Ints]]:
        """Each navigator that these trips need, with those of them that it is for."""
        depart_s = self.fastest.depart_s[trips] if depart_s is None else depart_s
        metric = self.metric
        for profile, roads in self._maps.items():
            own = np.flatnonzero(self.itineraries.profile[trips] == profile)
            spells_s = roads.spells_s(self._zero_s + depart_s[own]) if self.itineraries.start else np.zeros(len(own))
            for spell_s in np.unique(spells_s).tolist():
                if (profile, spell_s) not in self._navigators:
                    self._navigators[profile, spell_s] = roads.navigator(
                        spell_s if self.itineraries.start else None,
                        edge_s=metric.costs.edge_s,
                        closed=metric.closed,
                        upcoming=self._upcoming,
                    )
                yield self._navigators[profile, spell_s], own[spells_s == spell_s]

    def queries(self, metric: Metric, trips: Ints) -> Queries:
        """For other routes between the same ends as the fastest."""
        routes = self.fastest.found.routes.take(trips)
        origins = Places(routes.links[routes.first[:-1]], routes.start_m)
        either_side = ~self.itineraries.curb[trips] & ~self.itineraries.goes_on[trips]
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
        """For those of the trips that a rule keeps from their destination, which it is."""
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

    def _snapped(self, trips: Trips) -> tuple[Places, Places]:
        itineraries = self.itineraries
        origins, stops = (
            Places(np.full(len(itineraries.leg), -1, np.int32), np.zeros(len(itineraries.leg))) for _ in range(2)
        )
        for profile, roads in self._maps.items():
            own = np.flatnonzero(itineraries.profile == profile)
            lat, lon = trips.destination_lat[own], trips.destination_lon[own]
            stops.edge[own], stops.offset_m[own] = roads.snap_stops(lat, lon, OFF_MAP_M, itineraries.curb[own])[0]
            own = own[itineraries.leg[own] == 0]
            lat, lon = trips.origin_lat[own], trips.origin_lon[own]
            origins.edge[own], origins.offset_m[own] = roads.snap_starts(lat, lon, OFF_MAP_M)[0]
        return origins, stops

    def _fastest(self, depart_s: Floats, max_stretch: float) -> Fastest:
        """Leg after leg. A vehicle leaves a stop in the direction in which it came."""
        itineraries = self.itineraries
        goes_on = itineraries.goes_on
        found = Navigation.none(len(depart_s))
        late_s = np.zeros(len(depart_s))
        may_vary = np.ones(len(depart_s), bool)
        trips = np.flatnonzero(self.on_map & (itineraries.leg == 0))
        while len(trips):
            following = []
            for navigator, which in self.groups(trips, depart_s[trips]):
                own = trips[which]
                ends = self._origins.take(own), self._stops.take(own)
                legs = navigator.navigate(
                    *ends, itineraries.leg[own] == 0, self._zero_s + depart_s[own], ~itineraries.curb[own]
                )
                found = found.replace(own, legs)
                table = schedule(navigator.metric, legs.routes, depart_s[own])
                for trip in own[(late_s[own] > 0) & self._blocked(navigator, table, late_s[own], legs.escape)].tolist():
                    may_vary[trip - itineraries.leg[trip] : trip] = False
                onward = np.flatnonzero(goes_on[own] & (legs.outcome != Outcome.UNREACHABLE))
                before = own[onward]
                self._start_after(before + 1, legs.routes.take(onward))
                depart_s[before + 1] = table.arrive_s[onward] + itineraries.dwell_s[before]
                late_s[before + 1] = late_s[before] + (max_stretch - 1) * table.duration_s[onward]
                following.append(before + 1)
            trips = np.sort(np.concatenate(following))
            trips = trips[self.on_map[trips]]
        return Fastest(found, depart_s, late_s, may_vary & (found.escape == 0))

    def _start_after(self, trips: Ints, routes: Routes) -> None:
        self._origins.edge[trips] = routes.links[routes.first[1:] - 1]
        self._origins.offset_m[trips] = routes.end_m

    def _blocked(self, navigator: Navigator, table: Timetable, late_s: Floats, skip: Ints | None = None) -> Bools:
        shift_s = self._zero_s + late_s
        leave_s = table.leave_s + np.repeat(shift_s, np.diff(table.routes.first))
        return navigator.blocked(Timetable(table.routes, table.depart_s + shift_s, leave_s), skip)
