"""Clusters of vehicles that meet: Leiden communities, with the small ones merged (Algorithm 1)."""

import heapq
import importlib.util
import random
import threading
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

import igraph
import numpy as np
import scipy.sparse

from tfo.congestion.footprint import Footprint, prefetch_mark
from tfo.congestion.problem import Problem
from tfo.errors import InputError
from tfo.kernels.arrays import Floats, Ints
from tfo.kernels.compiling import in_chunks, kernel
from tfo.parameters import Parameters, setting

TIES = 4  # the strongest ties kept for each vehicle
TINY = 20  # vehicles too few to be worth a QUBO of their own
NEIGHBOURS = 3  # the marks looked at on either side of each mark

_igraph = threading.Lock()  # it has one random generator for the whole process


class _YieldingRandom(random.Random):
    """igraph keeps the GIL. Each draw that passes through Python code is a chance for other threads to run."""

    def getrandbits(self, bits: int) -> int:
        return random.Random.getrandbits(self, bits)


@dataclass(frozen=True, kw_only=True)
class ClusterParameters(Parameters):
    resolution: float = setting(4.0, "Leiden's resolution (ρ): higher gives smaller communities.", above=0)
    min_cluster: int = setting(1000, "Communities merge until they hold this many vehicles (m).", at_least=1)
    leiden: str = setting(
        "igraph",
        "The library that finds communities. leidenalg is the paper's, and slower.",
        choices=("igraph", "leidenalg"),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not importlib.util.find_spec(self.leiden):
            raise InputError(f"{self.leiden} is not installed: pip install 'tfo[{self.leiden}]'")


class Ties(NamedTuple):
    """The vehicle graph of equation 14, thinned: (vehicles, TIES) arrays, in which -1 is no partner."""

    partner: Ints
    weight: Floats


def strongest_ties(problem: Problem, vehicles: Ints) -> Ties:
    """The strongest few ties of each of `vehicles`, to any other vehicle of the problem."""
    vehicles = vehicles.astype(np.int64)
    ties = Ties(np.full((len(vehicles), TIES), -1, np.int64), np.zeros((len(vehicles), TIES)))

    def work(a: int, b: int) -> None:
        _strongest_ties(problem.footprint, problem.first, vehicles[a:b], ties.partner[a:b], ties.weight[a:b])

    in_chunks(work, len(vehicles), 512)
    return ties


def tie_graph(problem: Problem, vehicles: Ints) -> scipy.sparse.coo_array:
    """The ties among `vehicles`, which are numbered by their place in that array. Upper triangular."""
    ties = strongest_ties(problem, vehicles)
    place = np.full(problem.vehicles + 1, -1)
    place[vehicles] = np.arange(len(vehicles))
    partner = place[ties.partner]
    row, slot = np.nonzero(partner >= 0)
    shape = (len(vehicles), len(vehicles))
    graph = scipy.sparse.csr_array((ties.weight[row, slot], (row, partner[row, slot])), shape=shape)
    return scipy.sparse.triu(graph.maximum(graph.T), k=1, format="csr").tocoo()


def find_communities(
    graph: scipy.sparse.coo_array, resolution: float, seed: int, start: Ints | None, library: str = "igraph"
) -> Ints:
    """Leiden's communities by modularity, numbered from 0. `start` is a partition to begin from."""
    if not graph.nnz:
        return np.arange(graph.shape[0])
    vehicles = igraph.Graph(n=graph.shape[0], edges=zip(graph.row.tolist(), graph.col.tolist(), strict=True))
    options = {
        "weights": graph.data.tolist(),
        "initial_membership": None if start is None else np.unique(start, return_inverse=True)[1].tolist(),
        "n_iterations": 1,
    }
    leiden = _by_igraph if library == "igraph" else _by_leidenalg
    # Signals go to the main thread, and Ctrl-C inside igraph 1.0's Leiden can abort the process.
    with ThreadPoolExecutor(1, "tfo-leiden") as thread:
        return np.array(thread.submit(leiden, vehicles, resolution, seed, **options).result().membership)


def _by_igraph(vehicles: igraph.Graph, resolution: float, seed: int, **options: Any) -> igraph.VertexClustering:
    with _igraph:
        igraph.set_random_number_generator(_YieldingRandom(seed))
        found = vehicles.community_leiden(objective_function="modularity", resolution=resolution, **options)
        igraph.set_random_number_generator(random)
    return found


def _by_leidenalg(vehicles: igraph.Graph, resolution: float, seed: int, **options: Any) -> igraph.VertexClustering:
    import leidenalg

    modularity = leidenalg.RBConfigurationVertexPartition  # with a resolution
    return leidenalg.find_partition(vehicles, modularity, resolution_parameter=resolution, seed=seed % 2**31, **options)


def merge_small(graph: scipy.sparse.coo_array, community: Ints, min_size: int) -> Ints:
    """Merge each community under `min_size`, smallest first, into the neighbour that it has most to do with.

    Neighbours that are still small come first, or one cluster would swallow the rest. A group with no
    neighbour left stays apart, so that districts that never meet never share a QUBO. Only the tiniest
    such groups are put together.
    """
    sizes = np.bincount(community).tolist()
    shape = (len(sizes), len(sizes))
    between = scipy.sparse.csr_array((graph.data, (community[graph.row], community[graph.col])), shape=shape).tocoo()
    ties: dict[int, dict[int, float]] = defaultdict(lambda: defaultdict(float))
    for a, b, weight in zip(between.row.tolist(), between.col.tolist(), between.data.tolist(), strict=True):
        if a != b:
            ties[a][b] += weight
            ties[b][a] += weight
    merged_into = np.arange(len(sizes))
    queue = sorted((sizes[group], group) for group in ties)
    while queue and queue[0][0] < min_size:
        size, small = heapq.heappop(queue)
        if size != sizes[small] or not ties[small]:
            continue
        neighbours = ties.pop(small)
        host = max(neighbours, key=lambda other: (sizes[other] < min_size, neighbours[other], -other))
        for other, weight in neighbours.items():
            del ties[other][small]
            if other != host:
                ties[host][other] += weight
                ties[other][host] += weight
        merged_into[small] = host
        sizes[host] = sizes[host] + size
        sizes[small] = 0
        heapq.heappush(queue, (sizes[host], host))
    while (merged_into[merged_into] != merged_into).any():
        merged_into = merged_into[merged_into]
    cluster = merged_into[community]
    tiny = np.bincount(cluster)[cluster] < min(min_size, TINY)
    return np.unique(np.where(tiny, -1, cluster), return_inverse=True)[1]


def unite(cluster: Ints, groups: Sequence[Ints]) -> Ints:
    """Each vehicle's cluster, with every group in the cluster that has most of its vehicles."""
    cluster = cluster.copy()
    for group in groups:
        cluster[group] = np.bincount(cluster[group]).argmax()
    return cluster


@kernel
def _strongest_ties(footprint: Footprint, first: Ints, vehicles: Ints, partner: Ints, weight: Floats) -> None:
    """Only each mark's nearest neighbours count, so the work does not grow with the density of traffic."""
    strength = np.zeros(len(first) - 1)
    met = np.empty(len(first), np.int32)
    for row in range(len(vehicles)):
        vehicle = vehicles[row]
        count = 0
        marks = footprint.marks[footprint.first[first[vehicle]] : footprint.first[first[vehicle + 1]]]
        for mark in marks:
            prefetch_mark(footprint, mark)
        for mark in marks:
            low, high = max(footprint.low[mark], mark - NEIGHBOURS), min(footprint.high[mark], mark + NEIGHBOURS + 1)
            for other in range(low, high):
                closeness = 1 - abs(footprint.position[other] - footprint.position[mark])
                met[count] = footprint.vehicle[other]
                count += strength[met[count]] == 0
                strength[footprint.vehicle[other]] += (
                    closeness * footprint.amplitude[mark] * footprint.amplitude[other] + 1e-12
                )
        for other in met[:count]:
            slot = TIES - 1
            if other != vehicle and strength[other] > weight[row, slot]:
                while slot > 0 and strength[other] > weight[row, slot - 1]:
                    partner[row, slot] = partner[row, slot - 1]
                    weight[row, slot] = weight[row, slot - 1]
                    slot -= 1
                partner[row, slot] = other
                weight[row, slot] = strength[other]
            strength[other] = 0.0
