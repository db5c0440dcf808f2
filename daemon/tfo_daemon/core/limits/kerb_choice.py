"""Which kerb each leg ends at, and what each of a stop's places would cost. Nothing here changes a trip."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints, offsets
from tfo.network.graph import Places
from tfo.optimize.queues import NO_KERB, USUAL_DWELL_S, Calls, KerbChoice, waits_s
from tfo.routing.caps import LimitMap
from tfo.routing.metric import Metric
from tfo.routing.multi_stop import StopLists, both_sides, choose_sides, last_links
from tfo.routing.routes import Routes
from tfo.routing.search.fastest import fastest_routes
from tfo.routing.snapping import OFF_MAP_M, is_at_kerb
from tfo.routing.timetable import Timetable, extra_cost_s, schedule
from tfo_daemon.core.dispatch.refusals import navigators_for
from tfo_daemon.core.fleet.assignments import OK
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.fleet.frozen import fork
from tfo_daemon.core.limits.legs import FIRST_LEG, Freedom, Legs
from tfo_daemon.core.parameters import Stability
from tfo_daemon.core.traffic.road_state import RoadState, groups
from tfo_daemon.protocol.messages import Stop

NO_WAY_S = 1e6  # the cost of a stop's present place, if it cannot be reached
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
    kerb: str | None  # at the stop's own place
    diverted: int  # 1 if the stop leaves its own place, -1 if it goes back, and otherwise 0
    added_s: float  # in driving and penalties


class StopOptions(NamedTuple):
    """Stops that may move, each with the places that are open to it. Any thread may read it."""

    kerbs: LimitMap
    queues: KerbChoice  # Its calls are those of the options, and then all others.
    # By stop.
    slot: Ints
    row: Ints
    leg: Ints  # the number of its trip, or of the later leg to it
    own_kerb: Ints
    # By option.
    choice: Ints  # as in `_Option`
    places: Places
    at_kerb: Bools
    table: Timetable  # the fastest route there
    added_s: Floats  # in driving there and on to the following stop, and in penalties, beside the present place
    price_s: Floats  # what a move there must gain

    def cheapest_moves(self) -> list[StopMove]:
        """For a choice that cannot wait for a cycle."""
        return self.moves(self.queues.cheapest(self.added_s + self.price_s))

    def moves(self, chosen: Ints) -> list[StopMove]:
        """To those of these options that are not their stops' present places."""
        chosen = chosen[~np.isin(chosen, self.queues.held)]
        stops = np.searchsorted(self.queues.first, chosen, "right") - 1
        return [
            StopMove(
                slot=self.slot.item(stop),
                row=self.row.item(stop),
                choice=self.choice.item(new),
                place=self.places.take(np.array([new])),
                at_kerb=self.at_kerb[[new]],
                kerb=self.kerbs.limits[self.own_kerb[stop]].name if self.own_kerb[stop] >= 0 else None,
                diverted=bool(self.choice[new]) - bool(self.choice[self.queues.held[stop]]),
                added_s=self.added_s.item(new),
            )
            for stop, new in zip(stops.tolist(), chosen.tolist(), strict=True)
        ]


