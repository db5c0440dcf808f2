"""Turn restrictions as the walks that they forbid."""

from collections.abc import Iterator

import numpy as np

from tfo.kernels.arrays import offsets, owners
from tfo.network.graph import Edges
from tfo.network.loading.raw_roads import RawRoads, Restriction

Walk = tuple[int, ...]


class Walks:
    def __init__(self, roads: RawRoads, edges: Edges) -> None:
        self._roads = roads
        self._edges = edges
        self.leaving = np.argsort(edges.tail, kind="stable").astype(np.int32)
        self.first_leaving = offsets(np.bincount(edges.tail, minlength=edges.head.max() + 1))
        by_way = np.argsort(roads.way_id, kind="stable")
        self._way_ids = roads.way_id[by_way]
        self._way_edges = owners(roads.first_way)[by_way]

    def onward(self, edge: int) -> list[int]:
        junction = self._edges.head[edge]
        return list(self.leaving[self.first_leaving[junction] : self.first_leaving[junction + 1]].tolist())

    def _on_way(self, way: int) -> list[int]:
        return list(
            self._way_edges[self._way_ids.searchsorted(way) : self._way_ids.searchsorted(way, "right")].tolist()
        )

    def _way_of(self, edge: int) -> int:
        return int(self._roads.way_id[self._roads.first_way[edge]])

    def forbidden_by(self, rule: Restriction) -> list[Walk] | None:
        """None if the restriction's ways do not meet on this map."""
        approaches = list(self._approaches(rule))
        # An `only_*` sign whose road is beyond the map, or is not for driving, still forbids all the others.
        targets = [edge for way in rule.to_ways for edge in self._on_way(way)]
        junctions = {self._edges.head[walk[-1]] for walk in approaches}
        is_elsewhere = targets and junctions.isdisjoint([*self._edges.tail[targets], *self._edges.head[targets]])
        if not approaches or not rule.to_ways or is_elsewhere:
            return None
        walks: list[Walk] = []
        for walk in approaches:
            exits = [edge for edge in self.onward(walk[-1]) if self._way_of(edge) in rule.to_ways]
            if rule.via_node is not None and set(rule.from_ways) == set(rule.to_ways):
                # One way runs through the node, so only the sign tells turning back from going on.
                exits = [edge for edge in exits if (edge == self._edges.twin[walk[-1]]) == rule.u_turn]
            if not rule.only:
                walks += [(*walk, edge) for edge in exits]
                continue
            for n in range(1, len(walk) + 1):
                allowed = exits if n == len(walk) else [walk[n]]
                walks += [(*walk[:n], edge) for edge in self.onward(walk[n - 1]) if edge not in allowed]
        return walks

    def _approaches(self, rule: Restriction) -> Iterator[Walk]:
        """Each walk from the `from` way up to the junction with the `to` way."""
        for edge in (edge for way in rule.from_ways for edge in self._on_way(way)):
            if rule.via_ways:
                yield from self._along_via((edge,), rule)
            elif self._roads.head[edge] == rule.via_node:
                yield (edge,)

    def _along_via(self, walk: Walk, rule: Restriction) -> Iterator[Walk]:
        onward = [edge for edge in self.onward(walk[-1]) if edge != self._edges.twin[walk[-1]] and edge not in walk]
        covered = {self._way_of(edge) for edge in walk[1:]} == set(rule.via_ways)
        if covered and any(self._way_of(edge) in rule.to_ways for edge in onward):
            yield walk
            return
        for edge in onward:
            if self._way_of(edge) in rule.via_ways:
                yield from self._along_via((*walk, edge), rule)
