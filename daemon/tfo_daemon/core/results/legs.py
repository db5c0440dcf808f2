"""The record of a leg: the part of a trip from one stop to the next."""

import numpy as np

from tfo.kernels.arrays import Bools
from tfo_daemon.core.fleet.table import Rows
from tfo_daemon.core.fleet.trip_notes import Promise
from tfo_daemon.core.results.trip_rows import OUTCOMES, REROUTE_REASONS, Label, TripRows


def leg_rows(so_far: TripRows, state: Rows, promises: list[Promise], profiles: list[str], is_last: Bools) -> TripRows:
    """From trips as they stand at a stop, and their `UnderWay` rows, which say how they stood at the stop before."""
    rows = so_far.rows.copy()
    rows["outcome"] = OUTCOMES.index("arrived")
    rows["started_s"] += state["leg_from_s"]
    rows["actual_s"] = np.maximum(rows["actual_s"] - state["leg_from_s"], 0)
    rows["distance_m"] = np.maximum(rows["distance_m"] - state["leg_from_m"], 0)
    for reason in REROUTE_REASONS:
        rows[reason] -= state[f"leg_from_{reason}"]
    at_s, by_s, clock_s = np.array([(each.at_s, each.by_s, each.clock_s) for each in promises], float).T
    rows["promised_s"] = (at_s + clock_s - rows["started_s"]).round(1)
    rows["promised_by_s"] = (by_s + clock_s - rows["started_s"]).round(1)
    for name in ("reference_s", "reference_m", "undisturbed_s", "undisturbed_m"):  # They are of the whole trip.
        rows[name] = np.nan
    labels: list[Label | None] = [
        Label(promise.trip_id, promise.stop_id, profile, last, promise.chosen_id)
        for promise, profile, last in zip(promises, profiles, is_last.tolist(), strict=True)
    ]
    return so_far._replace(rows=rows, labels=labels)
