"""A traffic provider's speeds, which name a stretch of road by the two map nodes at its ends."""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from tfo.kernels.arrays import Floats, Ints, lookup, owners
from tfo.network.graph import RoadNetwork
from tfo.network.loading.raw_roads import NO_NODE
from tfo.traffic.local_time import WEEK
from tfo.traffic.movements import DEFAULT_TIMES_TUNING

SLOWEST_KPH = 1.0


class Segments(NamedTuple):
    from_node: Ints
    to_node: Ints
    kph: Floats  # (segments, 1), or (segments, WEEK) from Monday's midnight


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


class SegmentIndex:
    def __init__(self, network: RoadNetwork) -> None:
        shapes = network.shapes
        self._network = network
        named = np.flatnonzero(shapes.node_id != NO_NODE)
        edge = owners(shapes.first)[named]
        within = edge[:-1] == edge[1:]
        start, end = named[:-1][within], named[1:][within]
        self._edge = edge[:-1][within]
        self._length_m = shapes.offset_m[end] - shapes.offset_m[start]
        self._key = _key(shapes.node_id[start], shapes.node_id[end])
        self._edge_key = _key(shapes.node_id[shapes.first[:-1]], shapes.node_id[shapes.first[1:] - 1])

    def speeds(self, segments: Segments) -> tuple[EdgeSpeeds, int]:
        """The edges under them, and how many of them fit no road. Of two for one stretch, the later holds.

        The ends of an edge name all of it. The part of an edge that has no segment is driven at the default pace.
        """
        given = _key(segments.from_node, segments.to_node)[::-1]
        row = lookup(given, self._key)
        row = np.where(row >= 0, row, lookup(given, self._edge_key)[self._edge])
        unmatched = np.count_nonzero(lookup(np.concatenate([self._key, self._edge_key]), given) < 0)
        covered = row >= 0
        edge, place = np.unique(self._edge[covered], return_inverse=True)
        entries = self._length_m[covered].astype(np.float32), (place, len(given) - 1 - row[covered])
        metres = scipy.sparse.csr_array(entries, shape=(len(edge), len(given)))
        edges = self._network.edges
        pace = DEFAULT_TIMES_TUNING.pace[edges.road_class[edge]]
        rest_s = (edges.length_m[edge] - metres.sum(axis=1)) / edges.speed_mps[edge] * pace
        time_s = metres @ (3.6 / np.maximum(segments.kph, SLOWEST_KPH)) + np.maximum(rest_s, 0)[:, None]
        return EdgeSpeeds(edge, (edges.length_m[edge, None] / time_s).astype(np.float16)), int(unmatched)


def _key(from_node: Ints, to_node: Ints) -> Ints:
    return from_node * np.int64(0x2545F4914F6CDD1D) + to_node
