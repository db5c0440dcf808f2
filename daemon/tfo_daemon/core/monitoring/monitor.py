"""Watching the fleet: which alerts begin and end, and which vehicles' states are worth sending."""

from collections.abc import Sequence
from types import MappingProxyType
from typing import get_args

import numpy as np

from tfo.kernels.arrays import Bools, Ints, owners
from tfo.network.geo import haversine_m
from tfo.traffic.travel_times import TravelTimes
from tfo_daemon.core.dispatch.blocked_routes import is_shut_in
from tfo_daemon.core.dispatch.eta import Etas, estimate_arrivals
from tfo_daemon.core.fleet.assignments import OK
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.fleet.table import Table
from tfo_daemon.core.fleet.trips import TripState
from tfo_daemon.core.monitoring.alerts import AlertBook
from tfo_daemon.core.monitoring.conditions import AlertTuning, is_silent, is_stuck
from tfo_daemon.core.monitoring.vehicle_states import promises_by_leg, suspended_state, vehicle_states
from tfo_daemon.core.tracking.timeouts import is_excused
from tfo_daemon.core.traffic.road_state import RoadState
from tfo_daemon.core.trips.stored_vehicles import VehicleRecords
from tfo_daemon.protocol.live import Activity, AlertKind, VehicleState
from tfo_daemon.protocol.messages import Assignment, to_datetime

ACTIVITIES: tuple[Activity, ...] = get_args(Activity)
IDLE, DRIVING, AT_STOP, STUCK, SILENT = range(len(ACTIVITIES))
ETA_STEP_S = 30.0  # an ETA that has moved by more is sent again
BLOCKED = "a closure cuts off a stop or the destination, so the route goes only to the nearest open point"
ETAS_A_CYCLE = 2048  # a larger fleet's are worked out in turn


class _Sent(Table):
    """What was last sent of each vehicle."""

    FIELDS = MappingProxyType(
        {
            "activity": ("i1", -1),
            "trip": ("i8", -1),  # its number, which changes with its stops
            "next_s": ("f8", 0),  # the ETA at its next stop, or 0
            "last_s": ("f8", 0),
            "checked_s": ("f8", -np.inf),
        }
    )


