"""Keeping the kerbs: who stands at each, how long the others will wait, and who goes to an alternative."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints, offsets
from tfo.network.graph import Places
from tfo.optimize.queues import NO_KERB, Calls, choose_kerbs, waits_s
from tfo.routing.caps import LimitMap
from tfo.routing.search.fastest import fastest_routes
from tfo.routing.snapping import OFF_MAP_M, is_at_kerb
from tfo.routing.timetable import extra_cost_s, schedule
from tfo_daemon.core.dispatch.refusals import navigators_for
from tfo_daemon.core.fleet.assignments import OK
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.fleet.stop_progress import DWELL_M
from tfo_daemon.core.fleet.trips import TripState
from tfo_daemon.core.limits.ledger import Ledger
from tfo_daemon.core.limits.legs import FIRST_LEG, Legs
from tfo_daemon.core.tracking.arrivals import edge_places
from tfo_daemon.core.traffic.road_state import RoadState, groups
from tfo_daemon.protocol.messages import Stop

NO_STOP = -1  # the row of a plain destination


class KerbTuning(NamedTuple):
    dwell_s: float = 60.0  # at a destination, or at a stop that gives none: about one pick-up
    overstay_s: float = 10.0  # the least that a vehicle that has outstayed its dwell is expected to stay on
    overstay_share: float = 0.5  # of the time by which it has
    switch_price_s: float = 60.0  # what changing a place that the rider may have been told must gain
    settled_s: float = 45.0  # so soon before its arrival, a stop's place no longer changes
    standing_mps: float = 1.0
    stops_a_review: int = 512  # whose places are weighed again, the soonest first


KERB_TUNING = KerbTuning()


class _Call(NamedTuple):
    row: int
    kerb: int
    arrive_s: float
    dwell_s: float


@dataclass
class _Standing:
    """A vehicle that has reached a kerb. It may still be waiting for a place."""

    kerb: str
    x: float
    y: float
    since_s: float
    dwell_s: float
    wait_s: float = 0.0


class _Option(NamedTuple):
    stop: int  # an index into those that are being chosen for
    choice: int  # 0 is the stop's own place, and the rest are its alternatives
    lat: float
    lon: float
    penalty_s: float


class KerbKeeper:
    def __init__(self, kerbs: LimitMap, fleet: Fleet, ledger: Ledger, tuning: KerbTuning = KERB_TUNING) -> None:
        self._fleet = fleet
        self._ledger = ledger
        self._tuning = tuning
        self._standing: dict[str, _Standing] = {}  # by vehicle id
        self.set_kerbs(kerbs)

    def set_kerbs(self, kerbs: LimitMap) -> None:
        self.kerbs = kerbs
        self._numbers = {each.name: number for number, each in enumerate(kerbs.limits)}
        self._standing = {name: each for name, each in self._standing.items() if each.kerb in self._numbers}
        self._calls: dict[int, list[_Call]] = {}  # by slot, in the order of its stops
        self._fleet.clear_queues(np.arange(len(self._fleet.ids)))

    def standing(self) -> Ints:
        """How many vehicles have reached each kerb and not left it."""
        return np.bincount([self._numbers[each.kerb] for each in self._standing.values()], minlength=len(self.kerbs))

    def note_reports(self, slots: Ints, now_s: float) -> None:
        """Find the vehicles that have come to a kerb or left one. Call it before they are given new routes."""
        fleet = self._fleet
        locations = fleet.locations
        for name, each in list(self._standing.items()):
            slot = fleet.slots.get(name)
            if slot is None or np.hypot(locations["x"][slot] - each.x, locations["y"][slot] - each.y) > DWELL_M:
                del self._standing[name]
        slots = slots[~fleet.trips.is_in(slots, TripState.DRIVING) & (locations["link"][slots] >= 0)]
        slots = slots[locations["seen_s"][slots] == now_s]
        here = edge_places(self.kerbs.network, fleet, slots)
        kerb = self._kerbs_at(here, fleet.kinds(slots), np.full(len(slots), now_s))
        is_candidate = (kerb >= 0) & (locations["speed_mps"][slots] < self._tuning.standing_mps)
        is_candidate |= np.isin(slots, list(self._calls))
        for slot, number in zip(slots[is_candidate].tolist(), kerb[is_candidate].tolist(), strict=True):
            served = self._take_served(slot)
            if served or (number >= 0 and fleet.ids[slot] not in self._standing and self._stands(slot)):
                self._arrive(slot, served.kerb if served else number, served, now_s)

    def book(self, roads: RoadState, slots: Ints, now_s: float) -> None:
        """Note these vehicles' calls at kerbs, and bring every vehicle's expected wait up to date."""
        fleet = self._fleet
        had_calls = [self._calls.pop(slot, None) for slot in slots.tolist()] if self._calls else []
        legs, row, kerb = self._legs_to_kerbs(roads, slots)
        arrive_s = np.maximum(legs.table.arrive_s, now_s)
        for leg in np.flatnonzero(kerb >= 0).tolist():
            call = _Call(row.item(leg), kerb.item(leg), arrive_s.item(leg), self._dwell_s(row.item(leg)))
            self._calls.setdefault(legs.slot.item(leg), []).append(call)
        fleet.clear_queues(slots)
        if any(had_calls) or (kerb >= 0).any():
            self._predict(now_s)

    def review(self, roads: RoadState, now_s: float) -> None:
        fleet = self._fleet
        for name, each in list(self._standing.items()):
            due_s = each.since_s + each.wait_s + each.dwell_s
            seen_s = fleet.locations["seen_s"][fleet.slots[name]] if name in fleet.slots else -np.inf
            if seen_s < due_s < now_s or seen_s < now_s - self._tuning.dwell_s > due_s:  # It no longer reports.
                del self._standing[name]
        self.book(roads, np.arange(len(fleet.ids)), now_s)

    def choosers(self) -> Ints:
        """The vehicles with a stop that is at a kerb and has alternatives, or that is at an alternative."""
        stops = self._fleet.stops
        due = sorted(
            (call.arrive_s, slot)
            for slot, calls in self._calls.items()
            for call in calls
            if call.row != NO_STOP and stops.named[call.row].alternatives
        )
        slots = [slot for _, slot in due] + stops["slot"][stops["choice"] > 0].tolist()
        return np.array(list(dict.fromkeys(slots))[: self._tuning.stops_a_review], np.int64)

    def choose_places(self, roads: RoadState, slots: Ints, now_s: float) -> dict[int, list[str]]:
        """Put the stops of these routed vehicles where they cost the fleet least.

        Returns the vehicles that now need another route, each with the kerbs that were the cause.
        """
        fleet = self._fleet
        stops = fleet.stops
        rows = stops.rows_from(fleet.stop_progress["stop"][slots]).tolist()
        slots = np.unique(stops["slot"][[row for row in rows if stops.named[row].alternatives]]).astype(np.int64)
        slots = slots[~fleet.locations.awaited(slots)]
        if not len(slots):
            return {}
        self.book(roads, slots, now_s)
        legs = Legs.of(roads, fleet, slots)
        row = self._rows_of(legs)
        which = np.flatnonzero([bool(stops.named[each].alternatives) for each in row.tolist()])
        legs, row = legs.take(which), row[which]
        options = [option for stop, each in enumerate(row.tolist()) for option in _options(stop, stops.named[each])]
        if not options:
            return {}
        stop, choice, lat, lon, penalty_s = map(np.array, zip(*options, strict=True))
        places, at_kerb = self._snap(roads, row[stop], lat, lon)
        arrive_s, cost_s = self._drives(roads, legs.take(stop), row[stop], places, at_kerb)
        kerb = self._kerbs_at(places, legs.kind[stop], arrive_s)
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

        others = self._all_calls(now_s, but=set(row.tolist()))[0]
        dwell_s = np.array([self._dwell_s(each) for each in row.tolist()])[stop]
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

        causes: dict[int, list[str]] = {}
        for index, (old, new, own) in enumerate(zip(held.tolist(), chosen.tolist(), first.tolist(), strict=False)):
            name = self.kerbs.limits[kerb[own]].name if kerb[own] >= 0 else None
            if name and old != new:
                account = self._ledger.edit(name)
                account.diverted = max(account.diverted + (new != own) - (old != own), 0)
                account.added_s = max(account.added_s + float(cost_s[new] - cost_s[old]), 0.0)
            if old != new:
                fleet.choose_place(row.item(index), choice.item(new))
                stops.put_at(row[index : index + 1], places.take([new]), at_kerb[[new]])  # type: ignore[arg-type]
                causes.setdefault(legs.slot.item(index), []).extend([name] if name else [])
        moved = np.array(list(causes), np.int64)
        fleet.aim_at_next_stop(moved)
        fleet.trips.renumber(moved)
        return causes

    def _rows_of(self, legs: Legs) -> Ints:
        """The stop that each leg leads to."""
        return np.where(legs.row == FIRST_LEG, self._fleet.stop_progress["stop"][legs.slot], legs.row)

    def _legs_to_kerbs(self, roads: RoadState, slots: Ints) -> tuple[Legs, Ints, Ints]:
        """The legs of those of the vehicles that may call at a kerb, with the stop and the kerb of each."""
        fleet = self._fleet
        slots = slots[fleet.held.has_route(slots)]
        last_link = fleet.held.links[fleet.held["stop"][slots] - 1]
        legs = Legs.of(roads, fleet, slots[self.kerbs.on_link[last_link] | fleet.stop_progress["goes_on"][slots]])
        kerb = self._kerbs_at(legs.table.routes.ends(self.kerbs.network), legs.kind, legs.table.arrive_s)
        status = fleet.assignments["status"][legs.slot]
        status[legs.row != FIRST_LEG] = fleet.stops["status"][legs.row[legs.row != FIRST_LEG]]
        return legs, self._rows_of(legs), np.where(status == OK, kerb, NO_KERB)

    def _kerbs_at(self, places: Places, kind: Ints, time_s: Floats) -> Ints:
        """Of two kerbs at one place, the smaller counts."""
        place, kerb = self.kerbs.at(*places)
        binds = np.flatnonzero(self.kerbs.binds(kerb, kind[place], time_s[place]))
        binds = binds[np.argsort(-self.kerbs.capacity[kerb[binds]], kind="stable")]
        found = np.full(len(kind), NO_KERB)
        found[place[binds]] = kerb[binds]
        return found

    def _dwell_s(self, row: int) -> float:
        dwell_s = None if row == NO_STOP else self._fleet.stops.named[row].dwell_s
        return self._tuning.dwell_s if dwell_s is None else dwell_s

    def _stands(self, slot: int) -> bool:
        return bool(self._fleet.locations["speed_mps"][slot] < self._tuning.standing_mps)

    def _take_served(self, slot: int) -> _Call | None:
        """The call that a vehicle has just made, if it was at a kerb."""
        fleet = self._fleet
        calls = self._calls.get(slot)
        if not calls or fleet.trips.is_in(slot, TripState.CANCELLED):
            return None
        if calls[0].row in fleet.stops.chain(int(fleet.stop_progress["stop"][slot])):
            return None
        served = calls.pop(0)
        if not calls:
            del self._calls[slot]
        edge, offset_m = edge_places(self.kerbs.network, fleet, np.array([slot]))
        is_there = served.kerb in self.kerbs.at(edge, offset_m, DWELL_M)[1] or fleet.stop_progress["dwelling"][slot]
        return served if is_there or fleet.trips.is_in(slot, TripState.ARRIVED) else None

    def _arrive(self, slot: int, number: int, served: _Call | None, now_s: float) -> None:
        fleet = self._fleet
        kerb = self.kerbs.limits[number]
        leaves_s = fleet.stop_progress["leaves_s"].item(slot)
        dwell_s = served.dwell_s if served else leaves_s - now_s if leaves_s > now_s else self._tuning.dwell_s
        x, y = fleet.locations["x"].item(slot), fleet.locations["y"].item(slot)
        self._standing[fleet.ids[slot]] = standing = _Standing(kerb.name, x, y, now_s, dwell_s)
        self._predict(now_s)
        if not served:
            return
        fleet.stop_progress.prolong(slot, standing.wait_s)
        account = self._ledger.edit(kerb.name)
        account.vehicles += 1
        account.peak = max(account.peak, int(self.standing()[number]))
        account.over_limit += standing.wait_s > 0
        account.waited_s += standing.wait_s

    def _all_calls(self, now_s: float, but: set[int]) -> tuple[Calls, list[tuple[int, int]]]:
        """Of the vehicles that stand at kerbs and then of those to come, with the slot and the row of each of those."""
        tuning = self._tuning
        calls = []
        for each in self._standing.values():
            over_s = now_s - each.since_s - each.wait_s - each.dwell_s
            longer_s = over_s + max(tuning.overstay_s, tuning.overstay_share * over_s) if over_s > 0 else 0.0
            start_s = min(each.since_s + each.wait_s, now_s - 1e-3)  # before any that has yet to arrive
            calls.append((self._numbers[each.kerb], start_s, each.dwell_s + longer_s))
        coming = [(slot, call) for slot, theirs in self._calls.items() for call in theirs if call.row not in but]
        calls += [(call.kerb, max(call.arrive_s, now_s), call.dwell_s) for _, call in coming]
        kerb, arrive_s, dwell_s = np.array(calls, float).reshape(-1, 3).T
        return Calls(kerb.astype(np.int64), arrive_s, dwell_s), [(slot, call.row) for slot, call in coming]

    def _predict(self, now_s: float) -> None:
        calls, coming = self._all_calls(now_s, set())
        wait_s = waits_s(calls, self.kerbs.capacity)
        for each, start_s, longer_s in zip(
            self._standing.values(), calls.arrive_s.tolist(), wait_s.tolist(), strict=False
        ):
            if each.since_s + each.wait_s >= now_s:
                each.wait_s = max(start_s + longer_s - each.since_s, 0.0)
        slots, rows = np.array(coming, np.int64).reshape(-1, 2).T
        self._fleet.set_queues(slots, rows, wait_s[len(self._standing) :])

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