class KerbChooser:
    def __init__(self, kerbs: LimitMap, fleet: Fleet, stability: Stability, tuning: KerbTuning = KERB_TUNING) -> None:
        self.kerbs = kerbs
        self._fleet = fleet
        self._stability = stability
        self._tuning = tuning

    def options(
        self, roads: RoadState, slots: Ints, calls_but: Callable[[set[int]], Calls], now_s: float
    ) -> StopOptions | None:
        """Of these vehicles' stops with alternatives. `calls_but` gives all calls but those of some stops."""
        fleet = self._fleet
        stops = fleet.stops
        legs = Legs.of(roads, fleet, slots)
        row = self.rows_of(legs)
        is_told = np.array([fleet.promise_of(each).at_s is not None for each in row.tolist()], bool)
        is_settled = (legs.table.arrive_s < now_s + self._tuning.settled_s) | fleet.trips.keep_their_routes(legs.slot)
        is_settled = (is_settled & is_told) | fleet.trips["emergency"][legs.slot]
        has_others = np.array([bool(stops.named[each].alternatives) for each in row.tolist()], bool)
        if not len(which := np.flatnonzero(has_others & ~is_settled)):
            return None
        legs, row, is_told = legs.take(which), row[which], is_told[which]
        options = [option for stop, each in enumerate(row.tolist()) for option in _options(stop, stops.named[each])]
        stop, choice, lat, lon, penalty_s = map(np.array, zip(*options, strict=True))
        places, at_kerb = self._snap(roads, row[stop], lat, lon)
        each_leg = legs.take(stop)
        freedom = Freedom.of(roads, fleet, each_leg, self._stability, now_s, is_told=bool(is_told.all()))
        table, cost_s = self._drives(roads, each_leg, freedom, row[stop], places, at_kerb)
        own = offsets(np.bincount(stop))[:-1]
        held = own + stops["choice"][row]
        is_held = np.isin(np.arange(len(stop)), held)
        arrive_s = np.where(is_held | ~np.isfinite(cost_s), each_leg.table.arrive_s, table.arrive_s).clip(now_s)
        kerb = self.kerbs.smallest_at(places, each_leg.kind, arrive_s)
        # Alternatives are for a kerb with a limit. Without one, a stop goes back to its own place.
        is_open = np.isfinite(cost_s) & ((kerb[own] >= 0)[stop] | (choice == 0))
        offered = np.flatnonzero(is_open | is_held)
        cost_s = np.nan_to_num(cost_s, posinf=NO_WAY_S) + penalty_s
        dwell_s = np.array([self.dwell_s(each) for each in row.tolist()])[stop]
        calls = Calls(*map(np.append, Calls(kerb, arrive_s, dwell_s).take(offered), calls_but(set(row.tolist()))))
        first = offsets(np.bincount(stop[offered]))
        return StopOptions(
            kerbs=self.kerbs,
            queues=KerbChoice(calls, self.kerbs.capacity, first, np.searchsorted(offered, held)),
            slot=legs.slot,
            row=row,
            leg=np.where(legs.row == FIRST_LEG, fleet.trips["number"][legs.slot], stops["number"][row]),
            own_kerb=kerb[own],
            choice=choice[offered],
            places=places.take(offered),
            at_kerb=at_kerb[offered],
            table=table.take(offered),
            added_s=(cost_s - cost_s[held][stop])[offered],
            price_s=self._tuning.switch_price_s * (~is_held & is_told[stop])[offered],
        )

    def price(self, roads: RoadState, now_s: float) -> tuple[int, float]:
        """How many stops these kerbs would move, and the seconds of driving and waiting that they would add."""
        legs, row, kerb = self.legs_to_kerbs(roads, self._fleet.routed())
        which = np.flatnonzero(kerb >= 0)
        row = row[which]
        dwell_s = np.array([self.dwell_s(each) for each in row.tolist()])
        calls = Calls(kerb[which], legs.table.arrive_s[which], dwell_s)

        def calls_but(rows: set[int]) -> Calls:
            return calls.take(~np.isin(row, list(rows)))

        slots = np.unique(legs.slot[which][row != NO_STOP])
        options = self.options(roads, slots, calls_but, now_s)
        moves = [each for each in options.cheapest_moves() if each.kerb is not None] if options else []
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
        self, roads: RoadState, legs: Legs, freedom: Freedom, rows: Ints, places: Places, at_kerb: Bools
    ) -> tuple[Timetable, Floats]:
        """Each leg's route to another place, and the cost of driving there and on to the following stop.

        It puts each of the `places` on the side of its street that the route reaches.
        """
        fleet = self._fleet
        stops = fleet.stops
        lead, origins = fork(legs.table.routes, freedom.frozen)
        following = stops["next"][rows]
        goes_on = (following >= 0) & (stops["edge"][following] >= 0)
        cost_s = np.full(len(rows), np.inf)
        parts = [Timetable(Routes.none(1), np.zeros(1), np.empty(0))]
        source = np.zeros(len(rows), np.int64)
        for navigator, which in navigators_for(roads, fleet, legs.slot, legs.kind):
            metric = navigator.metric
            which = which[places.edge[which] >= 0]
            if len(going := which[goes_on[which]]):
                starts = both_sides(metric.network, origins.take(going), freedom.either_way[going])
                sides = self._best_sides(metric, starts, places.take(going), at_kerb[going], following[going])
                places.edge[going], places.offset_m[going] = sides
            either_side = ~(at_kerb | goes_on)[which]
            queries = metric.queries(origins.take(which), places.take(which), freedom.either_way[which], either_side)
            routes = fastest_routes(metric, queries).after(lead.take(which))
            there = schedule(metric, routes, legs.table.depart_s[which])
            found = np.flatnonzero(routes.found & ~navigator.blocked(there, freedom.escape[which]))
            there, which = there.take(found), which[found]
            source[which] = source.max() + 1 + np.arange(len(which))
            parts.append(there)
            cost_s[which] = there.duration_s + extra_cost_s(metric, there.routes)
            places.edge[which], places.offset_m[which] = there.routes.ends(metric.network)
            going = np.flatnonzero(goes_on[which])
            queries = metric.queries(last_links(there.routes).take(going), stops.places(following[which[going]]))
            onward = schedule(metric, fastest_routes(metric, queries), there.arrive_s[going])
            cost_s[which[going]] += onward.duration_s + extra_cost_s(metric, onward.routes)
        return Timetable.pick(parts, source), cost_s

    def _best_sides(self, metric: Metric, starts: Places, places: Places, at_kerb: Bools, following: Ints) -> Places:
        """The side of each place that the dispatcher would choose, on the way to the `following` stop."""
        stops = self._fleet.stops
        columns = zip((*places, at_kerb), (*stops.places(following), stops["at_kerb"][following]), strict=True)
        edge, offset_m, one_side = (np.column_stack(pair).ravel() for pair in columns)
        first = 2 * np.arange(len(following) + 1)
        lists = StopLists(first, Places(edge, offset_m), one_side, np.zeros(len(edge)))
        return choose_sides(metric, starts, lists).places.take(first[:-1])


def _options(index: int, stop: Stop) -> list[_Option]:
    others = enumerate(stop.alternatives or (), start=1)
    return [
        _Option(index, 0, stop.lat, stop.lon, 0.0),
        *(_Option(index, choice, each.lat, each.lon, each.penalty_s) for choice, each in others),
    ]
