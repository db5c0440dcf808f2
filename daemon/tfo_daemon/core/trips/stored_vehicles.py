"""What is stored of a vehicle besides its assignment: its profile, its stops, and its trip while it is silent."""

import itertools
from collections.abc import Mapping

import msgspec
import numpy as np

from tfo.errors import InputError
from tfo.kernels.arrays import Floats, Ints
from tfo.network.access.profiles import Profile
from tfo.network.graph import RoadNetwork
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.fleet.itineraries import Itinerary
from tfo_daemon.core.fleet.trip_notes import Promise, Refused
from tfo_daemon.core.fleet.trips import TripState
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_daemon.core.profiles import DEFAULT, ProfileRegistry, Records
from tfo_daemon.core.trips.state_machine import TripEvent, TripMachine, state_after
from tfo_daemon.protocol.messages import LatLon, Stop, TripId, encode

PREFIX = "vehicles/"
FORMAT_VERSION = 2  # 1 had no promises, refusals or last position, and is read as it is
PROFILE_KEPT_S = 30 * 86_400.0  # a van that was parked over a holiday is still a van


class Dwell(msgspec.Struct):
    lat: float
    lon: float
    leaves_s: float


class LastReport(msgspec.Struct):
    time_s: float
    lat: float | None
    lon: float | None


class VehicleRecord(msgspec.Struct, omit_defaults=True):
    version: int
    profile: str | None = None
    named: tuple[Stop, ...] = ()
    served: tuple[Stop, ...] = ()
    ahead: tuple[Stop, ...] = ()
    dwell: Dwell | None = None
    steps: bool = False
    released: bool = msgspec.field(default=False, name="let_go")  # it has stopped naming the trip that has ended
    promises: tuple[Promise, ...] = ()  # of a trip with stops. A plain trip's is in its trip record.
    refusals: tuple[Refused, ...] = ()
    holds_route: bool = False
    # Of a vehicle that has been forgotten.
    trip_id: TripId | None = None
    last_report: LastReport | None = None
    shelved_s: float | None = None
    destination: LatLon | None = None
    emergency: bool = False
    cancelled: bool = False  # and it has yet to be told

    @property
    def state(self) -> TripState:
        """Of a record on the shelf."""
        return TripState.CANCELLED if self.cancelled else TripState.SUSPENDED if self.destination else TripState.IDLE


