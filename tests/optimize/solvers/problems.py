"""Small random problems, and their costs worked out the slow way."""

import itertools
import os
import threading
import time
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

from tests.support.processes import eventually
from tfo.congestion.marks import Marks
from tfo.congestion.problem import Problem
from tfo.kernels.arrays import offsets, owners
from tfo.optimize.deadline import NO_DEADLINE, Deadline, Stopwatch
from tfo.optimize.fleet_search import FleetSearch
from tfo.optimize.qubo import Qubo
from tfo.optimize.remote import Choices
from tfo.optimize.tally import SolverTotals
from tfo.routing.routes import Routes


class Case:
    """Vehicles with these numbers of routes, each of which leaves three marks on a few short edges."""

    def __init__(self, counts, seed=0, *, edges=3, apart=False, heavy=()):
        random = np.random.default_rng(seed)
        first = offsets(np.array(counts, np.int64))
        routes, size = first[-1], 3 * first[-1]
        edge = np.arange(size) if apart else random.integers(edges, size=size)
        marks = Marks(
            3 * np.arange(routes + 1), edge.astype(np.int32), 2 * random.random(size), 1 + 2 * random.random(size)
        )
        vehicle = np.repeat(owners(first), 3)
        marks.amplitude[np.isin(vehicle, heavy)] *= 10
        linear = 6 * random.random(routes)
        linear[first[:-1]] = 0
        self.problem, self.fastest = Problem.of(first, linear, marks), first[:-1]
        self.qubo = Qubo(self.problem, self.fastest, self.fastest)
        closeness = np.maximum(1 - np.abs(marks.position[:, None] - marks.position), 0)
        meet = (marks.edge[:, None] == marks.edge) & (vehicle[:, None] != vehicle)
        scores = np.outer(marks.amplitude, marks.amplitude) * closeness * meet
        self.weights = scores.reshape(routes, 3, routes, 3).sum(axis=(1, 3))

    def cost(self, choice):
        choice = np.array(choice, int)
        return self.problem.linear[choice].sum() + self.weights[np.ix_(choice, choice)].sum() / 2

    def optimum(self):
        return min(map(self.cost, itertools.product(*itertools.starmap(range, itertools.pairwise(self.problem.first)))))

    def is_choice(self, choice):
        return np.array_equal(owners(self.problem.first)[choice], np.arange(self.problem.vehicles))

    def solve(self, chain, within_s=None, clusters=1):
        """The cost of the chain's plan after one cycle, and its report."""
        cycles = Cycles(self, chain, clusters)
        report = cycles.run(within_s)
        return cycles.cost, report


class Cycles:
    """A case that a chain plans for again and again. It is also their `Outlook`, in which a route is one link."""

    def __init__(self, case, chain, clusters=1):
        self.case = case
        self.chain = chain
        self.groups = [group for group in np.array_split(np.arange(case.problem.vehicles), clusters) if len(group)]
        self.choice = case.fastest
        self.offering = True  # Without that, answers are weighed and nothing more is sent.
        self.now_s = 0.0
        self.open_for_s = np.full(len(case.problem.linear), np.inf)
        self.totals = defaultdict(SolverTotals)
        self.fallbacks = Counter()
        self.named = set()

    @property
    def cost(self):
        return self.case.cost(self.choice)

    def run(self, within_s=None, *, changed=True):
        fleet = FleetSearch(self.case.problem, self.choice, self.case.fastest)
        deadline = NO_DEADLINE if within_s is None else Deadline.after(within_s, time.monotonic)
        self.chain.collect(self.now_s)
        groups = self.groups if self.offering else []
        report = self.chain.solve(fleet, groups, lambda *_: changed, deadline, 0, Stopwatch(time.monotonic), self)
        assert self.case.is_choice(fleet.choice)
        self.named |= set(fleet.solver[fleet.choice != self.choice])
        self.choice = fleet.choice
        self.fallbacks += report.fallbacks
        for name, tally in report.jobs.items():
            self.totals[name].add(tally)
        return report

    def until(self, condition):
        eventually(lambda: self.run() and condition())

    def open_s(self, routes):
        return self.open_for_s[routes]

    def choices(self, routes):
        nothing = np.zeros(len(routes))
        return Choices(owners(self.case.problem.first)[routes], Routes.of(routes[:, None], nothing, nothing))

    def find(self, choices):
        return choices.routes.links


def children():
    """The ids of this process's children, where the system lists them."""
    return {pid for file in Path(f"/proc/{os.getpid()}/task").glob("*/children") for pid in _read(file).split()}


def _read(file):
    try:
        return file.read_text()
    except OSError:  # The thread has just ended.
        return ""


def our_threads():
    """All but those of the loopback servers."""
    return {thread for thread in threading.enumerate() if "process_request" not in thread.name}
