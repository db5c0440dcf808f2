"""Prometheus metrics. Never label one by vehicle or incident."""

import time
from collections import defaultdict
from collections.abc import Sequence
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, disable_created_metrics

from tfo.optimize.tally import SolverTally, SolverTotals
from tfo_daemon.core.cycle.planning import CycleReport
from tfo_daemon.protocol.messages import Reason

AGES = (0.25, 0.5, 1, 2, 5, 10, 20, 30, 60, 120, 300)
GAPS = (0, 0.001, 0.01, 0.1, 1)
LATENCIES = (0.01, 0.1, 0.5, 1, 2, 5, 7.5, 10, 15, 20, 30, 60, 120)
SECONDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2, 3, 5, 7.5, 10, 30)


class Metrics:
    """One daemon's metrics, in a registry of their own."""

    def __init__(self) -> None:
        disable_created_metrics()  # They would double the series, and say nothing.
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.messages = self.counter("messages", "Messages taken.", "kind", "transport")
        self.refused = self.counter("messages_refused", "Messages refused.", "kind", "cause")
        self.shed = self.counter("messages_shed", "Positions dropped under load for a newer one.", "transport")
        self.lag = self.gauge("intake_lag_messages", "Messages that a broker holds unread.", "transport")
        self.connected = self.gauge("transport_connected", "Whether a broker or store is connected.", "transport")
        self.feed_polls = self.counter("feed_polls", "Fetches of a feed.", "feed", "result")
        self.feed_events = self.gauge("feed_events", "Events in a feed's last snapshot.", "feed", "outcome")
        self.feed_success = self.gauge("feed_last_success_timestamp_seconds", "When a feed was last read.", "feed")
        self.store_failures = self.counter("store_failures", "Writes to the store that failed.")
        self.position_age = self.histogram("position_age_seconds", "Median age of a batch when taken.", buckets=AGES)
        self.positions = self.counter("positions", "Positions applied, by what they turned out to be.", "outcome")
        self.assignments = self.counter("assignments", "Assignments issued.", "reason", "status")
        self.quotes = self.counter("quotes", "Quotes answered or refused.", "service", "code")
        self.worker_quotes = self.counter("worker_quotes", "Quotes that worker processes answered.")
        self.quote_workers = self.gauge("quote_workers", "Worker processes that answer quotes.").labels("")
        self.vehicles = self.gauge("vehicles", "Vehicles tracked.")
        self.incidents = self.gauge("incidents", "Incidents in force or still to start.")
        self.closure_seconds = self.histogram("closure_to_route_seconds", "From an incident to its stored routes.")
        self.cycle_seconds = self.histogram("cycle_seconds", "Time of a whole cycle.")
        self.cycle_budget = self.gauge("cycle_budget_seconds", "Time that a cycle may take.")
        self.cycle_overruns = self.counter("cycle_overruns", "Cycles that took longer than the budget.")
        self.cycle_failures = self.counter("cycle_failures", "Cycles that failed.")
        self._cycle_period = self.gauge("cycle_period_seconds", "Time between cycles.")
        self._cycle_ended = self.gauge("last_cycle_timestamp_seconds", "When the last cycle ended, in Unix time.")
        self._stage_seconds = self.histogram("cycle_stage_seconds", "Time of each stage of a cycle.", "stage")
        self._clusters = self.gauge("clusters", "Clusters in the last cycle.")
        self._qubos = self.counter("qubos", "Cluster QUBOs: rebuilt, reused, or waiting for lack of time.", "outcome")
        self._solved = self.counter("solver_answers", "Cluster answers used.", "solver")
        self._fallbacks = self.counter("solver_fallbacks", "Times that a solver was passed over.", "solver", "cause")
        self._paid = self.counter("solver_paid_seconds", "Solver time that is charged for.", "solver")
        self._jobs = self.counter("solver_jobs", "Jobs sent, finished and used.", "solver", "stage")
        self._saved = self.counter("solver_saved_seconds", "Cost taken off the built-in solver's plan.", "solver")
        self._latency = self.histogram(
            "solver_latency_seconds", "From sending a job to its answer.", "solver", buckets=LATENCIES
        )
        self._solver_totals: dict[str, dict[str, SolverTotals]] = defaultdict(lambda: defaultdict(SolverTotals))
        self._gap = self.histogram(
            "solver_gap_ratio", "An exact solver's widest optimality gap in a cycle.", "solver", buckets=GAPS
        )
        self._valhalla = self.counter("valhalla_trips", "Trips for which Valhalla was to give routes.", "outcome")
        self._cost = self.gauge("plan_cost_seconds", "Cost of the last plan, and of fastest routes.", "plan")

    def counter(self, name: str, description: str, *labels: str) -> Counter:
        return Counter(name, description, ("region", *labels), namespace="tfo", registry=self.registry)

    def gauge(self, name: str, description: str, *labels: str) -> Gauge:
        return Gauge(name, description, ("region", *labels), namespace="tfo", registry=self.registry)

    def histogram(self, name: str, description: str, *labels: str, buckets: Sequence[float] = SECONDS) -> Histogram:
        return Histogram(
            name, description, ("region", *labels), namespace="tfo", registry=self.registry, buckets=buckets
        )

    def open_region(self, region: str, solvers: Sequence[str], cycle_s: float) -> None:
        """Start a region's series at zero. Prometheus cannot see the first rise of one that appears with it."""
        for metric in (self.cycle_overruns, self.cycle_failures, self.store_failures, self.closure_seconds):
            metric.labels(region)
        self.shed.labels(region, "http")
        for kind in ("position", "incident"):
            self.refused.labels(region, kind, "invalid")
        for reason in get_args(Reason):
            self.assignments.labels(region, reason, "ok")
        for solver in solvers:
            self._solved.labels(region, solver)
            self._record_jobs(region, solver, SolverTally())
            self._fallbacks.labels(region, solver, "error")
        self._cycle_period.labels(region).set(cycle_s)
        self._cycle_ended.labels(region).set(time.time())

    def close_region(self, region: str) -> None:
        """Drop the gauges of a region that another daemon now serves."""
        cycle = self.cycle_budget, self._cycle_period, self._cycle_ended, self._clusters, self._cost
        for gauge in (*cycle, self.vehicles, self.incidents, self.lag, self.feed_events, self.feed_success):
            drop_series(gauge, region=region)
        drop_series(self.connected, region=region, transport="mqtt")  # A standby stays connected to Kafka and Redis.

    def record_cycle(self, region: str, report: CycleReport, seconds: float, budget_s: float) -> None:
        self.cycle_seconds.labels(region).observe(seconds)
        self.cycle_budget.labels(region).set(budget_s)
        self.cycle_overruns.labels(region).inc(seconds > budget_s)
        self._cycle_ended.labels(region).set(time.time())
        for stage, stage_s in report.seconds.items():
            self._stage_seconds.labels(region, stage).observe(stage_s)
        self._clusters.labels(region).set(report.clusters)
        self._qubos.labels(region, "rebuilt").inc(report.rebuilt)
        self._qubos.labels(region, "reused").inc(report.clusters - report.rebuilt - report.waiting)
        self._qubos.labels(region, "waiting").inc(report.waiting)
        for solver, count in report.solved_by.items():
            self._solved.labels(region, solver).inc(count)
        for (solver, cause), count in report.fallbacks.items():
            self._fallbacks.labels(region, solver, cause).inc(count)
        for solver, tally in report.jobs.items():
            self._record_jobs(region, solver, tally)
        for outcome, count in report.valhalla.items():
            self._valhalla.labels(region, outcome).inc(count)
        self._cost.labels(region, "chosen").set(report.cost)
        self._cost.labels(region, "shortest").set(report.cost_shortest)

    def solver_totals(self, region: str) -> dict[str, dict[str, float | None]]:
        """What each solver has done for a region since this daemon started."""
        return {solver: totals.figures() for solver, totals in self._solver_totals[region].items()}

    def _record_jobs(self, region: str, solver: str, tally: SolverTally) -> None:
        for stage, count in (("sent", tally.sent), ("finished", tally.finished), ("used", tally.used)):
            self._jobs.labels(region, solver, stage).inc(count)
        self._paid.labels(region, solver).inc(tally.paid_s)
        self._saved.labels(region, solver).inc(tally.saved_s)
        latency = self._latency.labels(region, solver)
        for latency_s in tally.latencies_s:
            latency.observe(latency_s)
        if tally.gap is not None:
            self._gap.labels(region, solver).observe(tally.gap)
        self._solver_totals[region][solver].add(tally)


def drop_series(gauge: Gauge, **labels: str) -> None:
    for sample in [sample for family in gauge.collect() for sample in family.samples]:
        if labels.items() <= sample.labels.items():
            gauge.remove(*sample.labels.values())