class VehicleRecords:
    """A vehicle that falls silent leaves the fleet. Its record stays on a *shelf* for a while, should it return."""

    def __init__(
        self,
        network: RoadNetwork,
        fleet: Fleet,
        machine: TripMachine,
        profiles: ProfileRegistry,
        parameters: CoordinatorParameters,
    ) -> None:
        self._network = network
        self._fleet = fleet
        self._machine = machine
        self._profiles = profiles
        self._parameters = parameters
        self.shelf: dict[str, VehicleRecord] = {}  # the oldest first
        self._trips: dict[str, float] = {}  # when those of them with a trip were shelved
        self._stored = set[str]()
        self._unsaved: Records = {}

    def take_unsaved(self) -> Records:
        fleet = self._fleet
        while fleet.unsaved:
            slot = fleet.unsaved.pop()
            self._write(fleet.ids[slot], self._record_of(slot))
        unsaved, self._unsaved = self._unsaved, {}
        return unsaved

    def shelve(self, slots: Ints, now_s: float) -> None:
        """Call it just before these vehicles are forgotten."""
        fleet = self._fleet
        trips = fleet.trips
        for slot, is_suspended in zip(slots.tolist(), trips.is_in(slots, TripState.SUSPENDED).tolist(), strict=True):
            record = self._record_of(slot)
            if is_suspended:
                record.destination = trips.named_destination(slot)
                record.emergency = bool(trips["emergency"][slot])
                record.trip_id = fleet.trip_ids.get(slot)
                record.promises = tuple(fleet.promises.get(slot, ()))
                record.last_report = LastReport(
                    *(each[0] for each in fleet.last_reports(self._network, np.array([slot])))
                )
            else:
                record = VehicleRecord(FORMAT_VERSION, record.profile, steps=record.steps)
            if record.destination or record.profile or record.steps:
                self._put_on_shelf(fleet.ids[slot], record, now_s)
            self._write(fleet.ids[slot], record)
        self._expire(now_s)

    def take_back(self, slots: Ints, time_s: Floats, now_s: float) -> None:
        """Give those of these vehicles that are on the shelf what they had."""
        fleet = self._fleet
        for index, slot in enumerate(slots.tolist()) if self.shelf else ():
            if not (record := self.shelf.pop(fleet.ids[slot], None)):
                continue
            self._trips.pop(fleet.ids[slot], None)
            self._apply(slot, record)
            fleet.unsaved.add(slot)
            if destination := record.destination:
                one = slots[index : index + 1]
                fleet.trips.set_destinations(slot, destination.lat, destination.lon, destination.approach == "curb")
                fleet.trips.set_priority(one, np.array([record.emergency]))
                self._machine.restore(one, TripState.SUSPENDED)
                self._machine.resume(one, time_s[index : index + 1])
                if record.state == TripState.CANCELLED:
                    self._machine.cancel(one, now_s)

    def suspended(self) -> dict[str, VehicleRecord]:
        """The silent vehicles whose trips wait for them."""
        return {name: self.shelf[name] for name in self._trips if not self.shelf[name].cancelled}

    def cancel(self, vehicle_id: str) -> bool:
        """Whether a vehicle on the shelf had a trip."""
        record = self.shelf.get(vehicle_id)
        if not record or state_after(record.state, TripEvent.CANCEL) == record.state:
            return False
        record.cancelled = True
        self._write(vehicle_id, record)
        return True

    def _expire_trip(self, vehicle_id: str) -> None:
        del self._trips[vehicle_id]
        record = self.shelf[vehicle_id]
        record = VehicleRecord(FORMAT_VERSION, record.profile, steps=record.steps, shelved_s=record.shelved_s)
        self.shelf[vehicle_id] = record
        self._write(vehicle_id, record)
        if not (record.profile or record.steps):
            del self.shelf[vehicle_id]

    def restore(self, records: Mapping[str, bytes], now_s: float) -> Ints:
        """Call it once the vehicles with an assignment are in the fleet. Returns those that had released a trip."""
        stored = {key.removeprefix(PREFIX): _read(body) for key, body in records.items() if key.startswith(PREFIX)}
        self._stored = set(stored)
        for vehicle_id, record in sorted(stored.items(), key=lambda item: item[1].shelved_s or now_s):
            if (slot := self._fleet.slots.get(vehicle_id)) is not None:
                self._apply(slot, record)
            else:
                self._profiles.number(record.profile or DEFAULT)
                self._put_on_shelf(vehicle_id, record, record.shelved_s or now_s)
        self._fleet.unsaved.clear()
        slots = self._fleet.slots
        return np.array([slots[name] for name in stored.keys() & slots.keys() if stored[name].released], np.int64)

    def _put_on_shelf(self, vehicle_id: str, record: VehicleRecord, since_s: float) -> None:
        record.shelved_s = since_s
        self.shelf[vehicle_id] = record
        if record.destination:
            self._trips[vehicle_id] = since_s

    def _apply(self, slot: int, record: VehicleRecord) -> None:
        fleet = self._fleet
        slots = np.array([slot])
        if name := record.profile:
            fleet.profiles.set(slots, self._profiles.number(name), self._profiles.definitions.get(name, Profile()))
            fleet.profiles.set_own(slots, self._profiles.number(name))
        fleet.profiles.ask_for_steps(slot, record.steps)
        fleet.trips.set_holding(slot, record.holds_route)
        fleet.set_refusals(slot, record.refusals)
        if record.promises:
            fleet.promises[slot] = list(record.promises)
        if record.trip_id is not None:
            fleet.trip_ids[slot] = record.trip_id
        if record.named:
            fleet.itineraries[slot] = Itinerary(record.named, record.served)
            fleet.set_stops(slot, record.ahead)
        if dwell := record.dwell:
            x, y = self._network.frame.to_xy(np.array([dwell.lat]), np.array([dwell.lon]))
            fleet.stop_progress.dwell(slots, x, y, np.array([dwell.leaves_s]))

    def _record_of(self, slot: int) -> VehicleRecord:
        fleet = self._fleet
        record = VehicleRecord(FORMAT_VERSION, steps=bool(fleet.profiles["wants_steps"][slot]))
        record.released = bool(fleet.trips.is_in(slot, TripState.IDLE) and fleet.assignments["version"][slot])
        record.refusals = fleet.refusals.get(slot, ())
        record.holds_route = bool(fleet.trips["holds_route"][slot])
        if number := fleet.profiles["own"][slot]:
            record.profile = self._profiles.now.names[number]
        if itinerary := fleet.itineraries.get(slot):
            call = fleet.stop_progress.rows[slot]
            record.promises = tuple(fleet.promises.get(slot, ()))
            record.named = itinerary.named
            record.served = itinerary.served
            record.ahead = tuple(fleet.stops.listed(int(call["stop"])))
            if np.isfinite(call["leaves_s"]):
                lat, lon = self._network.frame.to_lat_lon(float(call["x"]), float(call["y"]))
                record.dwell = Dwell(float(lat), float(lon), float(call["leaves_s"]))
        return record

    def _write(self, vehicle_id: str, record: VehicleRecord | None) -> None:
        if record and record != VehicleRecord(record.version, shelved_s=record.shelved_s):
            self._stored.add(vehicle_id)
            self._unsaved[PREFIX + vehicle_id] = encode(record)
        elif vehicle_id in self._stored:
            self._stored.remove(vehicle_id)
            self._unsaved[PREFIX + vehicle_id] = None

    def _expire(self, now_s: float) -> None:
        parameters = self._parameters
        before_s = now_s - parameters.trip_timeout_s + parameters.vehicle_timeout_s
        for vehicle_id in list(itertools.takewhile(lambda name: self._trips[name] <= before_s, self._trips)):
            self._expire_trip(vehicle_id)
        surplus = len(self.shelf) - parameters.max_vehicles
        expired: list[str] = []
        for vehicle_id, record in self.shelf.items():
            if (record.shelved_s or 0.0) > min(before_s, now_s - PROFILE_KEPT_S) and len(expired) >= surplus:
                break
            expired.append(vehicle_id)
        for vehicle_id in expired:
            del self.shelf[vehicle_id]
            self._trips.pop(vehicle_id, None)
            self._write(vehicle_id, None)


def _read(body: bytes) -> VehicleRecord:
    try:
        record = msgspec.json.decode(body, type=VehicleRecord)
    except (msgspec.DecodeError, UnicodeError) as error:
        raise InputError(f"the stored state is damaged: {error}") from error
    if record.version > FORMAT_VERSION:
        raise InputError("a stored vehicle is from a newer TFO")
    return record
