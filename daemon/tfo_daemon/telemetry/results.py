"""The metrics of ended trips."""

import functools
from collections.abc import Iterable, Mapping

import numpy as np

from tfo_daemon.core.results.trip_rows import OUTCOMES, TripRows
from tfo_daemon.protocol.live import ALERT_KINDS
from tfo_daemon.protocol.results import Report
from tfo_daemon.telemetry.metrics import Metrics, drop_series

GROUPS = ("tfo", "control")
INCIDENTS_SHOWN = 100  # the costliest, since each is a series
RULES_SHOWN = 500  # the fullest


class ResultMetrics:
    """The counters are for any recent stretch of time. The gauges are the report on all the trips that are kept."""

    def __init__(self, metrics: Metrics) -> None:
        self._ended = metrics.counter("trips", "Trips that ended.", "group", "outcome")
        self._promised = metrics.counter(
            "promised_trips", "Destinations and stops that had a promise, and were reached."
        )
        self._on_time = metrics.counter("promised_trips_on_time", "Those that kept their first arrives_by.")
        self._actual = metrics.counter("promised_trip_seconds", "The time that they took.")
        self._error = metrics.counter("arrival_error_seconds", "The gaps between their promised and actual times.")
        self._alerts = metrics.counter("alerts", "Alerts that began.", "kind")
        self._open_alerts = metrics.gauge("alerts_open", "Alerts that have not ended.", "kind")
        self._saved_s = metrics.gauge("trip_saved_seconds", "Saved a trip, with its 95% interval.", "control", "bound")
        self._saved_m = metrics.gauge("trip_saved_meters", "Saved a trip, with its 95% interval.", "control", "bound")
        self._error_share = metrics.gauge("arrival_error_ratio", "Arrival error over trip time, of the kept trips.")
        self._on_time_share = metrics.gauge("on_time_ratio", "Share of the kept trips that kept their arrives_by.")
        self._followed_share = metrics.gauge(
            "route_adherence_ratio", "Share of the kept trips that kept to their route."
        )
        self._incident_trips = metrics.gauge("incident_trips", "Kept trips that had it on their way.", "incident")
        self._incident_lost = metrics.gauge("incident_lost_seconds", "The time that it cost those trips.", "incident")
        self._rule_use = metrics.gauge("rule_vehicles", "Vehicles that count against a cap or a kerb now.", "incident")
        self._rule_limit = metrics.gauge("rule_max_vehicles", "The most that the rule allows.", "incident")
        self._rule_cost = metrics.gauge("rule_cost_seconds", "The detours and waits that it has caused.", "incident")

    def show_alerts(self, region: str, begun: Iterable[str], still_open: Mapping[str, int]) -> None:
        for kind in begun:
            self._alerts.labels(region, kind).inc()
        for kind in ALERT_KINDS:
            self._alerts.labels(region, kind)
            self._open_alerts.labels(region, kind).set(still_open.get(kind, 0))

    def open_region(self, region: str) -> None:
        for counter in (self._promised, self._on_time, self._actual, self._error):
            counter.labels(region)
        for group in GROUPS:
            for outcome in OUTCOMES:
                self._ended.labels(region, group, outcome)

    def close_region(self, region: str) -> None:
        drop_series(self._open_alerts, region=region)
        self._drop_report(region)

    def _drop_report(self, region: str) -> None:
        for gauge in (self._saved_s, self._saved_m, self._error_share, self._on_time_share, self._followed_share):
            drop_series(gauge, region=region)
        for gauge in (self._incident_trips, self._incident_lost, self._rule_use, self._rule_limit, self._rule_cost):
            drop_series(gauge, region=region)

    def count(self, region: str, trips: TripRows) -> None:
        rows = trips.rows
        for kind, count in enumerate(np.bincount(2 * rows["outcome"] + rows["is_control"]).tolist()):
            outcome, group = divmod(kind, 2)
            self._ended.labels(region, GROUPS[group], OUTCOMES[outcome]).inc(count)
        self.count_promises(region, trips)

    def count_promises(self, region: str, trips: TripRows) -> None:
        rows = trips.rows
        promised = trips.promised
        actual_s = rows["actual_s"][promised]
        self._promised.labels(region).inc(len(actual_s))
        self._on_time.labels(region).inc(int((actual_s <= rows["promised_by_s"][promised]).sum()))
        self._actual.labels(region).inc(float(actual_s.sum()))
        self._error.labels(region).inc(float(np.abs(actual_s - rows["promised_s"][promised]).sum()))

    def show(self, report: Report) -> None:
        """What cannot be told has no series."""
        region = report.region
        self._drop_report(region)
        for saving in report.savings:
            for gauge, estimate, unit in (
                (self._saved_s, saving.minutes, 60),
                (self._saved_m, saving.kilometres, 1000),
            ):
                if estimate:
                    for bound, value in (("estimate", estimate.saved), ("low", estimate.low), ("high", estimate.high)):
                        gauge.labels(region, saving.control_kind, bound).set(unit * value)
        if report.adherence:
            self._followed_share.labels(region).set(report.adherence.followed_share)
        for cost in report.incidents[:INCIDENTS_SHOWN]:
            self._incident_trips.labels(region, cost.incident_id).set(cost.trips)
            self._incident_lost.labels(region, cost.incident_id).set(60 * cost.lost_minutes)
        for use in sorted(report.rules, key=lambda use: -use.in_use / max(use.max_vehicles, 1))[:RULES_SHOWN]:
            self._rule_use.labels(region, use.incident_id).set(use.in_use)
            self._rule_limit.labels(region, use.incident_id).set(use.max_vehicles)
            self._rule_cost.labels(region, use.incident_id).set(60 * (use.added_minutes + use.waited_minutes))
        if report.punctuality:
            self._error_share.labels(region).set(report.punctuality.error_share)
            self._on_time_share.labels(region).set(report.punctuality.on_time_share)


@functools.cache
def result_metrics(metrics: Metrics) -> ResultMetrics:
    """One for each daemon."""
    return ResultMetrics(metrics)