class Monitor:
    def __init__(
        self,
        fleet: Fleet,
        records: VehicleRecords,
        times: TravelTimes,
        timeout_s: float,
        tuning: AlertTuning | None = None,
    ) -> None:
        self.alerts = AlertBook()
        self._fleet = fleet
        self._records = records
        self._times = times
        self._network = times.movements.network
        self._timeout_s = timeout_s
        self._tuning = tuning or AlertTuning()
        self._sent = fleet.attach(_Sent())
        self._updates: dict[str, VehicleState | None] = {}

    def states(self, roads: RoadState, now_s: float, *vehicle_ids: str) -> list[VehicleState]:
        """Of these vehicles, or with none named of all."""
        fleet = self._fleet
        suspended = self._records.suspended()
        names = vehicle_ids or [*fleet.slots, *suspended]
        slots = np.array([fleet.slots[name] for name in names if name in fleet.slots], np.int64)
        activities = [ACTIVITIES[each] for each in self._activities(slots, now_s).tolist()]
        states = vehicle_states(roads, fleet, slots, activities, self._etas(roads, slots, now_s))
        return states + [suspended_state(name, suspended[name]) for name in names if name in suspended]

    def take_updates(self) -> dict[str, VehicleState | None]:
        """The states that have changed since this was last called. None is a vehicle that is no longer listed."""
        updates, self._updates = self._updates, {}
        return updates

    def note_issued(
        self, roads: RoadState, slots: Ints, assignments: Sequence[Assignment], etas: Etas, now_s: float
    ) -> None:
        """A route tells at once whether its vehicle is cut off, or late."""
        alerts = self.alerts
        for slot, assignment in zip(slots.tolist(), assignments, strict=True):
            kind: AlertKind | None = None
            is_blocked = "destination_blocked" in (assignment.status, *(leg.status for leg in assignment.legs or ()))
            if detail := assignment.detail or (BLOCKED if is_blocked else None):
                is_at_closure = assignment.status == "unreachable" and is_shut_in(roads, self._fleet, slot)
                kind = "at_closure" if is_at_closure else "no_route"
                self._begin(kind, slot, detail, now_s)
            for other in ("no_route", "at_closure"):
                if other != kind and alerts.open[other]:
                    alerts.end(other, assignment.vehicle_id, now_s)
        self._end_what_is_over(slots, now_s)
        self._check(roads, slots, etas, now_s)

    def note_missed(self, slots: Ints, now_s: float) -> None:
        fleet = self._fleet
        slots = slots[fleet.trips.under_way(slots)]
        for slot, lat, lon in zip(slots.tolist(), *(each.tolist() for each in fleet.next_points(slots)), strict=True):
            detail = f"the vehicle went past {self._name_of(slot, 0)} without the time to call, and is led back"
            self.alerts.begin("missed_stop", fleet.ids[slot], lat, lon, detail, now_s)

    def note_reports(self, roads: RoadState, slots: Ints, now_s: float) -> None:
        """For the vehicles that have just reported."""
        self._find_stuck(roads, slots, now_s)
        self._end_what_is_over(slots, now_s)
        if len(changed := slots[self._activities(slots, now_s) != self._sent["activity"][slots]]):
            self._check(roads, changed, self._etas(roads, changed, now_s), now_s)

    def note_forgotten(self, slots: Ints, now_s: float) -> None:
        """Call it once their trips are suspended, just before they leave the fleet."""
        for slot in slots.tolist():
            name = self._fleet.ids[slot]
            self._updates[name] = None
            for kind in ("stuck", "no_route", "at_closure"):
                self.alerts.end(kind, name, now_s)
            if (record := self._records.shelf.get(name)) and record.destination:
                self._updates[name] = suspended_state(name, record)
                self._begin_silence(slot, now_s)

    def review(self, roads: RoadState, now_s: float) -> None:
        """What is due once a cycle."""
        fleet = self._fleet
        slots = np.flatnonzero(fleet.locations["heard_s"] < np.inf)
        silent = slots[is_silent(fleet, slots, self._timeout_s, now_s, self._tuning) & fleet.trips.under_way(slots)]
        for slot in silent[~is_excused(self._network, fleet, silent, now_s)].tolist():
            self._begin_silence(slot, now_s)
        self._end_those_of_the_absent(now_s)
        self.alerts.prune(now_s)
        has_changed = self._activities(slots, now_s) != self._sent["activity"][slots]
        going = slots[fleet.trips.under_way(slots)]
        due = going[np.argsort(self._sent["checked_s"][going], kind="stable")[:ETAS_A_CYCLE]]
        if len(due := np.union1d(due, slots[has_changed][:ETAS_A_CYCLE])):
            self._check(roads, due, self._etas(roads, due, now_s), now_s)

    def note_cancelled(self, vehicle_id: str, now_s: float) -> None:
        """For a trip that was suspended."""
        self._end_those_of_the_absent(now_s)
        self._updates[vehicle_id] = None

    def _etas(self, roads: RoadState, slots: Ints, now_s: float) -> Etas:
        return estimate_arrivals(roads, self._times.history.arrivals, self._fleet, slots, now_s)

    def _with_alert(self, kind: AlertKind, slots: Ints) -> Bools:
        known = self._fleet.slots
        has_alert = np.zeros(len(self._fleet.ids), bool)
        has_alert[[known[name] for name in self.alerts.open[kind] if name in known]] = True
        return has_alert[slots]

    def _activities(self, slots: Ints, now_s: float) -> Ints:
        fleet = self._fleet
        activity = np.where(fleet.trips.under_way(slots), DRIVING, IDLE)
        activity[fleet.trips.is_in(slots, TripState.AT_STOP)] = AT_STOP
        activity[self._with_alert("stuck", slots)] = STUCK
        is_overdue = is_silent(fleet, slots, self._timeout_s, now_s, self._tuning)
        activity[is_overdue | self._with_alert("silent", slots)] = SILENT
        return activity

    def _check(self, roads: RoadState, slots: Ints, etas: Etas, now_s: float) -> None:
        """Raise `late`, and send the states that differ from those last sent."""
        fleet = self._fleet
        sent = self._sent.rows
        activity = self._activities(slots, now_s)
        is_timed = etas.routes.found & (etas.status == OK)
        self._find_late(slots, etas, is_timed, now_s)
        at_s = np.where(is_timed, etas.arrives_at_s, 0.0)
        next_s, last_s = at_s[[etas.first[:-1], etas.first[1:] - 1]] * (activity != SILENT)
        moved_s = np.maximum(np.abs(next_s - sent["next_s"][slots]), np.abs(last_s - sent["last_s"][slots]))
        is_news = (moved_s > ETA_STEP_S) | (activity != sent["activity"][slots])
        is_news |= fleet.trips["number"][slots] != sent["trip"][slots]
        sent["checked_s"][slots] = now_s
        if not len(which := np.flatnonzero(is_news)):
            return
        news = slots[which]
        sent["activity"][news], sent["trip"][news] = activity[which], fleet.trips["number"][news]
        sent["next_s"][news], sent["last_s"][news] = next_s[which], last_s[which]
        activities = [ACTIVITIES[each] for each in activity[which].tolist()]
        for state in vehicle_states(roads, fleet, news, activities, etas.take(which)):
            self._updates[state.vehicle_id] = state

    def _find_late(self, slots: Ints, etas: Etas, is_timed: Bools, now_s: float) -> None:
        """A stop that has no ETA is late once its time has passed."""
        fleet = self._fleet
        promises = [fleet.promises.get(slot, ()) for slot in slots.tolist()]
        promised_s = np.array([each.by_s or np.inf for each in promises_by_leg(promises, etas)])
        deadline_s = fleet.stops.deadlines_s(etas.row)
        limit_s = np.minimum(deadline_s, promised_s)
        spare_s = limit_s - np.where(is_timed, etas.arrives_at_s, now_s)
        vehicle = owners(etas.first)
        late = np.flatnonzero(spare_s < 0)
        late = late[np.unique(vehicle[late], return_index=True)[1]]  # each vehicle's first
        is_unsure = (spare_s < self._tuning.on_time_again_s) | ~is_timed
        is_unsure &= np.array(list(map(bool, promises)), bool)[vehicle]
        is_over = self._with_alert("late", slots) & (np.bincount(vehicle, is_unsure, len(slots)) == 0)
        for slot in slots[is_over].tolist():
            self.alerts.end("late", fleet.ids[slot], now_s)
        for leg, index in zip(late.tolist(), vehicle[late].tolist(), strict=True):
            slot = slots.item(index)
            what = "its deadline" if limit_s[leg] == deadline_s[leg] else "the promised time"
            when = f"{to_datetime(limit_s.item(leg)).astimezone(self._times.zone):%Y-%m-%d %H:%M:%S %Z}"
            detail = f"{self._name_of(slot, leg - etas.first.item(index))} will not be reached by {what}, {when}"
            self._begin("late", slot, detail, now_s)

    def _find_stuck(self, roads: RoadState, slots: Ints, now_s: float) -> None:
        slots = slots[is_stuck(roads, self._fleet, slots, self._tuning)]
        network = self._network
        for slot in slots[~self._with_alert("stuck", slots)].tolist() if len(slots) else ():
            street = network.street_name(network.turns.link_edge[self._fleet.locations["link"][slot]])
            detail = f"the vehicle has stood on {street or 'its road'} for far longer than is usual there"
            self._begin("stuck", slot, detail, now_s)

    def _end_what_is_over(self, slots: Ints, now_s: float) -> None:
        """The alerts that these vehicles' reports or trips have ended."""
        fleet = self._fleet
        alerts = self.alerts
        locations = fleet.locations
        for slot in slots[self._with_alert("silent", slots)].tolist():
            has_reported = locations["heard_s"][slot] == now_s and not locations.is_restored(slot)
            if has_reported or not fleet.trips.under_way(slot):
                alerts.end("silent", fleet.ids[slot], now_s)
        if len(stuck := slots[self._with_alert("stuck", slots)]):
            _, lats, lons = fleet.last_reports(self._network, stuck)
            is_moving = (locations.stood_s(stuck) < self._tuning.stuck_s) & ~locations.is_restored(stuck)
            for slot, lat, lon, moves in zip(stuck.tolist(), lats, lons, is_moving.tolist(), strict=True):
                alert = alerts.open["stuck"][fleet.ids[slot]]
                is_free = moves and haversine_m(lat, lon, alert.lat or 0.0, alert.lon or 0.0) > self._tuning.moved_on_m
                if is_free or not fleet.trips.is_in(slot, TripState.DRIVING):
                    alerts.end("stuck", fleet.ids[slot], now_s)
        for slot in slots[self._with_alert("missed_stop", slots)].tolist():
            alert = alerts.open["missed_stop"][fleet.ids[slot]]
            rows = fleet.stops.chain(int(fleet.stop_progress["stop"][slot]))
            ahead = [(each.lat, each.lon) for each in fleet.promises.get(slot, ())]
            if (alert.lat, alert.lon) not in ahead + fleet.stops.rows[["lat", "lon"]][rows].tolist():
                alerts.end("missed_stop", fleet.ids[slot], now_s)

    def _end_those_of_the_absent(self, now_s: float) -> None:
        """A vehicle whose suspended trip has expired or was cancelled needs no more attention."""
        suspended = self._records.suspended()
        for kind, by_vehicle in self.alerts.open.items():
            names = [name for name, alert in by_vehicle.items() if alert.vehicle_id]
            for name in [name for name in names if name not in self._fleet.slots and name not in suspended]:
                self.alerts.end(kind, name, now_s)
                self._updates[name] = None

    def _begin_silence(self, slot: int, now_s: float) -> None:
        if self._fleet.ids[slot] not in self.alerts.open["silent"]:
            self._begin("silent", slot, "the vehicle has a trip, and has stopped reporting", now_s)

    def _begin(self, kind: AlertKind, slot: int, detail: str, now_s: float) -> None:
        name = self._fleet.ids[slot]
        if (known := self.alerts.open[kind].get(name)) and known.detail == detail:
            return
        _, (lat,), (lon,) = self._fleet.last_reports(self._network, np.array([slot]))
        self.alerts.begin(kind, name, lat, lon, detail, now_s)

    def _name_of(self, slot: int, ordinal: int) -> str:
        if not self._fleet.stop_progress["has_stops"][slot]:
            return "the destination"
        stop_id = self._fleet.promises[slot][ordinal].stop_id
        return f"stop {ordinal + 1}" if stop_id is None else f"the stop {stop_id!r}"
