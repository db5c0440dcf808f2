"""Choosing among candidates, cycle after cycle, and solving again only the clusters that changed."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tfo.congestion.problem import Problem
from tfo.kernels.arrays import Bools, Floats, Ints, lookup
from tfo.optimize.chain import SolverChain
from tfo.optimize.clusters import ClusterParameters, find_communities, merge_small, strongest_ties, tie_graph, unite
from tfo.optimize.deadline import Deadline, Stopwatch
from tfo.optimize.fleet_search import FleetSearch
from tfo.optimize.remote import RouteLookup
from tfo.optimize.tally import ChainReport
from tfo.parameters import Parameters, setting

CONTENTION_S = 5.0  # A route that costs this much more than the chosen one cannot change the choice.
EXPIRING, EXPIRING_SHARE = 4, 1 / 6  # in one step, this many clusters may expire, or this share of them


@dataclass(frozen=True, kw_only=True)
class Tolerances(Parameters):
    """How far things may move before a cluster's QUBO is rebuilt."""

    schedule_tolerance_s: float = setting(
        15.0,
        "Seconds that a vehicle may be early or late before its samples and fastest route are renewed.",
        at_least=0,
    )
    member_tolerance: float = setting(
        0.5, "Share of a cluster that may join, leave or get new candidates before it is rebuilt.", at_least=0
    )
    load_tolerance_s: float = setting(
        2.0, "Mean change in what a cluster's vehicles would gain by switching, before it is rebuilt.", at_least=0
    )
    age_tolerance_s: float = setting(
        60.0, "Age at which a cluster's QUBO, or a vehicle's fastest route, is due to be renewed.", at_least=0
    )


class Identities(NamedTuple):
    """What links one step to the next. A route's id changes whenever its samples do."""

    vehicle: Ints  # rising
    route: Ints


class _Build(NamedTuple):
    """What a cluster's QUBO was when it was last solved."""

    time_s: float
    vehicle: Ints
    route: Ints
    cost: Floats  # of each route, beside the one that its vehicle takes
    taken: Bools
    switched: bool = False  # whether solving it changed any route


@dataclass
class PlanStep:
    choice: Ints
    cost: float
    clusters: list[Ints]
    solver: NDArray[np.object_]  # of each vehicle that was moved
    waiting: int  # clusters that changed, and for which there was no time
    chain: ChainReport = field(default_factory=ChainReport)

    @property
    def rebuilt(self) -> int:
        return len(self.chain.solvers)

    def solvers_of(self, vehicles: Ints) -> NDArray[np.str_]:
        """The solver that chose the new route of each of these vehicles."""
        return self.solver[vehicles].astype(str)


