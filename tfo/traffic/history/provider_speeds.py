"""A traffic provider's speeds, which name a stretch of road by the two map nodes at its ends."""

import functools
from typing import NamedTuple

import numpy as np
import scipy.sparse

from tfo.kernels.arrays import Bools, Floats, Ints, lookup, owners
from tfo.network.graph import RoadNetwork
from tfo.network.loading.raw_roads import NO_NODE
from tfo.traffic.local_time import WEEK
from tfo.traffic.movements import DEFAULT_TIMES_TUNING, Movements

SLOWEST_KPH = 1.0


class Segments(NamedTuple):
    from_node: Ints
    to_node: Ints
    kph: Floats  # (segments, 1), or (segments, WEEK) from Monday's midnight. It is NaN for a time that has no speed.

    def take(self, which: Ints | Bools) -> "Segments":
        return Segments(*(column[which] for column in self))


class EdgeSpeeds(NamedTuple):
    """They are measured through the junctions, and so hold the waits there."""

    edge: Ints  # rising
    mps: Floats  # float16 (edges, periods)

    @classmethod
    def none(cls) -> "EdgeSpeeds":
        return cls(np.empty(0, np.int64), np.empty((0, WEEK), np.float16))

    def overlaid(self, newer: "EdgeSpeeds") -> "EdgeSpeeds":
        edge, first = np.unique(np.concatenate([newer.edge, self.edge]), return_index=True)
        return EdgeSpeeds(edge, np.concatenate([np.broadcast_to(newer.mps, (len(newer.edge), WEEK)), self.mps])[first])


class _Pieces(NamedTuple):
    """The stretches between neighbouring nodes."""

    key: Ints
    edge: Ints
    start: Ints  # a point of the map's shapes
    end: Ints


class SegmentIndex:
    """It costs nothing until it is first asked."""

    def __init__(self, network: RoadNetwork) -> None:
        self._network = network

    @functools.cached_property
    def _pieces(self) -> _Pieces:
        shapes = self._network.shapes
        named = np.flatnonzero(shapes.node_id != NO_NODE)
        edge = owners(shapes.first)[named]
        within = edge[:-1] == edge[1:]
        start, end = named[:-1][within], named[1:][within]
        return _Pieces(_key(shapes.node_id[start], shapes.node_id[end]), edge[:-1][within], start, end)

    @functools.cached_property
    def _edge_key(self) -> Ints:
        shapes = self._network.shapes
        return _key(shapes.node_id[shapes.first[:-1]], shapes.node_id[shapes.first[1:] - 1])

    def nodes(self) -> Ints:
        """Those at which a segment begins."""
        return np.unique(self._network.shapes.node_id[self._pieces.start])

    def points(self, segments: Segments) -> tuple[Ints, Ints]:
        """The first and the last point of each segment in the map's shapes, or -1 if it is on no road."""
        keys, start, end = self._by_key
        wanted = _key(segments.from_node, segments.to_node)
        found = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
        return np.where(keys[found] == wanted, start[found], -1), np.where(keys[found] == wanted, end[found], -1)

    @functools.cached_property
    def _by_key(self) -> tuple[Ints, Ints, Ints]:
        first = self._network.shapes.first
        keys, which = np.unique(np.concatenate([self._pieces.key, self._edge_key]), return_index=True)
        start, end = np.concatenate([self._pieces.start, first[:-1]]), np.concatenate([self._pieces.end, first[1:] - 1])
        return keys, start[which], end[which]

    def speeds(self, segments: Segments) -> EdgeSpeeds:
        """The edges under them. Of two for one stretch, the later holds.

        The ends of an edge name all of it. Where or when an edge has no speed, it is driven at the default pace.
        """
        given = _key(segments.from_node, segments.to_node)[::-1]
        row = lookup(given, self._pieces.key)
        row = np.where(row >= 0, row, lookup(given, self._edge_key)[self._pieces.edge])
        covered = row >= 0
        edge, place = np.unique(self._pieces.edge[covered], return_inverse=True)
        offset_m = self._network.shapes.offset_m
        length_m = offset_m[self._pieces.end] - offset_m[self._pieces.start]
        entries = length_m[covered].astype(np.float32), (place, len(given) - 1 - row[covered])
        metres = scipy.sparse.csr_array(entries, shape=(len(edge), len(given)))
        edges = self._network.edges
        pace = DEFAULT_TIMES_TUNING.pace[edges.road_class[edge]]
        is_given = ~np.isnan(segments.kph)
        rest_m = np.maximum(edges.length_m[edge, None] - metres @ is_given.astype(np.float32), 0)
        time_s = metres @ np.where(is_given, 3.6 / np.maximum(segments.kph, SLOWEST_KPH), 0)
        time_s = time_s + rest_m * (pace / edges.speed_mps[edge])[:, None]
        return EdgeSpeeds(edge, (edges.length_m[edge, None] / time_s).astype(np.float16))


def through_s(movements: Movements, times_s: Floats) -> Floats:
    """From the times of the movements, each edge's time through its junction, as a provider measures it."""
    turns = slice(movements.turn_count)
    edge_s = times_s[movements.turn_count :]
    quickest_s = np.full(len(edge_s), np.inf, times_s.dtype)
    np.minimum.at(quickest_s, movements.edge[turns], times_s[turns] - movements.bend_s[turns])
    return np.where(np.isfinite(quickest_s), np.maximum(quickest_s, edge_s), edge_s)


def _key(from_node: Ints, to_node: Ints) -> Ints:
    return from_node * np.int64(0x2545F4914F6CDD1D) + to_node
