import subprocess
import sys

import numpy as np
import scipy.sparse

from tfo.optimize.clusters import find_communities, merge_small


def graph(size, ties):
    rows, columns, weights = zip(*ties, strict=True)
    return scipy.sparse.coo_array((np.array(weights, float), (rows, columns)), shape=(size, size))


def groups(labels):
    return sorted(np.flatnonzero(labels == label).tolist() for label in set(labels))


def test_leiden_finds_two_cliques_joined_by_a_thread():
    ties = [(a, b, 5) for base in (0, 4) for a in range(base, base + 4) for b in range(a + 1, base + 4)]
    assert groups(find_communities(graph(8, [*ties, (3, 4, 0.1)]), 1.0, 0, None)) == [[0, 1, 2, 3], [4, 5, 6, 7]]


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
