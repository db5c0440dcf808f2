"""Keeping the caps: counting the vehicles that have entered, booking those that will, and sending others round."""

import bisect
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Ints
from tfo.optimize.diversions import Detours, Diversion, divert
from tfo.optimize.places import NO_ROUTE, Claims, Crowding, peak_loads
from tfo.routing.caps import SAME_VISIT_S, Bypasses, CapEntries, LimitMap, Visits
from tfo.routing.routes import Routes
from tfo.routing.timetable import Timetable
from tfo_daemon.core.dispatch.refusals import navigators_for
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.limits.cap_state import CAP_TUNING, Bookings, CapState, CapTuning
from tfo_daemon.core.limits.demand import Demand
from tfo_daemon.core.limits.ledger import LimitLedger
from tfo_daemon.core.limits.legs import FIRST_LEG, Freedom, Legs
from tfo_daemon.core.parameters import Stability
from tfo_daemon.core.traffic.road_state import RoadState


class _Diverted(NamedTuple):
    cap: str
    trip: int  # its number


class CapKeeper:
    def __init__(
        self, caps: LimitMap, fleet: Fleet, ledger: LimitLedger, stability: Stability, tuning: CapTuning = CAP_TUNING
    ) -> None:
        self._fleet = fleet
        self._ledger = ledger
        self._stability = stability
        self._tuning = tuning
        self._inside: dict[tuple[str, str], float] = {}  # when each vehicle was last seen in each cap
        self._diverted: dict[tuple[int, int], _Diverted] = {}  # by slot and row
        self._tried_s: dict[int, float] = {}  # by trip number
        self._demand: dict[str, Demand] = {}  # by cap
        self._roads: RoadState | None = None
        self.is_due = False  # a cap may be exceeded, and `relieve` should not wait for the next cycle
        self.set_caps(caps)

    def set_caps(self, caps: LimitMap) -> None:
        self.caps = caps
        self._numbers = {each.name: number for number, each in enumerate(caps.limits)}
        self._bypasses = Bypasses(caps)
        self._demand = {name: each for name, each in self._demand.items() if name in self._numbers}
        self._worth_s = np.zeros(len(caps))
        nothing = np.empty(0, np.int64)
        self._booked = Bookings(nothing, nothing, nothing, np.empty(0))
        self._passed: Claims | None = None
        self._visits: Visits | None = None
        self._tried_s = {}
        for name in self._numbers:
            for at_s, vehicle_id in reversed(self._ledger.accounts[name].entries):
                self._inside.setdefault((vehicle_id, name), at_s)

    def state(self, now_s: float) -> CapState:
        if self._passed is None:
            entries = [self._ledger.accounts[each.name].entries for each in self.caps.limits]
            limit = np.repeat(np.arange(len(entries)), list(map(len, entries)))
            at_s = np.array([at_s for theirs in entries for at_s, _ in theirs])
            self._passed = Claims.of(self.caps, CapEntries(np.full(len(limit), NO_ROUTE), limit, at_s))
        passed = self._passed.take(self._passed.to_s > now_s)
        return CapState(
            self.caps,
            now_s,
            passed,
            self._booked,
            self._recent_visits(),
            np.empty(0, np.int64),
            self._worth_s,
            self._tuning,
        )

    def state_for_cycle(self, now_s: float) -> CapState:
        wanted = {self._numbers[each.cap] for each in self._diverted.values() if each.cap in self._numbers}
        return self.state(now_s)._replace(wanted=np.array(sorted(wanted), np.int64))

    def loads(self, now_s: float) -> tuple[Ints, Ints]:
        """For each cap, the entries in its last period, and the most in any period if the booked vehicles come."""
        state = self.state(now_s)
        entries = state.booked.entries
        coming = Claims.of(self.caps, entries._replace(at_s=np.maximum(entries.at_s, now_s)))
        count = len(self.caps)
        return np.bincount(state.passed.limit, minlength=count), peak_loads(Claims.join(state.passed, coming), count)

    def note_ways(self, slots: Ints, table: Timetable) -> None:
        """Count the entries on the ways that these vehicles have just driven, whether or not they were sent there."""
        fleet = self._fleet
        caps = self.caps
        if not len(slots) or not len((touches := caps.touches(table)).route):
            return
        entries = caps.entries_of(touches, table.depart_s, fleet.kinds(slots), slots, self._recent_visits())
        for slot, limit, left_s in zip(
            slots[touches.route].tolist(), touches.limit.tolist(), touches.to_s.tolist(), strict=True
        ):
            self._inside[fleet.ids[slot], caps.limits[limit].name] = left_s
        self._visits = None
        for slot, limit, at_s in zip(
            slots[entries.route].tolist(), entries.limit.tolist(), entries.at_s.tolist(), strict=True
        ):
            self._count(limit, fleet.ids[slot], at_s)
        booked = self._booked
        entered = slots[entries.route] * len(caps) + entries.limit
        key = np.where(booked.row == FIRST_LEG, booked.slot * len(caps) + booked.limit, -1)
        self.is_due |= not np.isin(entered, key).all()
        self._booked = booked.take(~np.isin(key, entered))

    def book(self, roads: RoadState, slots: Ints) -> None:
        """Note the entries of these vehicles' routes, in place of those that they had."""
        self._book(slots, self._legs(roads, slots))

    def admit(self, roads: RoadState, slots: Ints, now_s: float, *, later: bool) -> Bools:
        """Send round the full caps those of these vehicles' new routes that find no place. Returns whose changed.

        It looks at their first legs, or at the `later` ones. No other vehicle loses its place here.
        """
        legs = self._legs(roads, slots, later=later)
        legs = legs.take(np.flatnonzero((legs.row != FIRST_LEG) == later))
        if not len(legs.slot):
            return np.zeros(len(slots), bool)
        state = self.state(now_s)
        is_replaced = np.isin(state.booked.slot, slots) & ((state.booked.row != FIRST_LEG) | (not later))
        changed = self._divert(roads, state, legs, is_replaced, is_told=False)
        self._book(slots, self._legs(roads, slots, later=later))
        self.is_due = self.is_due or bool(np.isin(self._booked.slot[self._crowded(now_s)], slots).any())
        return np.isin(slots, list(changed))

    def relieve(self, roads: RoadState, now_s: float) -> dict[int, list[str]]:
        """Where a cap would be exceeded, divert the vehicles that lose least by it. Returns them, with their caps."""
        self.is_due = False
        fleet = self._fleet
        crowded = self._booked.take(self._crowded(now_s))
        if not len(crowded.slot):
            return {}
        slots = np.array(list(dict.fromkeys(crowded.slot[np.argsort(crowded.at_s, kind="stable")].tolist())))
        trips = fleet.trips["number"][slots].tolist()
        is_due = np.array([self._tried_s.get(trip, -np.inf) <= now_s - self._tuning.retry_s for trip in trips])
        slots = slots[is_due & ~fleet.locations.awaited(slots)][: self._tuning.legs_a_review]
        state = self.state(now_s)
        legs = self._legs(roads, slots)
        causes = self._divert(roads, state, legs, np.isin(state.booked.slot, slots), is_told=True)
        self.book(roads, slots)
        # Those of a cap that is still exceeded have no way round.
        stuck = np.intersect1d(self._booked.slot[self._crowded(now_s)], slots)
        self._tried_s |= dict.fromkeys(fleet.trips["number"][stuck].tolist(), now_s)
        return causes

    def review(self, roads: RoadState, now_s: float) -> None:
        """Book every route again at the present travel times, and forget what is over."""
        fleet = self._fleet
        self._inside = {
            (vehicle_id, name): left_s
            for (vehicle_id, name), left_s in self._inside.items()
            if vehicle_id in fleet.slots and left_s >= fleet.locations["seen_s"][fleet.slots[vehicle_id]] - SAME_VISIT_S
        }
        self._visits = None
        self._tried_s = {trip: at_s for trip, at_s in self._tried_s.items() if 0 <= now_s - at_s < self._tuning.retry_s}
        numbers, under_way = fleet.trips["number"], fleet.trips.under_way()
        self._diverted = {
            key: each for key, each in self._diverted.items() if under_way[key[0]] and numbers[key[0]] == each.trip
        }
        for cap in self.caps.limits:
            if cap.name not in self._demand:
                self._demand[cap.name] = Demand(now_s)
        self._worth_s = np.array([self._demand[cap.name].worth_s(cap, now_s) for cap in self.caps.limits])
        everyone = np.arange(len(fleet.ids))
        self._book(everyone, self._legs(roads, everyone))

    def allow(self, roads: RoadState, slots: Ints, routes: Routes, now_s: float) -> Bools:
        """Which of a cycle's switches find a place in each cap that they would newly enter, and count their cost."""
        fleet = self._fleet
        caps = self.caps
        state = self.state(now_s)
        allowed = np.ones(len(slots), bool)
        passing = np.union1d(caps.passing(routes), np.flatnonzero(np.isin(slots, state.booked.slot)))
        if not len(passing):
            return allowed
        slots = slots[passing]
        kind, depart_s = fleet.kinds(slots), fleet.depart_s(slots)
        new, old = (roads.schedule(each, depart_s, kind) for each in (routes.take(passing), fleet.routes(slots)))
        entries = caps.entries(new, kind, slots, state.visits)
        claims = state.claims(entries, True)
        held = state.booked.take(state.first_legs_of(slots))
        held_key, new_key = held.slot * len(caps) + held.limit, slots[entries.route] * len(caps) + entries.limit
        is_added = ~np.isin(new_key, held_key)
        goes = np.ones(len(slots), bool)
        while True:  # A vehicle that is refused keeps the places that it had, which another may have counted on.
            counts = goes[claims.route]
            both = Claims.join(claims.take(counts), state.fixed_claims(state.first_legs_of(slots[goes])))
            is_crowded = Crowding.of(both, caps.capacity).is_crowded[: np.count_nonzero(counts)]
            if not len(refused := claims.route[counts][is_crowded & is_added[counts]]):
                break
            goes[refused] = False
        added_s = dict(zip(slots[goes].tolist(), (new.duration_s - old.duration_s)[goes].tolist(), strict=True))
        for slot, limit in zip(slots[entries.route[is_added]].tolist(), entries.limit[is_added].tolist(), strict=True):
            if (
                slot in added_s
                and (was := self._diverted.get((slot, FIRST_LEG)))
                and was.cap == caps.limits[limit].name
            ):
                del self._diverted[slot, FIRST_LEG]
                account = self._ledger.edit(was.cap)
                account.diverted = max(account.diverted - 1, 0)
                account.added_s = max(account.added_s + added_s[slot], 0.0)
        given_up = held.take(~np.isin(held_key, new_key) & np.isin(held.limit, entries.limit[is_added]))
        for slot, limit in zip(given_up.slot.tolist(), given_up.limit.tolist(), strict=True):
            if slot in added_s:
                self._note_diverted(slot, FIRST_LEG, limit, added_s[slot])
        allowed[passing] = goes
        return allowed

    def price(self, roads: RoadState, now_s: float) -> tuple[int, float]:
        """How many of the fleet's trips these caps would send round, and the seconds that would add."""
        legs = self._legs(roads, self._fleet.routed())
        state = self.state(now_s)
        detours = self._find_detours(roads, state, legs, np.ones(len(state.booked.slot), bool), is_told=True)[1].detours
        return len(np.unique(legs.slot[detours.leg])), float(np.maximum(detours.added_s, 0).sum())

    def _legs(self, roads: RoadState, slots: Ints, *, later: bool = True) -> Legs:
        """Those that use a cap's roads."""
        fleet = self._fleet
        slots = slots[fleet.held.has_route(slots)]
        may_pass = fleet.stop_progress["goes_on"][slots] & later
        may_pass[self.caps.passing(fleet.routes(slots))] = True
        legs = Legs.of(roads, fleet, slots[may_pass], later=later)
        return legs.take(self.caps.passing(legs.table.routes)) if len(legs.slot) > may_pass.sum() else legs

    def _book(self, slots: Ints, legs: Legs) -> None:
        kept = self._booked.take(~np.isin(self._booked.slot, slots))
        if len(legs.slot):
            leg, limit, at_s = self.caps.entries(legs.table, legs.kind, legs.slot, self._recent_visits())
            kept = Bookings(*map(np.append, kept, (legs.slot[leg], legs.row[leg], limit, at_s)))
        self._booked = kept

    def _crowded(self, now_s: float) -> Bools:
        """By booking."""
        claims = self.state(now_s).fixed_claims(np.zeros(len(self._booked.slot), bool))
        return Crowding.of(claims, self.caps.capacity).is_crowded[len(claims.route) - len(self._booked.slot) :]

    def _divert(
        self, roads: RoadState, state: CapState, legs: Legs, is_replaced: Bools, *, is_told: bool
    ) -> dict[int, list[str]]:
        freedom, (detours, caps, wanted, detour_s) = self._find_detours(
            roads, state, legs, is_replaced, is_told=is_told
        )
        trips = self._fleet.trips["number"][legs.slot]
        columns = wanted.route, wanted.limit, wanted.from_s, detour_s
        for leg, limit, enters_s, lost_s in zip(*(column.tolist() for column in columns), strict=True):
            key = trips.item(leg), legs.row.item(leg)
            self._demand[self.caps.limits[limit].name].note(key, state.now_s, enters_s, lost_s)
        self._take_detours(legs, freedom, detours)
        causes: dict[int, list[str]] = {}
        for leg, limit, added_s in zip(detours.leg.tolist(), caps.tolist(), detours.added_s.tolist(), strict=True):
            self._note_diverted(legs.slot.item(leg), legs.row.item(leg), limit, added_s)
            causes.setdefault(legs.slot.item(leg), []).append(self.caps.limits[limit].name)
        return {slot: sorted(set(names)) for slot, names in causes.items()}

    def _find_detours(
        self, roads: RoadState, state: CapState, legs: Legs, is_replaced: Bools, *, is_told: bool
    ) -> tuple[Freedom, Diversion]:
        fleet = self._fleet
        if roads is not self._roads:
            self._roads = roads
            self._bypasses.forget()
        freedom = Freedom.of(roads, fleet, legs, self._stability, state.now_s, is_told=is_told)
        price_s = self._tuning.held_route_s * (fleet.trips["holds_route"][legs.slot] & is_told)
        price_s += self._stability.switch_price_s * np.isin(legs.slot, state.booked.slot)
        return freedom, divert(
            self._bypasses,
            legs.table,
            state.fixed_claims(is_replaced),
            freedom.grouping(legs.table, lambda leg: navigators_for(roads, fleet, legs.slot[leg], legs.kind[leg])),
            lambda table, leg: state.claims_of(table, legs.kind[leg], legs.slot[leg]),
            price_s,
            state.worth_s,
        )

    def _take_detours(self, legs: Legs, freedom: Freedom, detours: Detours) -> None:
        fleet = self._fleet
        routes = detours.table.routes
        escape = freedom.escape[detours.leg]
        is_first = legs.row[detours.leg] == FIRST_LEG
        first, later = np.flatnonzero(is_first), np.flatnonzero(~is_first)
        slots, rows = legs.slot[detours.leg[first]], legs.row[detours.leg[later]]
        fleet.set_routes(slots, routes.take(first), escape[first])
        fleet.assignments.note_choice(slots, "cap", np.maximum(detours.added_s[first], 0))
        fleet.stops.set_legs(rows, routes.take(later), fleet.stops["status"][rows], escape[later])

    def _note_diverted(self, slot: int, row: int, limit: int, added_s: float) -> None:
        """A leg that is routed again, and again goes round, counts once."""
        diverted = _Diverted(self.caps.limits[limit].name, int(self._fleet.trips["number"][slot]))
        if self._diverted.get((slot, row)) != diverted:
            self._diverted[slot, row] = diverted
            account = self._ledger.edit(diverted.cap)
            account.diverted += 1
            account.added_s += max(added_s, 0.0)

    def _count(self, limit: int, vehicle_id: str, at_s: float) -> None:
        cap = self.caps.limits[limit]
        account = self._ledger.edit(cap.name)
        entries = account.entries
        bisect.insort(entries, (round(at_s, 1), vehicle_id))
        del entries[: bisect.bisect_right(entries, entries[-1][0] - cap.per_s, key=lambda entry: entry[0])]
        account.vehicles += 1
        account.peak = max(account.peak, len(entries))
        account.over_limit += len(entries) > cap.max_vehicles
        self._passed = None

    def _recent_visits(self) -> Visits:
        if self._visits is None:
            slots, numbers = self._fleet.slots, self._numbers
            visits = {
                slots[vehicle_id] * len(numbers) + numbers[name]: left_s
                for (vehicle_id, name), left_s in self._inside.items()
                if vehicle_id in slots and name in numbers
            }
            self._visits = Visits(np.array(list(visits), np.int64), np.array(list(visits.values()), float))
        return self._visits
