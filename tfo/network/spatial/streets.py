"""Roads found by their name or their number."""

import difflib
import re
import unicodedata
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from tfo.errors import InputError
from tfo.kernels.arrays import Ints
from tfo.network.graph import RoadNetwork
from tfo.network.road_classes import CLASS_INDEX
from tfo.network.spatial.spans import Spans

SAME_STREET_M = 500.0  # parts of one name that lie farther apart are different streets
_ROAD_NUMBER = re.compile(r"[^\W\d]{0,4}[0-9]{1,5}[a-z]?")
_MAIN_ROADS = [index for name, index in CLASS_INDEX.items() if name.startswith(("motorway", "trunk", "primary"))]


class _Spellings(NamedTuple):
    """By folded spelling: indices into `RoadNetwork.names`, indices into its `aliases`, and one way to write it."""

    names: dict[str, list[int]]
    aliases: dict[str, list[int]]
    written: dict[str, str]


def edges_named(network: RoadNetwork, name: str) -> Ints:
    """The edges of every road with this name or number, whatever its letter case, accents and spaces."""
    known = _spellings(network)
    spelling = _folded(name)
    if spelling not in known.written:
        raise InputError(_unknown(name, known.written))
    similar = known.names.get(spelling, [])
    if similar and not _ROAD_NUMBER.fullmatch(spelling):
        exact = [index for index in similar if network.names[index].casefold() == name.strip().casefold()]
        return np.flatnonzero(np.isin(network.edges.name, exact or similar))
    has_alias = np.isin(network.edges.aliases, known.aliases.get(spelling, []))
    if not _ROAD_NUMBER.fullmatch(spelling):  # A short name is seldom tagged on all of a road.
        similar = [index for index in np.unique(network.edges.name[has_alias]).tolist() if network.names[index]]
    return np.flatnonzero(has_alias | np.isin(network.edges.name, similar))


def spans_of_street(network: RoadNetwork, name: str) -> Spans:
    """A whole road. Raises `InputError` if several streets have the name, as in neighbouring villages."""
    edges = edges_named(network, name)
    has_carriageways = np.isin(network.edges.road_class[edges], _MAIN_ROADS) & (network.edges.twin[edges] < 0)
    if _ROAD_NUMBER.fullmatch(_folded(name)) or has_carriageways.mean() > 0.5:
        return Spans.whole(network, edges)
    if len(examples := _separate_parts(network, edges)) > 1:
        shapes = network.shapes
        where = " and ".join(f"{shapes.lat[point]:.5f},{shapes.lon[point]:.5f}" for point in examples[:3])
        raise InputError(
            f"{len(examples)} separate streets are called {name!r}, as at {where}: add a point and a radius"
        )
    return Spans.whole(network, edges)


def _separate_parts(network: RoadNetwork, edges: Ints) -> Ints:
    """A shape point of each. A long road, such as a ring that leaves the map, may have gaps of half its length."""
    shapes = network.shapes
    points = np.concatenate([shapes.first[edges], shapes.first[edges + 1] - 1])
    xy = np.column_stack([shapes.x[points], shapes.y[points]])
    one_way_m = network.edges.length_m[edges] / np.where(network.edges.twin[edges] < 0, 1, 2)

    def parts(gap_m: float) -> Ints:
        # Points share a square with their neighbours, or a long road would have millions of near pairs.
        _, chosen, square = np.unique(xy // (gap_m / 20), axis=0, return_index=True, return_inverse=True)
        near = KDTree(xy[chosen]).query_pairs(gap_m, output_type="ndarray")
        pairs = np.concatenate([near.T, square.reshape(2, -1)], axis=1)
        graph = scipy.sparse.csr_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(len(chosen), len(chosen)))
        return connected_components(graph, directed=False)[1][square.ravel()[: len(edges)]]

    part = parts(SAME_STREET_M)
    longest_m = np.bincount(part, one_way_m).max()
    if part.any() and longest_m > 4 * SAME_STREET_M:
        part = parts(longest_m / 2)
    return points[np.unique(part, return_index=True)[1]]


def _unknown(name: str, written: dict[str, str]) -> str:
    if not written:
        return "this map has no street names: use a point, a line or a polygon"
    close = difflib.get_close_matches(_folded(name), written, n=3, cutoff=0.75)
    close = close or [spelling for spelling in written if _folded(name) and _folded(name) in spelling][:3]
    hint = " or ".join(repr(written[spelling]) for spelling in close)
    return f"no street of this map is called {name!r}" + (f"; did you mean {hint}?" if hint else "")


_known_spellings: WeakKeyDictionary[RoadNetwork, _Spellings] = WeakKeyDictionary()


def _spellings(network: RoadNetwork) -> _Spellings:
    if known := _known_spellings.get(network):
        return known
    known = _Spellings({}, {}, {})
    names = [(known.names, index, name) for index, name in enumerate(network.names)]
    aliases = [(known.aliases, index, each) for index, text in enumerate(network.aliases) for each in text.split(";")]
    for indices, index, name in names + aliases:
        if spelling := _folded(name):
            indices.setdefault(spelling, []).append(index)
            known.written.setdefault(spelling, name.strip())
    _known_spellings[network] = known
    return known


def _folded(name: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", name.casefold()))
