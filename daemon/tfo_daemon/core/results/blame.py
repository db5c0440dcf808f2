"""Which incident is on a route's way."""

from collections.abc import Mapping

import numpy as np

from tfo.kernels.arrays import Ints
from tfo.kernels.compiling import kernel
from tfo.network.graph import RoadNetwork
from tfo.network.spatial.drawing import street_names
from tfo.network.spatial.spans import Spans
from tfo.routing.road_rules import ROAD_RULE_KINDS, routes_meeting
from tfo.routing.routes import Routes
from tfo_daemon.core.results.trip_rows import Blamed
from tfo_daemon.core.traffic.road_state import RoadState
from tfo_daemon.protocol.messages import Incident

NAME_LENGTH = 80


class Blame:
    def __init__(self, network: RoadNetwork) -> None:
        self._network = network
        self._in_force: Mapping[str, tuple[Incident, Spans]] = {}
        self._ids: list[str] = []
        self._on_edges: dict[tuple[str, bool] | None, Ints] = {}  # by kind of vehicle, as indices into `_ids`

    def __bool__(self) -> bool:
        return bool(self._ids)

    def look(self, in_force: Mapping[str, tuple[Incident, Spans]]) -> bool:
        """Take the incidents that are now in force. Returns whether any is new, or has moved."""
        before = self._in_force
        self._in_force = in_force
        self._ids = list(in_force)
        self._on_edges = {}
        return any(name not in before or before[name][1] is not spans for name, (_, spans) in in_force.items())

    def first_met(self, links: Ints, starts: Ints, stops: Ints, kind: tuple[str, bool] | None) -> dict[int, Blamed]:
        """By its number, for each route `links[start:stop]` that meets a closure or a slowdown.

        With a `kind`, a profile and whether it is an emergency, the closures that let it through do not count.
        """
        if kind not in self._on_edges:
            self._on_edges[kind] = self._lay_out(kind)
        link_edge = self._network.turns.link_edge
        met = _first_met(self._on_edges[kind], link_edge, links, starts.astype(np.int64), stops.astype(np.int64))
        routes = np.flatnonzero(met >= 0)
        blamed = {index: self._named(self._ids[index]) for index in np.unique(met[routes]).tolist()}
        return {route: blamed[index] for route, index in zip(routes.tolist(), met[routes].tolist(), strict=True)}

    def rules_met(self, roads: RoadState, routes: Routes, kinds: Ints) -> dict[int, Blamed]:
        """By its number, for each route that meets a rule that binds it.

        A route that begins or ends on the roads of an `avoid` or a `no_through` has to use them, and is not counted.
        """
        rules = {name: rule for name, rule in roads.effects.road_rules.items() if name in self._in_force}
        met: dict[int, Blamed] = {}
        for name, which in zip(rules, routes_meeting(self._network, list(rules.values()), routes), strict=True):
            if not len(which):
                continue
            which = which[roads.bound_by(rules[name], kinds[which])]
            if not rules[name].is_strict:
                ends = routes.links[np.stack([routes.first[which], routes.first[which + 1] - 1])]
                which = which[~np.isin(self._network.turns.link_edge[ends], rules[name].spans.edge).any(axis=0)]
            met |= dict.fromkeys(which.tolist(), self._named(name)) if len(which) else {}
        return met

    def _lay_out(self, kind: tuple[str, bool] | None) -> Ints:
        on_edges = np.full(self._network.edge_count, -1, np.int32)
        for index, (incident, spans) in enumerate(self._in_force.values()):
            if incident.kind not in ROAD_RULE_KINDS and not (kind and _spares(incident, *kind)):
                on_edges[spans.edge] = index
        return on_edges

    def _named(self, incident_id: str) -> Blamed:
        incident, spans = self._in_force[incident_id]
        names = dict.fromkeys(filter(None, [*street_names(self._network, spans)[:1], incident.description]))
        return Blamed(incident_id, (": ".join(names) or incident_id)[:NAME_LENGTH])


def _spares(incident: Incident, profile: str, emergency: bool) -> bool:
    is_let_through = (emergency and incident.allow_emergency) or profile not in (incident.profiles or [profile])
    return incident.kind == "closure" and is_let_through


@kernel
def _first_met(incident: Ints, link_edge: Ints, links: Ints, starts: Ints, stops: Ints) -> Ints:
    met = np.full(len(starts), -1, np.int32)
    for route in range(len(starts)):
        for index in range(starts[route], stops[route]):
            if incident[link_edge[links[index]]] >= 0:
                met[route] = incident[link_edge[links[index]]]
                break
    return met
