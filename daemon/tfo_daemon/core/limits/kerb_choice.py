"""Which kerb each leg ends at, and at which of its places a stop costs the fleet least. Nothing here changes a trip."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints, offsets
from tfo.network.graph import Places
from tfo.optimize.queues import NO_KERB, USUAL_DWELL_S, Calls, choose_kerbs, waits_s
from tfo.routing.caps import LimitMap
from tfo.routing.search.fastest import fastest_routes
from tfo.routing.snapping import OFF_MAP_M, is_at_kerb
from tfo.routing.timetable import extra_cost_s, schedule
from tfo_daemon.core.dispatch.refusals import navigators_for
from tfo_daemon.core.fleet.assignments import OK
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.limits.legs import FIRST_LEG, Legs
from tfo_daemon.core.traffic.road_state import RoadState, groups
from tfo_daemon.protocol.messages import Stop

NO_STOP = -1  # the row of a plain destination


class KerbTuning(NamedTuple):
    dwell_s: float = USUAL_DWELL_S
    overstay_s: float = 10.0  # the least that a vehicle that has outstayed its dwell is expected to stay on
    overstay_share: float = 0.5  # of the time by which it has
    switch_price_s: float = 60.0  # what changing a place that the rider may have been told must gain
    settled_s: float = 45.0  # so soon before its arrival, a stop's place no longer changes
    standing_mps: float = 1.0
    stops_a_review: int = 512  # whose places are weighed again, the soonest first


KERB_TUNING = KerbTuning()


class _Option(NamedTuple):
    stop: int  # an index into those that are being chosen for
    choice: int  # 0 is the stop's own place, and the rest are its alternatives
    lat: float
    lon: float
    penalty_s: float


class StopMove(NamedTuple):
    """A stop that should be served at another of its places."""

    slot: int
    row: int
    choice: int  # as in `_Option`
    place: Places
    at_kerb: Bools
    kerb: int  # at the stop's own place
    diverted: int  # 1 if the stop leaves its own place, -1 if it goes back, and otherwise 0
    added_s: float  # in driving and penalties


class KerbChooser:
    def __init__(self, kerbs: LimitMap, fleet: Fleet, tuning: KerbTuning = KERB_TUNING) -> None:
        self.kerbs = kerbs
        self._fleet = fleet
        self._tuning = tuning

    def choose(
        self, roads: RoadState, slots: Ints, calls_but: Callable[[set[int]], Calls], now_s: float
    ) -> list[StopMove]:
        """For these vehicles' stops with alternatives. `calls_but` gives all calls but those of some stops."""
        fleet = self._fleet
        stops = fleet.stops
        legs = Legs.of(roads, fleet, slots)
        row = self.rows_of(legs)
        which = np.flatnonzero([bool(stops.named[each].alternatives) for each in row.tolist()])
        legs, row = legs.take(which), row[which]
        options = [option for stop, each in enumerate(row.tolist()) for option in _options(stop, stops.named[each])]
        if not options:
            return []
        stop, choice, lat, lon, penalty_s = map(np.array, zip(*options, strict=True))
        places, at_kerb = self._snap(roads, row[stop], lat, lon)
        arrive_s, cost_s = self._drives(roads, legs.take(stop), row[stop], places, at_kerb)
        kerb = self.kerbs.smallest_at(places, legs.kind[stop], arrive_s)
        first = offsets(np.bincount(stop))
        is_told = np.array([fleet.promise_of(each).at_s is not None for each in row.tolist()])
        held = first[:-1] + stops["choice"][row]
        is_held = np.isin(np.arange(len(stop)), held)
        is_settled = (legs.table.arrive_s < now_s + self._tuning.settled_s) | fleet.trips["holds_route"][legs.slot]
        is_settled = (is_settled & is_told) | fleet.trips["emergency"][legs.slot]
        # Alternatives are for a kerb with a limit. Without one, a stop goes back to its own place.
        is_open = np.isfinite(cost_s) & ~is_settled[stop] & ((kerb[first[:-1]] >= 0)[stop] | (choice == 0))
        offered = np.flatnonzero(is_open | is_held)
        cost_s = np.nan_to_num(cost_s, posinf=1e6) + penalty_s
        price_s = cost_s + self._tuning.switch_price_s * (~is_held & is_told[stop])

        others = calls_but(set(row.tolist()))
        dwell_s = np.array([self.dwell_s(each) for each in row.tolist()])[stop]
        arrive_s = np.where(np.isfinite(arrive_s), np.maximum(arrive_s, now_s), now_s)
        calls = Calls(*map(np.append, (kerb[offered], arrive_s[offered], dwell_s[offered]), others))
        fixed = len(offered) + np.arange(len(others.kerb))
        chosen = choose_kerbs(
            calls,
            self.kerbs.capacity,
            np.append(offsets(np.bincount(stop[offered])), fixed + 1),
            np.append(price_s[offered], np.zeros(len(fixed))),
            np.append(np.searchsorted(offered, held), fixed),
        )
        chosen = offered[chosen[: len(row)]]
        return [
            StopMove(
                slot=legs.slot.item(index),
                row=row.item(index),
                choice=choice.item(new),
                place=places.take(np.array([new])),
                at_kerb=at_kerb[[new]],
                kerb=kerb.item(own),
                diverted=(new != own) - (old != own),
                added_s=float(cost_s[new] - cost_s[old]),
            )
            for index, (old, new, own) in enumerate(zip(held.tolist(), chosen.tolist(), first.tolist(), strict=False))
            if old != new
        ]

    def price(self, roads: RoadState, now_s: float) -> tuple[int, float]:
        """How many stops these kerbs would move, and the seconds of driving and waiting that they would add."""
        legs, row, kerb = self.legs_to_kerbs(roads, self._fleet.routed())
        which = np.flatnonzero(kerb >= 0)
        row = row[which]
        dwell_s = np.array([self.dwell_s(each) for each in row.tolist()])
        calls = Calls(kerb[which], legs.table.arrive_s[which], dwell_s)

        def calls_but(rows: set[int]) -> Calls:
            return Calls(*(column[~np.isin(row, list(rows))] for column in calls))

        moves = [each for each in self.choose(roads, np.unique(legs.slot[which]), calls_but, now_s) if each.kerb >= 0]
        waited_s = waits_s(calls_but({each.row for each in moves}), self.kerbs.capacity).sum()
        return len(moves), float(waited_s) + sum(each.added_s for each in moves)

    def rows_of(self, legs: Legs) -> Ints:
        """The stop that each leg leads to."""
        return np.where(legs.row == FIRST_LEG, self._fleet.stop_progress["stop"][legs.slot], legs.row)

    def legs_to_kerbs(self, roads: RoadState, slots: Ints) -> tuple[Legs, Ints, Ints]:
        """The legs of those of the vehicles that may call at a kerb, with the stop and the kerb of each."""
        fleet = self._fleet
        slots = slots[fleet.held.has_route(slots)]
        last_link = fleet.held.links[fleet.held["stop"][slots] - 1]
        legs = Legs.of(roads, fleet, slots[self.kerbs.on_link[last_link] | fleet.stop_progress["goes_on"][slots]])
        kerb = self.kerbs.smallest_at(legs.table.routes.ends(self.kerbs.network), legs.kind, legs.table.arrive_s)
        status = fleet.assignments["status"][legs.slot]
        status[legs.row != FIRST_LEG] = fleet.stops["status"][legs.row[legs.row != FIRST_LEG]]
        return legs, self.rows_of(legs), np.where(status == OK, kerb, NO_KERB)

    def dwell_s(self, row: int) -> float:
        dwell_s = None if row == NO_STOP else self._fleet.stops.named[row].dwell_s
        return self._tuning.dwell_s if dwell_s is None else dwell_s

    def _snap(self, roads: RoadState, rows: Ints, lat: Floats, lon: Floats) -> tuple[Places, Bools]:
        fleet = self._fleet
        places = Places(np.full(len(rows), -1, np.int32), np.zeros(len(rows)))
        off_m = np.zeros(len(rows))
        curb = fleet.stops["curb"][rows]
        for number, which in groups(fleet.leg_profiles(rows)):
            found, off_m[which] = roads.profiles.map_of(number).snap_stops(
                lat[which], lon[which], OFF_MAP_M, curb[which]
            )
            places.edge[which], places.offset_m[which] = found
        return places, is_at_kerb(curb, off_m)

    def _drives(
        self, roads: RoadState, legs: Legs, rows: Ints, places: Places, at_kerb: Bools
    ) -> tuple[Floats, Floats]:
        """When each leg would arrive at another place, and the cost of driving there and on to the following stop."""
        fleet = self._fleet
        routes = legs.table.routes
        origins = Places(routes.links[routes.first[:-1]], routes.start_m)
        either_way = (legs.row == FIRST_LEG) & ~fleet.locations["direction_known"][legs.slot]
        following = fleet.stops["next"][rows]
        arrive_s, cost_s = np.full((2, len(rows)), np.inf)
        for navigator, which in navigators_for(roads, fleet, legs.slot, legs.kind):
            metric = navigator.metric
            which = which[places.edge[which] >= 0]
            queries = metric.queries(origins.take(which), places.take(which), either_way[which], ~at_kerb[which])
            there = schedule(metric, fastest_routes(metric, queries), legs.table.depart_s[which])
            found = np.flatnonzero(there.routes.found & ~navigator.blocked(there))
            there, which = there.take(found), which[found]
            arrive_s[which] = there.arrive_s
            cost_s[which] = there.duration_s + extra_cost_s(metric, there.routes)
            places.edge[which], places.offset_m[which] = there.routes.ends(metric.network)
            going = np.flatnonzero((following[which] >= 0) & (fleet.stops["edge"][following[which]] >= 0))
            queries = metric.queries(places.take(which[going]), fleet.stops.places(following[which[going]]))
            onward = schedule(metric, fastest_routes(metric, queries), there.arrive_s[going])
            cost_s[which[going]] += onward.duration_s + extra_cost_s(metric, onward.routes)
        return arrive_s, cost_s


def _options(index: int, stop: Stop) -> list[_Option]:
    others = enumerate(stop.alternatives or (), start=1)
    return [
        _Option(index, 0, stop.lat, stop.lon, 0.0),
        *(_Option(index, choice, each.lat, each.lon, each.penalty_s) for choice, each in others),
    ]
