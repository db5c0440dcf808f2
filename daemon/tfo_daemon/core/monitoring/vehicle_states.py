"""Each vehicle's live state, as `/v1/vehicles` gives it."""

from datetime import datetime

from tfo.kernels.arrays import Ints
from tfo_daemon.core.dispatch.eta import Etas, note_kerb
from tfo_daemon.core.fleet.assignments import CAUSES, OK, STATUSES
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.fleet.trip_notes import Promise
from tfo_daemon.core.profiles import DEFAULT
from tfo_daemon.core.traffic.road_state import RoadState
from tfo_daemon.core.trips.stored_vehicles import LastReport, VehicleRecord
from tfo_daemon.protocol.live import Activity, LiveLeg, VehicleState
from tfo_daemon.protocol.messages import Stop, to_datetime, to_seconds


def vehicle_states(
    roads: RoadState, fleet: Fleet, slots: Ints, activities: list[Activity], etas: Etas
) -> list[VehicleState]:
    """A silent vehicle has no ETA, and neither has a stop that its route does not reach."""
    reports = zip(*fleet.last_reports(roads.open_map.network, slots), strict=True)
    told = fleet.assignments.take(slots)[["version", "cause"]].tolist()
    flags = zip(
        *(
            each.tolist()
            for each in (fleet.profiles["number"][slots], fleet.trips["control"][slots], fleet.trips.under_way(slots))
        ),
        strict=True,
    )
    first, rows, statuses = etas.first.tolist(), etas.row.tolist(), etas.status.tolist()
    is_timed = (etas.routes.found & (etas.status == OK)).tolist()
    metres, seconds, total_m = (each.round(1).tolist() for each in (etas.distance_m, etas.duration_s, etas.total_m))
    at_s, by_s = etas.arrives_at_s.tolist(), etas.arrives_by_s.tolist()
    states = []
    columns = zip(slots.tolist(), activities, reports, told, flags, strict=True)
    for index, (slot, activity, (time_s, lat, lon), (version, cause), (profile, control, under_way)) in enumerate(
        columns
    ):
        state = VehicleState(fleet.ids[slot], to_datetime(time_s), lat, lon, activity, version=version or None)
        state.profile = roads.profiles.names[profile]
        states.append(state)
        if not under_way:
            continue
        state.trip_id = fleet.trip_ids.get(slot)
        state.destination = fleet.trips.named_destination(slot)
        state.group = "control" if control else "tfo"
        state.cause = CAUSES[cause] if cause >= 0 else None
        for leg, promise in enumerate(fleet.promises.get(slot, ()), start=first[index]):
            at, by = map(_time, (at_s[leg], by_s[leg]) if is_timed[leg] and activity != "silent" else (None, None))
            promised = _promised(promise, fleet.stops.named.get(rows[leg]))
            status = STATUSES[statuses[leg]]
            state.legs.append(LiveLeg(promise.stop_id, status, metres[leg], seconds[leg], at, by, *promised))
            note_kerb(state.legs[-1], fleet, rows[leg], etas.queue_s.item(leg))
        if state.legs and is_timed[last := first[index + 1] - 1]:
            state.remaining_m = total_m[last]
            state.arrives_at, state.arrives_by = state.legs[-1].arrives_at, state.legs[-1].arrives_by
    return states


def suspended_state(vehicle_id: str, record: VehicleRecord) -> VehicleState:
    """Of a vehicle that has been silent for so long that its route was withdrawn."""
    last = record.last_report or LastReport(record.shelved_s or 0.0, None, None)
    state = VehicleState(vehicle_id, to_datetime(last.time_s), last.lat, last.lon, "silent", record.trip_id)
    state.destination = record.destination
    state.profile = record.profile or DEFAULT
    return state


def _time(time_s: float | None) -> datetime | None:
    return None if time_s is None else to_datetime(time_s)


def _promised(promise: Promise, stop: Stop | None) -> tuple[datetime | None, datetime | None, datetime | None]:
    deadline_s = to_seconds(stop.arrive_by) if stop and stop.arrive_by is not None else None
    return _time(promise.at_s), _time(promise.by_s), _time(deadline_s)
