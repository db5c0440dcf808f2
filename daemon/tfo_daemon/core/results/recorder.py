"""Following each trip from its promise to its end, and drawing the control group."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from types import MappingProxyType

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.network.graph import RoadNetwork
from tfo.routing.routes import Routes
from tfo.traffic.history.passes import Passes, vehicle_keys
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.fleet.table import Table
from tfo_daemon.core.fleet.trip_notes import Promise
from tfo_daemon.core.incidents.registry import IncidentRegistry
from tfo_daemon.core.parameters import CONTROL_KINDS, CoordinatorParameters
from tfo_daemon.core.results.blame import Blame
from tfo_daemon.core.results.legs import leg_rows
from tfo_daemon.core.results.odometers import Odometers
from tfo_daemon.core.results.reference import Reference, Undisturbed
from tfo_daemon.core.results.trip_rows import (
    COLUMNS,
    OUTCOMES,
    REROUTE_REASONS,
    ROW,
    Blamed,
    Label,
    TripRows,
    copy_columns,
)
from tfo_daemon.core.traffic.road_state import RoadState, groups, split_kind
from tfo_daemon.protocol.messages import Assignment, TripId
from tfo_daemon.protocol.results import Outcome

UNDER_WAY = "trips/under-way/"  # stored in numbered parts, of which a later one overrules an earlier
CLOCK_LEAP_S = 86_400.0  # a trip that took this much longer by the vehicle's clock than by ours is timed by ours
WRONG_CLOCK_S = 7 * 86_400.0  # A vehicle's time that is this far from ours is no late upload.
MOST_REROUTES = 2**16 - 1


class UnderWay(Table):
    """A vehicle is on a trip if it has `started_s`. Its place is filled in only to be stored, for its odometer."""

    FIELDS = MappingProxyType(
        {
            **COLUMNS,
            "lat": ("<f4", np.nan),
            "lon": ("<f4", np.nan),
            # The trip's time, distance and reroutes when its present leg began.
            "leg_from_s": ("<f8", 0),
            "leg_from_m": ("<f4", 0),
            **{f"leg_from_{reason}": ("<u2", 0) for reason in REROUTE_REASONS},
        }
    )


_STORED_ROW = np.dtype([(name, code) for name, (code, _) in UnderWay.FIELDS.items()])


class Recorder:
    """The coordinator tells it what happens. Only with `is_keeping` does it pile things up to be taken."""

    def __init__(self, network: RoadNetwork, fleet: Fleet, parameters: CoordinatorParameters) -> None:
        self._network = network
        self._fleet = fleet
        self._parameters = parameters
        self.under_way = fleet.attach(UnderWay())
        self._odometers = fleet.attach(Odometers())
        self._reference = Reference()
        self._blame = Blame(network)
        self._blamed: dict[int, Blamed] = {}  # by slot
        self.is_keeping = False
        self._ended: list[TripRows] = []
        self._trip_ids: dict[int, TripId] = {}  # by slot, as last issued
        self._heading_for: dict[int, Promise] = {}  # the end of each one's present leg
        self._legs: list[TripRows] = []
        self._arrivals: list[Floats] = []
        self._passes: list[Passes] = []
        self._unsaved: list[Ints] = []
        self._parts = 0

    def restore(self, records: Mapping[str, bytes], held: Sequence[Assignment]) -> None:
        """Go on with the trips that were under way. Call it once the fleet has its vehicles back."""
        parts = sorted(int(name.removeprefix(UNDER_WAY)) for name in records if name.startswith(UNDER_WAY))
        self._parts = max(parts, default=-1) + 1
        going = {each.vehicle_id for each in held if each.status not in ("arrived", "cancelled")}
        for part in parts:
            trips = TripRows.from_bytes(records[f"{UNDER_WAY}{part}"])
            trips = trips.take(np.flatnonzero([vehicle_id in going for vehicle_id in trips.vehicle_ids]))
            slots = np.array([self._fleet.slots[vehicle_id] for vehicle_id in trips.vehicle_ids], np.int64)
            rows = trips.rows
            copy_columns(rows, self.under_way.rows, slots)
            x, y = self._network.frame.to_xy(rows["lat"].astype(float), rows["lon"].astype(float))
            self._odometers.restore(slots, rows["distance_m"], x, y)
            self._fleet.trips.set_control(slots, rows["control_kind"] * rows["is_control"])
            self._blamed |= dict(zip(slots.tolist(), trips.incidents, strict=True))
        self._blamed = {slot: blamed for slot, blamed in self._blamed.items() if blamed}
        self._restore_promises()

    def _restore_promises(self) -> None:
        """A trip's own promise is that of its last stop."""
        fleet = self._fleet
        slots = self.on_trips()
        rows = self.under_way.take(slots)
        times_s = rows[["recorded_s", "started_s", "promised_s", "promised_by_s"]].tolist()
        for slot, (began_s, started_s, promised_s, promised_by_s) in zip(slots.tolist(), times_s, strict=True):
            self._follow(slot)
            last = fleet.promises.get(slot, [None])[-1]
            if last and last.at_s is None and not math.isnan(promised_s):
                last.at_s, last.by_s, last.clock_s = began_s + promised_s, began_s + promised_by_s, started_s - began_s

    def note_reports(self, slots: Ints) -> None:
        self._odometers.read(self._network, self._fleet, slots[slots >= 0])

    def begin(self, roads: RoadState, slots: Ints, now_s: float) -> None:
        """Call it before the new trips are routed. It ends those that they replace."""
        if not len(slots):
            return
        fleet = self._fleet
        rows = self.under_way.rows
        # A leg goes on through a new trip that still has its end first, as when the next job is queued.
        going_on = slots[[self._heading_for.get(slot) is fleet.promises[slot][0] for slot in slots.tolist()]]
        leg_from_s = rows["started_s"][going_on] + rows["leg_from_s"][going_on] - fleet.trips["began_s"][going_on]
        leg_from_m = rows["leg_from_m"][going_on] - self._odometers["metres"][going_on]
        self.end(slots, "replaced", now_s)
        rows["leg_from_s"][going_on], rows["leg_from_m"][going_on] = leg_from_s, leg_from_m
        rows["started_s"][slots] = fleet.trips["began_s"][slots]
        rows["recorded_s"][slots] = now_s
        self._odometers.set(slots, 0.0)
        for slot in slots.tolist():
            self._follow(slot)
        self._draw_control_group(slots)
        if self._parameters.control_share or self._blame:
            self._compare_with_the_map(roads, slots)
        if self.is_keeping:
            self._unsaved.append(slots)

    def amend(self, slots: Ints) -> None:
        """These trips go on with other stops. Each takes the promise of its last stop, which may be the same one.

        They stay in the trial: to drop them after the draw could favour one group.
        """
        if len(slots):
            for name in ("promised_s", "promised_by_s", "undisturbed_s", "undisturbed_m"):
                self.under_way.rows[name][slots] = np.nan
            if self.is_keeping:
                self._unsaved.append(slots)

    def serve(self, roads: RoadState, slots: Ints, is_last: Bools, now_s: float) -> None:
        """Record the legs that end at these vehicles' next stops. Call it before they go on to the stop after."""
        fleet = self._fleet
        is_on_trip = np.isfinite(self.under_way["started_s"][slots])
        if not len(slots := slots[is_on_trip]):
            return
        so_far = self._so_far(slots, now_s)
        state = self.under_way.take(slots)
        if self.is_keeping:
            promises = [fleet.promises[slot][0] for slot in slots.tolist()]
            profiles = [roads.profiles.names[number] for number in fleet.profiles["number"][slots].tolist()]
            legs = leg_rows(so_far, state, promises, profiles, is_last[is_on_trip])
            self._legs.append(self._dated(legs, slots))
            self._unsaved.append(slots[~is_last[is_on_trip]])
        rows = self.under_way.rows
        rows["leg_from_s"][slots] = self._actual_s(slots)
        rows["leg_from_m"][slots] = so_far.rows["distance_m"]
        for reason in REROUTE_REASONS:
            rows[f"leg_from_{reason}"][slots] = state[reason]

    def note_issued(self, slots: Ints, assignments: Sequence[Assignment], rerouted: Ints) -> None:
        """`rerouted` are those of the vehicles whose routes are new."""
        self.note_reports(slots)
        rows = self.under_way.rows
        is_on_trip = np.isfinite(rows["started_s"][slots])
        reason = "closure" if assignments[0].reason == "cannot_pass" else assignments[0].reason
        if reason in REROUTE_REASONS:
            rerouted = rerouted[np.isfinite(rows["started_s"][rerouted])]
            rows[reason][rerouted] += rows[reason][rerouted] < MOST_REROUTES
        if assignments[0].reason in ("stops", "refresh"):
            for slot in slots[is_on_trip].tolist():
                self._follow(slot)
        unpromised = np.flatnonzero(is_on_trip & np.isnan(rows["promised_s"][slots]))
        self._note_promises(slots[unpromised], [assignments[index] for index in unpromised.tolist()])

    def note_incidents(self, roads: RoadState, registry: IncidentRegistry) -> None:
        """Call it when they have changed, before anyone is rerouted."""
        if self._blame.look(registry.in_force()):
            slots = self.on_trips()
            for index, blamed in self._met(roads, slots, self._fleet.routes(slots)).items():
                self._blamed.setdefault(int(slots[index]), blamed)

    def note_passes(self, passes: Passes) -> None:
        if self.is_keeping:
            self._passes.append(passes)

    def end(self, slots: Ints, outcome: Outcome, now_s: float) -> None:
        """Those that are on no trip are passed over."""
        if not len(slots):
            return
        slots = slots[np.isfinite(self.under_way["started_s"][slots])]
        if outcome == "arrived":
            self._note_arrivals(slots)
        if len(slots) and self.is_keeping:
            trips = self._so_far(slots, now_s)
            trips.rows["outcome"] = OUTCOMES.index(outcome)
            self._ended.append(self._dated(trips, slots))
        self.under_way.clear(slots)
        for slot in slots.tolist():
            for notes in (self._blamed, self._trip_ids, self._heading_for):
                notes.pop(slot, None)

    def on_trips(self) -> Ints:
        return np.flatnonzero(np.isfinite(self.under_way["started_s"]))

    def take_ended(self) -> list[TripRows]:
        ended, self._ended = self._ended, []
        return ended

    def take_legs(self) -> list[TripRows]:
        legs, self._legs = self._legs, []
        return legs

    def take_arrivals(self) -> Floats:
        """Rows of what a trip's first route was to take, what the trip took, and its vehicle's key."""
        arrivals, self._arrivals = self._arrivals, []
        return np.concatenate([np.empty((0, 3)), *arrivals])

    def take_passes(self) -> Passes:
        passes, self._passes = self._passes, []
        return Passes.join(passes)

    def unsaved_records(self, *, everything: bool = False) -> dict[str, bytes | None]:
        """The trips that have begun since this was last called, or all that are under way."""
        if not (everything or self._unsaved):
            return {}
        slots = self.on_trips() if everything else np.unique(np.concatenate(self._unsaved))
        self._unsaved = []
        records: dict[str, bytes | None] = {}
        if everything:
            records = dict.fromkeys(f"{UNDER_WAY}{part}" for part in range(self._parts))
            self._parts = 0
        if len(slots):
            trips = self._copy(slots, _STORED_ROW)
            place = self._network.frame.to_lat_lon(self._odometers["x"][slots], self._odometers["y"][slots])
            trips.rows["lat"], trips.rows["lon"] = place
            records[f"{UNDER_WAY}{self._parts}"] = trips.to_bytes()
            self._parts += 1
        return records

    def _follow(self, slot: int) -> None:
        """Note what a trip is called and where its leg ends. The fleet's notes change before the trip is replaced."""
        if promises := self._fleet.promises.get(slot):
            self._heading_for[slot] = promises[0]
        if slot in self._fleet.trip_ids:
            self._trip_ids[slot] = self._fleet.trip_ids[slot]

    def _actual_s(self, slots: Ints) -> Floats:
        locations = self._fleet.locations
        actual_s = np.maximum(locations["reported_s"][slots] - self.under_way["started_s"][slots], 0)
        ours_s = np.maximum(locations["seen_s"][slots] - self.under_way["recorded_s"][slots], 0)
        return np.where((actual_s > ours_s + CLOCK_LEAP_S) | (actual_s == 0), ours_s, actual_s)

    def _so_far(self, slots: Ints, now_s: float) -> TripRows:
        """These trips as if they ended now."""
        trips = self._copy(slots, ROW)
        trips.rows["actual_s"] = self._actual_s(slots)
        trips.rows["recorded_s"] = now_s
        return trips

    def _dated(self, trips: TripRows, slots: Ints) -> TripRows:
        """By our clock, where the vehicle's was plainly wrong when its trip began."""
        behind_s = self.under_way["recorded_s"][slots] - self.under_way["started_s"][slots]
        trips.rows["started_s"] += np.where(np.abs(behind_s) > WRONG_CLOCK_S, behind_s, 0)
        return trips

    def _note_arrivals(self, slots: Ints) -> None:
        trips = self._fleet.trips
        slots = slots[trips["route_s"][slots] > 0]
        took_s = self._actual_s(slots)
        vehicle = vehicle_keys(self._fleet.ids[slot] for slot in slots.tolist())
        self._arrivals.append(np.column_stack([trips["route_s"][slots], took_s, vehicle]))

    def _copy(self, slots: Ints, kind: np.dtype) -> TripRows:
        rows = np.zeros(len(slots), kind)
        copy_columns(self.under_way.take(slots), rows)
        rows["distance_m"] = np.maximum(self._odometers["metres"][slots], 0)
        chosen = slots.tolist()
        labels = [Label(self._trip_ids[slot]) if slot in self._trip_ids else None for slot in chosen]
        return TripRows(
            rows, [self._fleet.ids[slot] for slot in chosen], [self._blamed.get(slot) for slot in chosen], labels
        )

    def _draw_control_group(self, slots: Ints) -> None:
        """By a hash, so that a report that is delivered again draws the same lot. An emergency takes no part."""
        fleet = self._fleet
        parameters = self._parameters
        fleet.trips.set_control(slots, 0)
        if not parameters.control_share:
            return
        slots = slots[~fleet.trips["emergency"][slots]]
        trips = zip(slots.tolist(), fleet.trips["began_s"][slots].tolist(), strict=True)
        names = (f"{parameters.seed} {began_s} {fleet.ids[slot]}".encode() for slot, began_s in trips)
        lots = np.frombuffer(b"".join(hashlib.blake2b(name, digest_size=4).digest() for name in names), "<u4")
        is_control = lots < parameters.control_share * 2**32
        kind = 1 + CONTROL_KINDS.index(parameters.control_kind)
        rows = self.under_way.rows
        rows["control_share"][slots] = parameters.control_share
        rows["control_kind"][slots] = kind
        rows["is_control"][slots] = is_control
        fleet.trips.set_control(slots[is_control], kind)

    def _compare_with_the_map(self, roads: RoadState, slots: Ints) -> None:
        fleet = self._fleet
        slots = slots[(fleet.locations["link"][slots] >= 0) & (fleet.trips["destination_edge"][slots] >= 0)]
        for number, which in groups(fleet.profiles["number"][slots]):
            self._note_reference(roads, slots[which], self._reference.of(roads, fleet, number, slots[which]))

    def _note_reference(self, roads: RoadState, slots: Ints, reference: Undisturbed) -> None:
        rows = self.under_way.rows
        rows["reference_s"][slots] = reference.duration_s
        rows["reference_m"][slots] = reference.distance_m
        leg_slots = slots[reference.vehicle]
        for leg, blamed in self._met(roads, leg_slots, reference.legs).items():
            slot = int(leg_slots[leg])
            self._blamed.setdefault(slot, blamed)
            rows["undisturbed_s"][slot] = rows["reference_s"][slot]
            rows["undisturbed_m"][slot] = rows["reference_m"][slot]

    def _met(self, roads: RoadState, slots: Ints, routes: Routes) -> dict[int, Blamed]:
        """As `Blame.first_met`, without the closures that let the vehicle through, and failing those with a rule."""
        met: dict[int, Blamed] = {}
        links, starts, stops = routes.links, routes.first[:-1], routes.first[1:]
        if roads.effects.road_rules:
            met = self._blame.rules_met(roads, routes, self._fleet.kinds(slots))
        if not roads.effects.to_some:
            return met | self._blame.first_met(links, starts, stops, None)
        for kind, which in groups(self._fleet.kinds(slots)):
            number, emergency = split_kind(kind)
            vehicle = roads.profiles.names[number], emergency
            found = self._blame.first_met(links, starts[which], stops[which], vehicle)
            met |= {int(which[index]): blamed for index, blamed in found.items()}
        return met

    def _note_promises(self, slots: Ints, assignments: Sequence[Assignment]) -> None:
        """A trip's promise is the first that was made for its last stop, which need not be by its first assignment."""
        promises = self._fleet.promises
        made = [
            (slot, last.at_s + last.clock_s, last.by_s + last.clock_s, each.duration_s, each.distance_m)
            for slot, each in zip(slots.tolist(), assignments, strict=True)
            if each.status == "ok" and (last := promises[slot][-1]).at_s is not None and last.by_s is not None
        ]
        if not made:
            return
        slot, at_s, by_s, duration_s, distance_m = np.array(made).T
        slots = slot.astype(np.int64)
        rows = self.under_way.rows
        rows["promised_s"][slots] = (at_s - rows["started_s"][slots]).round(1)
        rows["promised_by_s"][slots] = (by_s - rows["started_s"][slots]).round(1)
        expected_s = duration_s + np.maximum(self._fleet.locations["reported_s"][slots] - rows["started_s"][slots], 0)
        clear = np.isnan(rows["undisturbed_s"][slots])
        rows["undisturbed_s"][slots[clear]] = expected_s[clear]
        rows["undisturbed_m"][slots[clear]] = (distance_m + self._odometers["metres"][slots])[clear]