class Planner:
    """A cluster within its tolerances keeps its members and its answer. The others are clustered afresh."""

    def __init__(self, chain: SolverChain, clustering: ClusterParameters, tolerances: Tolerances, seed: int) -> None:
        self._chain = chain
        self._clustering = clustering
        self._tolerances = tolerances
        self._seed = seed
        self._vehicle = self._community = self._cluster = np.empty(0, np.int64)
        self._builds: list[_Build | None] = []

    def step(
        self,
        problem: Problem,
        start: Ints,
        fastest: Ints,
        ids: Identities,
        now_s: float,
        deadline: Deadline,
        stopwatch: Stopwatch,
        *,
        reuse: bool = True,
        outlook: RouteLookup | None = None,
        rivals: Sequence[Ints] = (),
    ) -> PlanStep:
        """Improve on the choice `start`. Without `reuse`, every cluster's QUBO is rebuilt and solved.

        Each group of `rivals` shares a cluster, however weak the ties between its vehicles are.
        """
        fleet = FleetSearch(problem, start, fastest)
        clusters, builds = self._recluster(fleet, ids, now_s, rivals)
        stopwatch.lap("cluster")
        rebuilding: dict[int, _Build] = {}

        def wanted(index: int, costs: Floats) -> bool:
            # Asked again here, since the clusters solved before this one have moved its neighbours' load.
            now = self._describe(fleet, ids, clusters[index], costs, now_s)
            if not reuse or self._moved(builds[index], now):
                rebuilding[index] = now
            return index in rebuilding

        report = self._chain.solve(fleet, clusters, wanted, deadline, self._seed, stopwatch, outlook)
        for index in report.solvers:
            build = rebuilding[index]
            members = clusters[index]
            if (fleet.choice[members] != start[members]).any():
                build = self._describe(fleet, ids, members, fleet.costs[problem.routes_of(members)], now_s)
                build = build._replace(switched=True)
            builds[index] = build
        self._builds = builds
        return PlanStep(
            fleet.choice, fleet.cost, clusters, fleet.solver, sum(build is None for build in builds), report
        )

    def _recluster(
        self, fleet: FleetSearch, ids: Identities, now_s: float, rivals: Sequence[Ints]
    ) -> tuple[list[Ints], list[_Build | None]]:
        problem = fleet.problem
        known = lookup(self._vehicle, ids.vehicle)
        cluster = np.append(self._cluster, -1)[known]
        community = np.append(self._community, -1)[known]
        if self._builds and len(newcomers := np.flatnonzero(known < 0)):
            # A newcomer joins its strongest partner that has a cluster.
            partner = strongest_ties(problem, newcomers).partner
            housed = (partner >= 0) & (known[partner] >= 0)
            host = partner[np.arange(len(newcomers)), housed.argmax(axis=1)]
            joining = housed.any(axis=1)
            guests = newcomers[joining]
            hosts = host[joining]
            cluster[guests] = cluster[hosts]
            community[guests] = community[hosts]

        clusters: list[Ints] = []
        builds: list[_Build | None] = []
        expired = self._expired(now_s)
        waiting = list[Ints]()
        for index, (members, build) in enumerate(zip(_groups(cluster, len(self._builds)), self._builds, strict=True)):
            costs = fleet.costs[problem.routes_of(members)]
            if build is None:
                # The last step had no time for it. Clustering it again would only take that time away again.
                waiting += [members] if len(members) else []
            elif index in expired or self._moved(build, self._describe(fleet, ids, members, costs, now_s)):
                cluster[members] = -1
            else:
                clusters.append(members)
                builds.append(build)

        if len(loose := np.flatnonzero(cluster < 0)):
            graph = tie_graph(problem, loose)
            unused = community.max() + 1
            before = np.where(community[loose] >= 0, community[loose], unused + np.arange(len(loose)))
            found = find_communities(graph, self._clustering.resolution, self._seed, before, self._clustering.leiden)
            community[loose] = unused + found
            merged = merge_small(graph, found, self._clustering.min_cluster)
            waiting += [loose[members] for members in _groups(merged, merged.max() + 1)]
        clusters = waiting + clusters
        builds = [None] * len(waiting) + builds
        for index, members in enumerate(clusters):
            cluster[members] = index
        if rivals:
            left, cluster = np.unique(unite(cluster, rivals), return_inverse=True)
            clusters, builds = _groups(cluster, len(left)), [builds[index] for index in left.tolist()]
        self._vehicle = ids.vehicle
        self._cluster = cluster
        self._community = community
        self._builds = builds
        return clusters, builds

    def _expired(self, now_s: float) -> set[int]:
        """The clusters past their age. A large fleet's clusters take turns, or one cycle would rebuild all."""
        limit_s = self._tolerances.age_tolerance_s
        old = sorted((build.time_s, index) for index, build in enumerate(self._builds) if build)
        turn = max(EXPIRING, round(EXPIRING_SHARE * len(old))) if limit_s else len(old)
        return {index for time_s, index in old[:turn] if now_s - time_s > limit_s}

    @staticmethod
    def _describe(fleet: FleetSearch, ids: Identities, members: Ints, costs: Floats, now_s: float) -> _Build:
        routes = fleet.problem.routes_of(members)
        counts = fleet.problem.first[members + 1] - fleet.problem.first[members]
        taken = routes == np.repeat(fleet.choice[members], counts)
        # Only differences between a vehicle's routes decide anything, and the road that they share cancels.
        relative = costs - np.repeat(costs[taken], counts)
        return _Build(now_s, np.repeat(ids.vehicle[members], counts), ids.route[routes], relative, taken)

    def _moved(self, then: _Build | None, now: _Build) -> bool:
        tolerances = self._tolerances
        if then is None or not len(now.route):
            return True
        before = lookup(then.route, now.route)
        same = (before >= 0) & (then.taken[before] == now.taken)
        cost_then, cost_now = then.cost[before[same]], now.cost[same]
        if tolerances.member_tolerance == 0 and (then.switched or len(now.route) != len(then.route) or not same.all()):
            return True
        if tolerances.load_tolerance_s > 0:
            cost_then, cost_now = np.minimum(cost_then, CONTENTION_S), np.minimum(cost_now, CONTENTION_S)
        members = then.vehicle[then.taken]
        left = np.count_nonzero(lookup(now.vehicle[now.taken], members) < 0)
        changed = len(np.unique(now.vehicle[~same & (now.cost < CONTENTION_S)]))
        drift_s = np.abs(cost_now - cost_then).sum()
        return bool(
            changed + left > tolerances.member_tolerance * len(members)
            or drift_s > tolerances.load_tolerance_s * len(members) + 1e-6
        )


def _groups(label: Ints, count: int) -> list[Ints]:
    """The indices that carry each label from 0 up to `count`."""
    order = np.argsort(label, kind="stable")
    bounds = np.searchsorted(label[order], np.arange(count + 1))
    return [order[bounds[index] : bounds[index + 1]] for index in range(count)]
