"""A solver whose jobs outlive the cycle that sent them.

A cycle only leaves an offer, and picks up what has arrived. Choosing, booking, sending and waiting are all done on
the solver's own thread.
"""

import logging
import math
import queue
import statistics
import threading
import time
from collections import deque
from typing import NamedTuple, Protocol

import numpy as np

from tfo.congestion.bound import lower_bound
from tfo.congestion.problem import Problem
from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.optimize.backend import Fallback, SolverLimits
from tfo.optimize.deadline import Deadline
from tfo.optimize.external import ExternalSolver
from tfo.optimize.fleet_search import FleetSearch
from tfo.optimize.qubo import Qubo
from tfo.optimize.solvers.base import Solution
from tfo.optimize.tally import ChainReport
from tfo.routing.routes import Routes

log = logging.getLogger(__name__)

POLL_S = 0.05
YIELD_S = 0.5  # An offer waits this long, so that its cycle has the cores to finish on.
PATIENCE_S = 120.0  # past its time limit. A job of 5 s has been known to take 55, and is paid for either way.
FIRST_WAIT_S = 20.0  # expected from an offer to the cycle that weighs its answer, until some waits are known
WAITS_KEPT = 9
WAITS_KEPT_S = 600.0  # After a slow spell nothing may be worth sending, and so no newer wait would be seen.
SMALLEST_JOB = 16  # variables, to which jobs shrink while they are refused as too large
REGROWTH = 1.1


class Entry(NamedTuple):
    routes: Ints  # of the fleet's problem, one for each variable
    qubo: Qubo
    gain_s: float  # the most that any solver could save on it


def shortlist(fleet: FleetSearch, routes: Ints, still_open: Bools, variables: int) -> Entry:
    """A job of at most so many variables, from the `routes` of a cluster that will be `still_open` at its answer.

    Raises `Fallback` if there is none.
    """
    others = np.setdiff1d(routes[still_open], fleet.choice)
    vehicles, first, counts = np.unique(fleet.vehicle_of(others), return_index=True, return_counts=True)
    if not len(vehicles):
        raise Fallback("no_time", "no vehicle will have a choice left")
    held = fleet.choice[vehicles]
    # The vehicles that would lose least by switching are the likeliest to be part of a better plan.
    loss_s = np.minimum.reduceat(fleet.route_costs(others), first) - fleet.route_costs(held)
    order = np.argsort(loss_s, kind="stable")
    fits = np.empty(len(vehicles), bool)
    fits[order] = np.cumsum(counts[order] + 1) <= variables
    if not fits.any():
        raise Fallback("no_time", "time_limit_s is below its shortest job")
    routes = np.union1d(held[fits], others[np.repeat(fits, counts)])
    qubo = fleet.among(routes)
    return Entry(routes, qubo, _most_to_gain_s(qubo))


def _most_to_gain_s(qubo: Qubo) -> float:
    # The bound is sought to within a share of the cost. Counted from the plan in hand, it is sought all the way.
    problem = qubo.problem
    linear = problem.linear - problem.cost(qubo.start) / problem.vehicles
    return -lower_bound(problem._replace(linear=linear), qubo.start)


class Choices(NamedTuple):
    """Routes in a form that lasts from one cycle to another."""

    trip: Ints
    routes: Routes

    def take(self, which: Ints) -> "Choices":
        return Choices(self.trip[which], self.routes.take(which))


class RouteLookup(Protocol):
    """What a cycle's routes are on the road. Another thread may ask, and after the cycle has ended."""

    @property
    def now_s(self) -> float: ...

    def open_s(self, routes: Ints) -> Floats:
        """For how long each of these could still be switched to."""

    def choices(self, routes: Ints) -> Choices: ...

    def find(self, choices: Choices) -> Ints:
        """Find the choices of an earlier cycle that are still open, numbered as this cycle's routes."""


class Offer(NamedTuple):
    """A cycle's plan, and the clusters of it that might be bettered."""

    problem: Problem
    choice: Ints
    clusters: list[Ints]
    outlook: RouteLookup
    seed: int


class Arrival(NamedTuple):
    """An answer."""

    changes: Choices  # where it differs from the plan that was offered
    solution: Solution
    latency_s: float
    offered_s: float  # on the outlook's clock


class _Request(NamedTuple):
    offer: Offer
    wait_s: float  # expected, until an answer is weighed
    collected_s: float  # The offer's plan knows of every answer that landed before this.


class _Sent(NamedTuple):
    paid_s: float


class _Flight(NamedTuple):
    variables: Choices
    start: Ints
    sent_s: float
    offered_s: float
    landed_s: float = math.inf


