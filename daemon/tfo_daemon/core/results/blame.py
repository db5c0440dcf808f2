"""Which incident is on a route's way."""

from collections.abc import Mapping

import numpy as np

from tfo.arrays import Ints
from tfo.kernels import kernel
from tfo.network.drawing import street_names
from tfo.network.graph import RoadNetwork
from tfo.network.spans import Spans
from tfo_daemon.core.results.trips import Blamed
from tfo_daemon.protocol.messages import Incident

NAME_LENGTH = 80


class Blame:
    def __init__(self, network: RoadNetwork) -> None:
        self._network = network
        self._in_force: Mapping[str, tuple[Incident, Spans]] = {}
        self._ids: list[str] = []
        self._incident = np.full(network.edge_count, -1, np.int32)  # on each edge, as an index into `_ids`

    def __bool__(self) -> bool:
        return bool(self._ids)

    def look(self, in_force: Mapping[str, tuple[Incident, Spans]]) -> bool:
        """Take the incidents that are now in force. Returns whether any is new, or has moved."""
        before = self._in_force
        self._in_force = in_force
        self._ids = list(in_force)
        self._incident[:] = -1
        if edges := [spans.edge for _, spans in in_force.values()]:
            self._incident[np.concatenate(edges)] = np.repeat(np.arange(len(edges)), [len(each) for each in edges])
        return any(name not in before or before[name][1] is not spans for name, (_, spans) in in_force.items())

    def first_met(self, links: Ints, starts: Ints, stops: Ints) -> dict[int, Blamed]:
        """By its number, for each route `links[start:stop]` that meets one."""
        link_edge = self._network.turns.link_edge
        met = _first_met(self._incident, link_edge, links, starts.astype(np.int64), stops.astype(np.int64))
        routes = np.flatnonzero(met >= 0)
        blamed = {index: self._named(self._ids[index]) for index in np.unique(met[routes]).tolist()}
        return {route: blamed[index] for route, index in zip(routes.tolist(), met[routes].tolist(), strict=True)}

    def spares(self, blamed: Blamed, profile: str, *, emergency: bool) -> bool:
        incident = self._in_force[blamed.incident_id][0]
        is_let_through = (emergency and incident.allow_emergency) or profile not in (incident.profiles or [profile])
        return incident.kind == "closure" and is_let_through

    def _named(self, incident_id: str) -> Blamed:
        incident, spans = self._in_force[incident_id]
        names = dict.fromkeys(filter(None, [*street_names(self._network, spans)[:1], incident.description]))
        return Blamed(incident_id, (": ".join(names) or incident_id)[:NAME_LENGTH])


@kernel
def _first_met(incident: Ints, link_edge: Ints, links: Ints, starts: Ints, stops: Ints) -> Ints:
    met = np.full(len(starts), -1, np.int32)
    for route in range(len(starts)):
        for index in range(starts[route], stops[route]):
            if incident[link_edge[links[index]]] >= 0:
                met[route] = incident[link_edge[links[index]]]
                break
    return met
