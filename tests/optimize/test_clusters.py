import subprocess
import sys

import igraph
import numpy as np
import pytest
import scipy.sparse

from tests.support.problems import random_problem
from tfo.errors import InputError
from tfo.optimize.clusters import ClusterParameters, find_communities, merge_small, tie_graph


def graph(size, ties):
    rows, columns, weights = zip(*ties, strict=True)
    return scipy.sparse.coo_array((np.array(weights, float), (rows, columns)), shape=(size, size))


def groups(labels):
    return sorted(np.flatnonzero(labels == label).tolist() for label in set(labels))


@pytest.mark.parametrize("library", ["igraph", "leidenalg"])
def test_leiden_finds_two_cliques_joined_by_a_thread(library):
    ties = [(a, b, 5) for base in (0, 4) for a in range(base, base + 4) for b in range(a + 1, base + 4)]
    found = find_communities(graph(8, [*ties, (3, 4, 0.1)]), 1.0, 2**32, None, library)
    assert groups(found) == [[0, 1, 2, 3], [4, 5, 6, 7]]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("warm", [False, True])
def test_the_two_libraries_give_clusters_of_like_quality(seed, warm):
    problem, _ = random_problem(seed, 2000, edges=1500, most_marks=4)
    ties = tie_graph(problem, np.arange(problem.vehicles))
    vehicles = igraph.Graph(n=problem.vehicles, edges=np.column_stack([ties.row, ties.col]).tolist())

    def quality(library):
        """The modularity of the communities, and the share of the ties' weight that lies inside clusters."""
        start = find_communities(ties, 4.0, seed + 1, None, library) if warm else None
        found = find_communities(ties, 4.0, seed, start, library)
        assert np.array_equal(found, find_communities(ties, 4.0, seed, start, library))
        cluster = merge_small(ties, found, 200)
        inside = ties.data[cluster[ties.row] == cluster[ties.col]].sum() / ties.data.sum()
        return vehicles.modularity(found.tolist(), ties.data.tolist(), resolution=4.0), inside

    ours = quality("igraph")
    assert min(ours) > 0.4
    assert quality("leidenalg") == pytest.approx(ours, rel=0.03)


def test_leidenalg_is_refused_where_it_is_not_installed(monkeypatch):
    monkeypatch.setitem(sys.modules, "leidenalg", None)
    with pytest.raises(InputError, match=r"pip install 'tfo\[leidenalg\]'"):
        ClusterParameters(leiden="leidenalg")


INTERRUPTED = """
import signal, scipy.sparse
from tfo.optimize.clusters import find_communities
ties = scipy.sparse.triu(scipy.sparse.random_array((10_000, 10_000), density=6e-4, rng=0), k=1)
signal.signal(signal.SIGALRM, signal.default_int_handler)
for step in range(1, 16):
    try:
        signal.setitimer(signal.ITIMER_REAL, step / 200)
        for _ in range(3):
            find_communities(ties, 4.0, 0, None)
        signal.setitimer(signal.ITIMER_REAL, 0)
    except (KeyboardInterrupt, RuntimeError):  # the second if it falls inside a lock's own code
        pass
"""


def test_ctrl_c_in_the_middle_of_leiden_is_an_ordinary_interrupt():
    subprocess.run([sys.executable, "-c", INTERRUPTED], check=True, timeout=120)


def test_a_small_community_merges_into_its_strongest_neighbour():
    ties = graph(7, [(0, 1, 9), (1, 2, 9), (4, 5, 9), (5, 6, 9), (2, 3, 1), (3, 4, 2)])
    assert groups(merge_small(ties, np.array([0, 0, 0, 1, 2, 2, 2]), 3)) == [[0, 1, 2], [3, 4, 5, 6]]


def test_districts_that_never_meet_stay_apart_however_small():
    ties = graph(60, [(n, n + 1, 1) for n in range(59) if n != 29])
    assert groups(merge_small(ties, np.arange(60) // 10, 1000)) == [list(range(30)), list(range(30, 60))]
