"""Keeping the kerbs: who stands at each, how long the others will wait, and who goes to an alternative."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Ints
from tfo.optimize.queues import Calls, waits_s
from tfo.routing.caps import LimitMap
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.fleet.stop_progress import DWELL_M
from tfo_daemon.core.fleet.trips import TripState
from tfo_daemon.core.limits.kerb_choice import KERB_TUNING, NO_STOP, KerbChooser, KerbTuning, StopMove, StopOptions
from tfo_daemon.core.limits.ledger import LimitLedger
from tfo_daemon.core.parameters import Stability
from tfo_daemon.core.tracking.arrivals import edge_places
from tfo_daemon.core.traffic.road_state import RoadState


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


class KerbKeeper:
    def __init__(
        self, kerbs: LimitMap, fleet: Fleet, ledger: LimitLedger, stability: Stability, tuning: KerbTuning = KERB_TUNING
    ) -> None:
        self._fleet = fleet
        self._ledger = ledger
        self._stability = stability
        self._tuning = tuning
        self._standing: dict[str, _Standing] = {}  # by vehicle id
        self.set_kerbs(kerbs)

    def set_kerbs(self, kerbs: LimitMap) -> None:
        self.kerbs = kerbs
        self._chooser = KerbChooser(kerbs, self._fleet, self._stability, self._tuning)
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
        kerb = self.kerbs.smallest_at(here, fleet.kinds(slots), np.full(len(slots), now_s))
        is_candidate = (kerb >= 0) & (locations["speed_mps"][slots] < self._tuning.standing_mps)
        is_candidate |= np.isin(slots, list(self._calls))
        for slot, number in zip(slots[is_candidate].tolist(), kerb[is_candidate].tolist(), strict=True):
            served = self._take_served(slot)
            if served or (number >= 0 and fleet.ids[slot] not in self._standing and self._stands(slot)):
                self._arrive(slot, served.kerb if served else number, served, now_s)

    def book(self, roads: RoadState, slots: Ints, now_s: float) -> None:
        """Note these vehicles' calls at kerbs, and bring every vehicle's expected wait up to date."""
        fleet = self._fleet
        calling = slots[np.isin(slots, list(self._calls))] if self._calls else slots[:0]
        for slot in calling.tolist():
            del self._calls[slot]
        legs, row, kerb = self._chooser.legs_to_kerbs(roads, slots)
        arrive_s = np.maximum(legs.table.arrive_s, now_s)
        for leg in np.flatnonzero(kerb >= 0).tolist():
            call = _Call(row.item(leg), kerb.item(leg), arrive_s.item(leg), self._chooser.dwell_s(row.item(leg)))
            self._calls.setdefault(legs.slot.item(leg), []).append(call)
        fleet.clear_queues(slots)
        if len(calling) or (kerb >= 0).any():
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

    def options(self, roads: RoadState, slots: Ints, now_s: float) -> StopOptions | None:
        """The places that are open to these vehicles' stops, beside the calls that are booked."""
        slots = slots[~self._fleet.locations.awaited(slots)]
        if not len(slots):
            return None
        return self._chooser.options(roads, slots, lambda rows: self._all_calls(now_s, but=rows)[0], now_s)

    def choose_places(self, roads: RoadState, slots: Ints, now_s: float) -> dict[int, list[str]]:
        """At once put the stops of these routed vehicles where they cost the fleet least. Returns as `move_stops`."""
        fleet = self._fleet
        stops = fleet.stops
        rows = stops.rows_from(fleet.stop_progress["stop"][slots]).tolist()
        slots = np.unique(stops["slot"][[row for row in rows if stops.named[row].alternatives]]).astype(np.int64)
        if not len(slots):
            return {}
        self.book(roads, slots, now_s)
        options = self.options(roads, slots, now_s)
        return self.move_stops(options.cheapest_moves()) if options else {}

    def move_stops(self, moves: list[StopMove]) -> dict[int, list[str]]:
        """Returns the vehicles that now need another route, each with the kerbs that were the cause."""
        fleet = self._fleet
        causes: dict[int, list[str]] = {}
        for move in moves:
            names = causes.setdefault(move.slot, [])
            if move.kerb is not None:
                names.append(move.kerb)
                account = self._ledger.edit(move.kerb)
                account.diverted = max(account.diverted + move.diverted, 0)
                account.added_s = max(account.added_s + move.added_s, 0.0)
            fleet.choose_place(move.row, move.choice)
            fleet.stops.put_at(np.array([move.row]), move.place, move.at_kerb)
        moved = np.array(list(causes), np.int64)
        fleet.aim_at_next_stop(moved)
        fleet.trips.renumber(moved)
        return causes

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
