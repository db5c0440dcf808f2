"""The vehicles that need a person."""

from typing import Any

import numpy as np

from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.core.fleet.assignments import DESTINATION_BLOCKED, OFF_MAP, OK, UNREACHABLE

SILENT_S = 60.0
LATE_S = 120.0  # past the time that nine trips in ten keep
SHOWN = 20  # for each reason


def needing_attention(coordinator: Coordinator, now_s: float) -> dict[str, Any]:
    """Each is listed under its gravest reason. `for_s` is how long it has been so, and the longest comes first."""
    fleet = coordinator.fleet
    told = fleet.assignments
    trips = coordinator.recorder.under_way
    known = len(trips.rows)  # Slots are added at the end.
    on_trip = np.isfinite(trips["started_s"])
    silent_s = now_s - fleet.locations["heard_s"][:known]
    late_s = fleet.locations["reported_s"][:known] - trips["started_s"] - trips["promised_by_s"]
    status = told["status"][:known].copy()
    for trouble in (OFF_MAP, DESTINATION_BLOCKED, UNREACHABLE):  # of a later stop
        slots = fleet.stops.vehicles_with(trouble)
        status[slots[told["status"][slots] == OK]] = trouble
    told_s = now_s - told["issued_s"][:known]
    reasons = {
        "unreachable": (status == UNREACHABLE, told_s),
        "blocked": (status == DESTINATION_BLOCKED, told_s),
        "off_map": (status == OFF_MAP, told_s),
        "silent": (on_trip & (silent_s >= min(SILENT_S, coordinator.parameters.vehicle_timeout_s / 2)), silent_s),
        "late": (late_s >= LATE_S, late_s),
    }
    listed = np.zeros(known, bool)
    counts = {}
    vehicles = []
    for reason, (applies, for_s) in reasons.items():
        slots = np.flatnonzero(applies & ~listed)
        listed |= applies
        if len(slots):
            counts[reason] = len(slots)
        for slot in slots[np.argsort(-for_s[slots], kind="stable")[:SHOWN]].tolist():
            vehicles.append(
                {"vehicle_id": fleet.ids[slot], "reason": reason, "for_s": round(max(float(for_s[slot]), 0))}
            )
    return {"counts": counts, "vehicles": vehicles}
