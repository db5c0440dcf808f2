"""Sums over ended trips. They add up, so a month of trips is never in memory at once."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import tzinfo

import numpy as np

from tfo.kernels.arrays import Floats
from tfo.traffic.local_time import DAY, quarters_at
from tfo_daemon.core.results.adherence import SUMS, adherence_sums
from tfo_daemon.core.results.estimator import TERMS, Stratum
from tfo_daemon.core.results.trip_rows import OUTCOMES, REROUTE_REASONS, TripRows

HOURS = 24
PROMISES = ("trips", "actual_s", "error_s", "late_s", "on_time")


@dataclass
class IncidentSums:
    name: str
    trips: int = 0
    arrived: int = 0
    lost_s: float = 0.0
    extra_m: float = 0.0


@dataclass
class Trial:
    """The trips that took part in the draw for one kind of control group. Arrays have the control group second."""

    ended: Floats = field(default_factory=lambda: np.zeros(2))
    arrived: Floats = field(default_factory=lambda: np.zeros(2))
    products: dict[Stratum, Floats] = field(default_factory=dict)
    adherence: Floats = field(default_factory=lambda: np.zeros(len(SUMS)))  # of the trips with TFO

    def add(self, other: "Trial") -> None:
        self.ended = self.ended + other.ended
        self.arrived = self.arrived + other.arrived
        self.adherence = self.adherence + other.adherence
        for stratum, products in other.products.items():
            self.products[stratum] = self.products.get(stratum, 0) + products


@dataclass
class Summary:
    first_s: float = np.inf  # when the first of them ended
    last_s: float = -np.inf
    outcomes: Counter[str] = field(default_factory=Counter)
    reroutes: Counter[str] = field(default_factory=Counter)
    actual_s: float = 0.0  # of those that arrived
    distance_m: float = 0.0
    promises: Floats = field(default_factory=lambda: np.zeros((HOURS, len(PROMISES))))  # by the hour of the start
    adherence: Floats = field(default_factory=lambda: np.zeros(len(SUMS)))
    trials: dict[int, Trial] = field(default_factory=dict)  # by the kind of control group
    incidents: dict[str, IncidentSums] = field(default_factory=dict)

    @classmethod
    def of(cls, trips: TripRows, zone: tzinfo) -> "Summary":
        if not trips.size:
            return cls()
        rows = trips.rows
        arrived = trips.arrived
        hour = (quarters_at(zone, rows["started_s"]) % DAY * HOURS // DAY).astype(np.int64)
        return cls(
            first_s=float(trips.ended_s.min()),
            last_s=float(trips.ended_s.max()),
            outcomes=Counter(dict(zip(OUTCOMES, np.bincount(rows["outcome"]).tolist(), strict=False))),
            reroutes=Counter({reason: int(rows[reason].sum()) for reason in REROUTE_REASONS}),
            actual_s=float(rows["actual_s"].sum(where=arrived, dtype=float)),
            distance_m=float(rows["distance_m"].sum(where=arrived, dtype=float)),
            promises=_promises(trips, hour),
            adherence=adherence_sums(rows),
            trials=_trials(trips, hour),
            incidents=_incidents(trips),
        )

    @classmethod
    def total(cls, parts: Iterable["Summary"]) -> "Summary":
        total = cls()
        for part in parts:
            total.first_s = min(total.first_s, part.first_s)
            total.last_s = max(total.last_s, part.last_s)
            total.outcomes.update(part.outcomes)
            total.reroutes.update(part.reroutes)
            total.actual_s += part.actual_s
            total.distance_m += part.distance_m
            total.promises += part.promises
            total.adherence += part.adherence
            for kind, trial in part.trials.items():
                total.trials.setdefault(kind, Trial()).add(trial)
            for incident_id, more in part.incidents.items():
                sums = total.incidents.setdefault(incident_id, IncidentSums(more.name))
                sums.trips += more.trips
                sums.arrived += more.arrived
                sums.lost_s += more.lost_s
                sums.extra_m += more.extra_m
        return total


def _promises(trips: TripRows, hour: np.ndarray) -> Floats:
    promised = trips.promised
    rows = trips.rows[promised]
    late_s = rows["actual_s"] - rows["promised_s"]
    columns = {
        "trips": np.ones(len(rows)),
        "actual_s": rows["actual_s"],
        "error_s": np.abs(late_s),
        "late_s": late_s,
        "on_time": rows["actual_s"] <= rows["promised_by_s"],
    }
    return np.column_stack([np.bincount(hour[promised], columns[name], HOURS) for name in PROMISES])


def _trials(trips: TripRows, hour: np.ndarray) -> dict[int, Trial]:
    rows = trips.rows
    drawn = (rows["control_share"] > 0) & np.isfinite(rows["reference_s"])
    terms = np.column_stack([np.ones(trips.size), *(rows[name] for name in TERMS[1:])])
    trials = {}
    for kind in np.unique(rows["control_kind"][drawn]).tolist():
        ended = drawn & (rows["control_kind"] == kind)
        arrived = ended & trips.arrived
        trial = trials[kind] = Trial(adherence=adherence_sums(rows[ended & ~rows["is_control"]]))
        trial.ended += np.bincount(rows["is_control"][ended], minlength=2)
        trial.arrived += np.bincount(rows["is_control"][arrived], minlength=2)
        for share in np.unique(rows["control_share"][arrived]).tolist():
            alike = arrived & (rows["control_share"] == share)
            for its_hour in np.unique(hour[alike]).tolist():
                stratum = alike & (hour == its_hour)
                groups = terms[stratum & ~rows["is_control"]], terms[stratum & rows["is_control"]]
                trial.products[Stratum(share, its_hour)] = np.array([group.T @ group for group in groups])
    return trials


def _incidents(trips: TripRows) -> dict[str, IncidentSums]:
    rows = trips.rows
    measured = trips.arrived & np.isfinite(rows["undisturbed_s"])
    lost_s = rows["actual_s"] - rows["undisturbed_s"]
    extra_m = rows["distance_m"] - rows["undisturbed_m"]
    incidents: dict[str, IncidentSums] = {}
    for index, blamed in enumerate(trips.incidents):
        if blamed:
            sums = incidents.setdefault(blamed.incident_id, IncidentSums(blamed.name))
            sums.trips += 1
            if measured[index]:
                sums.arrived += 1
                sums.lost_s += float(lost_s[index])
                sums.extra_m += float(extra_m[index])
    return incidents
