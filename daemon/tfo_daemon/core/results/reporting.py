"""From what is kept of trips to the messages that tell of them."""

import math

import msgspec
import numpy as np

from tfo.kernels.arrays import Floats, Ints
from tfo_daemon.core.results.adherence import adherence_of
from tfo_daemon.core.results.estimator import ACTUAL_S, DISTANCE_M, Effect, Regression
from tfo_daemon.core.results.losses import Losses
from tfo_daemon.core.results.summary import PROMISES, Summary, Trial
from tfo_daemon.core.results.trip_rows import OUTCOMES, REROUTE_REASONS, TripRows
from tfo_daemon.protocol.messages import to_datetime
from tfo_daemon.protocol.results import (
    LEAST_TRIPS,
    ControlKind,
    Estimate,
    HourOfDay,
    IncidentCost,
    LegRecord,
    Punctuality,
    Report,
    Saving,
    TripRecord,
)

KINDS: dict[int, ControlKind] = {1: "plain", 2: "uncoordinated"}
WORTH_SEEING = 0.02  # of a trip's time
POWER = (1.96 + 0.84) / 1.96  # an effect of so many margins is found four times in five
UNEVEN_Z = 3.0
PLACES = 10
INCIDENTS = 1000
_LEG_FIELDS = "stop_id", "profile", "chosen_id"


def records_of(trips: TripRows, numbers: Ints) -> list[TripRecord]:
    """Rows with a profile are of legs, and give `LegRecord`s."""
    rows = trips.rows
    figures = np.column_stack([rows[name] for name in ("promised_s", "promised_by_s", "actual_s", "distance_m")])
    columns = zip(
        numbers.tolist(),
        trips.vehicle_ids,
        np.column_stack([rows["started_s"], trips.ended_s]).tolist(),
        figures.astype(float).round(1).tolist(),
        np.sum([rows[reason] for reason in REROUTE_REASONS], axis=0).tolist(),
        rows[["outcome", "is_control", "control_kind", "control_share"]].tolist(),
        trips.incidents,
        trips.labels,
        strict=True,
    )
    records = []
    for number, vehicle_id, (started_s, ended_s), measures, reroutes, labels, blamed, names in columns:
        promised_s, promised_by_s, actual_s, distance_m = measures
        outcome, is_control, kind, share = labels
        leg = {name: getattr(names, name) for name in _LEG_FIELDS} if names and names.profile else {}
        record = (LegRecord if leg else TripRecord)(
            number=number,
            vehicle_id=vehicle_id,
            started_at=to_datetime(started_s),
            ended_at=to_datetime(ended_s),
            outcome=OUTCOMES[outcome],
            promised_s=None if math.isnan(promised_s) else promised_s,
            promised_by_s=None if math.isnan(promised_by_s) else promised_by_s,
            actual_s=actual_s,
            distance_m=distance_m,
            reroutes=reroutes,
            group="control" if is_control else "tfo",
            control_kind=KINDS.get(kind),
            control_share=round(share, 6),
            incident_id=blamed.incident_id if blamed else None,
            trip_id=names.trip_id if names else None,
            **leg,
        )
        records.append(record)
    return records


def report_of(region: str, time_zone: str, summary: Summary, losses: Losses) -> Report:
    trips = summary.outcomes.total()
    arrived = summary.outcomes["arrived"]
    hours = [(hour, punctuality_of(sums)) for hour, sums in enumerate(summary.promises)]
    incidents = [
        IncidentCost(
            name, each.name, each.trips, each.arrived, round(each.lost_s / 60, 1), round(each.extra_m / 1e3, 1)
        )
        for name, each in summary.incidents.items()
    ]
    return Report(
        region=region,
        time_zone=time_zone,
        first_ended_at=to_datetime(summary.first_s) if trips else None,
        last_ended_at=to_datetime(summary.last_s) if trips else None,
        trips=trips,
        outcomes={outcome: summary.outcomes[outcome] for outcome in OUTCOMES},
        mean_minutes=round(summary.actual_s / arrived / 60, 2) if arrived else None,
        mean_kilometres=round(summary.distance_m / arrived / 1000, 2) if arrived else None,
        savings=[saving_of(KINDS[kind], trial) for kind, trial in sorted(summary.trials.items())],
        punctuality=punctuality_of(summary.promises.sum(axis=0)),
        hours=[HourOfDay(**msgspec.structs.asdict(each), hour=hour) for hour, each in hours if each],
        reroutes={reason: summary.reroutes[reason] for reason in REROUTE_REASONS},
        incidents=sorted(incidents, key=lambda each: -each.lost_minutes)[:INCIDENTS],
        streets=losses.streets[:PLACES],
        turns=losses.turns[:PLACES],
        adherence=adherence_of(summary.adherence),
    )


def punctuality_of(promises: Floats) -> Punctuality | None:
    sums = dict(zip(PROMISES, promises.tolist(), strict=True))
    if not (trips := int(sums["trips"])):
        return None
    return Punctuality(
        trips=trips,
        error_s=round(sums["error_s"] / trips, 1),
        error_share=round(sums["error_s"] / max(sums["actual_s"], 1), 4),
        bias_s=round(sums["late_s"] / trips, 1),
        on_time_share=round(sums["on_time"] / trips, 4),
    )


def saving_of(kind: ControlKind, trial: Trial) -> Saving:
    regression = Regression(trial.products)
    tfo_trips, control_trips = trial.arrived.astype(int).tolist()
    adherence = adherence_of(trial.adherence)
    saving = Saving(kind, "too_few_trips", tfo_trips, control_trips, adherence=adherence)
    has_enough = min(regression.tfo_trips, regression.control_trips) >= LEAST_TRIPS
    if adherence and adherence.is_low:
        saving.verdict = "unclear" if has_enough else "too_few_trips"
        saving.warning = f"only {adherence.followed_share:.0%} of TFO's trips kept to their routes"
        return saving
    if not has_enough:
        return saving
    time = regression.effect(ACTUAL_S)
    control_s = regression.control_mean(ACTUAL_S)
    saving.minutes = _estimate(time, control_s, 60)
    saving.kilometres = _estimate(regression.effect(DISTANCE_M), regression.control_mean(DISTANCE_M), 1000)
    saving.verdict = "faster" if saving.minutes.low > 0 else "slower" if saving.minutes.high < 0 else "unclear"
    needed = trial.arrived.sum() * (POWER * time.margin / max(WORTH_SEEING * control_s, 1e-6)) ** 2
    if saving.verdict == "unclear" and needed > trial.arrived.sum():
        saving.trips_needed = int(float(f"{needed:.2g}"))
    saving.warning = _uneven_arrivals(trial)
    return saving


def _estimate(effect: Effect, control_mean: float, unit: float) -> Estimate:
    figures = effect.size, effect.size - effect.margin, effect.size + effect.margin, control_mean
    return Estimate(*(round(figure / unit, 3) + 0.0 for figure in figures))


def _uneven_arrivals(trial: Trial) -> str | None:
    """Only trips that arrive can be compared, so a group that loses its worst ones would look better than it is."""
    tfo, control = trial.arrived / trial.ended
    both = trial.arrived.sum() / trial.ended.sum()
    if abs(tfo - control) <= UNEVEN_Z * np.sqrt(both * (1 - both) * (1 / trial.ended).sum()):
        return None
    return f"{tfo:.0%} of TFO's trips arrived and {control:.0%} of the control group's, so those compared are not alike"