class RemoteSolver:
    """Takes the `solver` over. No method but `close` waits for anything."""

    def __init__(self, solver: ExternalSolver, most_jobs: int) -> None:
        self.name = solver.name
        self._offers: deque[_Request] = deque(maxlen=1)
        self._news: queue.SimpleQueue[_Sent | Arrival | Fallback] = queue.SimpleQueue()
        self._waits: deque[tuple[float, float]] = deque(maxlen=WAITS_KEPT)  # when each ended, and its length
        self._collected_s = -math.inf
        self._closing = threading.Event()
        # The thread's own:
        self._solver = solver
        self._most_jobs = most_jobs
        self._flights: dict[int, _Flight] = {}  # until they are weighed
        self._largest = math.inf
        self._complaint = ""
        self._thread = threading.Thread(target=self._run, name=f"tfo-{self.name}", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def offer(self, offer: Offer) -> None:
        """Leave an offer for the solver's thread, in place of any offer that has not been taken up yet."""
        waits_s = [wait_s for ended_s, wait_s in self._waits if offer.outlook.now_s - ended_s < WAITS_KEPT_S]
        self._offers.append(_Request(offer, statistics.median_high(waits_s or [FIRST_WAIT_S]), self._collected_s))

    def collect(self, report: ChainReport, now_s: float) -> list[Arrival]:
        """The answers that have come since the last call. All other news goes into the report."""
        self._collected_s = time.monotonic()
        arrivals = []
        while not self._news.empty():
            match news := self._news.get():
                case _Sent():
                    report.jobs[self.name].sent += 1
                    report.jobs[self.name].paid_s += news.paid_s
                case Fallback():
                    report.fallbacks[self.name, news.cause] += 1
                case Arrival():
                    self._waits.append((now_s, now_s - news.offered_s))
                    arrivals.append(news)
        return arrivals

    def _run(self) -> None:
        due_s = math.inf
        while not self._closing.wait(POLL_S):
            try:
                for number, result in self._solver.receive(0).items():
                    self._land(self._flights[number], result)
                    self._flights[number] = self._flights[number]._replace(landed_s=time.monotonic())
                if self._offers:
                    due_s = min(due_s, time.monotonic() + YIELD_S)
                if time.monotonic() >= due_s:
                    due_s = math.inf
                    self._take_up(self._offers.pop())
            except Exception:
                log.exception("the solver %s failed", self.name)
                self._news.put(Fallback("error"))
        self._solver.close()

    def _land(self, flight: _Flight, result: Solution | Fallback) -> None:
        if isinstance(result, Fallback):
            # Whether a model embeds, or has too many couplings, shows only on trying.
            if result.cause == "too_large":
                self._largest = max(len(flight.variables.trip) / 2, SMALLEST_JOB)
            self._news.put(result)
            return
        self._largest *= REGROWTH
        changes = flight.variables.take(result.choice[result.choice != flight.start])
        self._news.put(Arrival(changes, result, time.monotonic() - flight.sent_s, flight.offered_s))

    def _take_up(self, request: _Request) -> None:
        """Send what the allowance permits, the most promising first."""
        offer = request.offer
        self._flights = {number: each for number, each in self._flights.items() if each.landed_s >= request.collected_s}
        try:
            limits = self._solver.ready(Deadline.after(0, time.monotonic))
            self._solver.allowance.check(self._solver.price_s(limits))
            self._check_capacity()
        except Fallback as fallback:
            self._pass_over(fallback, len(offer.clusters))
            return
        for entry in sorted(self._entries(offer, limits, request.wait_s), key=lambda entry: -entry.gain_s):
            try:
                self._send(entry, offer, self._solver.price_s(limits, entry.qubo.variables))
            except Fallback as fallback:
                self._pass_over(fallback)

    def _entries(self, offer: Offer, limits: SolverLimits, wait_s: float) -> list[Entry]:
        fleet = FleetSearch(offer.problem, offer.choice, offer.choice)
        variables = int(min(self._solver.largest_job(limits), self._largest))
        asked = [trip for flight in self._flights.values() for trip in flight.variables.trip.tolist()]
        entries = []
        for members in offer.clusters:
            routes = offer.problem.routes_of(members)
            still_open = (offer.outlook.open_s(routes) > wait_s) & ~np.isin(offer.outlook.choices(routes).trip, asked)
            try:
                entries.append(shortlist(fleet, routes, still_open, variables))
            except Fallback as fallback:
                self._pass_over(fallback)
        return entries

    def _send(self, entry: Entry, offer: Offer, price_s: float) -> None:
        if entry.gain_s < price_s:
            raise Fallback("no_gain", "it could not save a second of driving for each second paid")
        self._check_capacity()
        variables = offer.outlook.choices(entry.routes)
        number = self._solver.send(entry.qubo, offer.seed, patience_s=PATIENCE_S)
        self._flights[number] = _Flight(variables, entry.qubo.start, time.monotonic(), offer.outlook.now_s)
        self._complaint = ""
        self._news.put(_Sent(price_s))

    def _check_capacity(self) -> None:
        if len(self._flights) >= self._most_jobs:
            raise Fallback("no_time", "max_clusters jobs are under way")

    def _pass_over(self, fallback: Fallback, clusters: int = 1) -> None:
        if fallback.cause == "no_ledger" and fallback.detail != self._complaint:
            self._complaint = fallback.detail
            log.warning("the solver %s gets no jobs: %s", self.name, fallback.detail)
        for _ in range(clusters):
            self._news.put(fallback)
