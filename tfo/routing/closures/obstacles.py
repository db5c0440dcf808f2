"""Which rule keeps a vehicle from its destination: the first that is broken on the route that breaks the fewest."""

import itertools
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Ints
from tfo.network.access.access_rules import Permit
from tfo.network.access.rulebook import Rulebook
from tfo.network.graph import Places
from tfo.network.permissions import Permissions, Use, Uses
from tfo.routing.closures.navigator import Navigator
from tfo.routing.metric import Metric

_WORDS = {
    "height_m": "the vehicle is too high for",
    "width_m": "the vehicle is too wide for",
    "length_m": "the vehicle is too long for",
    "weight_t": "the vehicle is too heavy for",
    "axle_load_t": "the vehicle's axle load is too high for",
    "area": "the profile's area leaves out",
    "allowed_way_ids": "the profile's ways do not include",
    "max_road_speed_kph": "the speed limit is above the profile's on",
    "access": "the vehicle has no right to pass",
    "hours": "a timed rule shuts the way at",
}


class Obstacle(NamedTuple):
    rule: str
    way_id: int | None
    lat: float
    lon: float
    text: str


class _Breach(NamedTuple):
    rule: str
    edges: Bools | None = None
    turns: Bools | None = None


class Obstacles:
    """Any thread may ask it. `open_map` has the rulebook's permissions."""

    def __init__(self, rulebook: Rulebook, open_map: Metric) -> None:
        self._rulebook = rulebook
        self._open_map = open_map
        self._network = rulebook.network
        self._lenient: dict[bool, Navigator] = {}

    def find(self, origins: Places, stops: Places, now: Permissions, either_way: Bools | bool) -> list[Obstacle | None]:
        """The profile's own rules are blamed before the map's rules of access."""
        found: list[Obstacle | None] = [None] * len(origins.edge)
        either_way = np.zeros(len(found), bool) | either_way
        trips = np.flatnonzero((origins.edge >= 0) & (stops.edge >= 0))
        for navigator, breaches in self._attempts(now):
            routes = navigator.navigate(origins.take(trips), stops.take(trips), either_way[trips]).routes
            for index in np.flatnonzero(routes.found).tolist():
                found[trips[index]] = self._first(routes.path(index), breaches)
            trips = trips[~routes.found]
            if not len(trips):
                break
        return found

    def _attempts(self, now: Permissions) -> Iterator[tuple[Navigator, list[_Breach]]]:
        freest = self._open_map.permissions.uses
        timed = _Breach("hours", now.uses.edge > freest.edge, now.uses.turn > freest.turn)
        yield self._at_freest, [timed]
        yield self._allowing(access=False), self._own
        yield self._allowing(access=True), [*self._own, *self._of_access]

    @cached_property
    def _at_freest(self) -> Navigator:
        return Navigator(self._open_map, self._open_map)

    @cached_property
    def _own(self) -> list[_Breach]:
        rulebook = self._rulebook
        network = self._network
        breaches = [_Breach(each.rule, edges=each.which) for each in rulebook.edge_refusals()]
        breaches += [_Breach(each.rule, turns=each.which) for each in rulebook.turn_refusals()]
        rules = np.array([verdict.rule for verdict in rulebook.freest])
        for rule in sorted(set(rules.tolist()) - {"access"}):
            breaches.append(_Breach(rule, (rules == rule)[network.edges.facts], (rules == rule)[rulebook.node_facts()]))
        partly_outside = np.bincount(rulebook.permissions.outside[0], minlength=network.edge_count) > 0
        return [*breaches, _Breach("area", edges=partly_outside)]

    @cached_property
    def _of_access(self) -> list[_Breach]:
        leave = np.array([verdict.leave for verdict in self._rulebook.freest])
        edge_leave = leave[self._network.edges.facts]
        at_gate = np.isin(leave[self._rulebook.node_facts()], (Permit.PRIVATE, Permit.REFUSED))
        barred = _Breach("access", edge_leave == Permit.REFUSED, at_gate)
        return [barred, _Breach("access", edges=np.isin(edge_leave, (Permit.DESTINATION, Permit.PRIVATE)))]

    def _allowing(self, *, access: bool) -> Navigator:
        """One to which what these rules take away is a last resort."""
        if access not in self._lenient:
            freest = self._rulebook.permissions.uses
            # Service roads are free here, so that breaking a rule costs more.
            uses = Uses(*(np.where(each == Use.LAST_RESORT, Use.THROUGH, each).astype(np.int8) for each in freest))
            for breach in (*self._own, *(self._of_access if access else ())):
                for each, which in ((uses.edge, breach.edges), (uses.turn, breach.turns)):
                    if which is not None:
                        each[which] = Use.LAST_RESORT
            metric = Metric(self._network, permissions=Permissions(self._network, uses), seldom=True)
            self._lenient[access] = Navigator(metric, metric)
        return self._lenient[access]

    def _first(self, links: Ints, breaches: list[_Breach]) -> Obstacle | None:
        network = self._network
        turns = network.turns
        edges = turns.link_edge[links]
        taken = [
            turns.first[link] + (turns.to[turns.first[link] : turns.first[link + 1]] == onto).argmax()
            for link, onto in itertools.pairwise(links)
        ]
        for breach in breaches:
            if breach.edges is not None and (hit := breach.edges[edges]).any():
                return self._at(breach.rule, edges[hit.argmax()], network.shapes.first[edges[hit.argmax()]])
            if breach.turns is not None and (hit := breach.turns[taken]).any():
                return self._at(breach.rule, edges[hit.argmax()], network.shapes.first[edges[hit.argmax()] + 1] - 1)
        return None

    def _at(self, rule: str, edge: int, point: int) -> Obstacle:
        network = self._network
        way_id = next(iter(network.ways.way_id[network.ways.edge == edge].tolist()), None)
        lat, lon = round(float(network.shapes.lat[point]), 6), round(float(network.shapes.lon[point]), 6)
        words = _WORDS.get(rule, f"the profile avoids the {rule.replace('_', ' ')} at")
        where = f"way {way_id}, at {lat}, {lon}" if way_id is not None else f"at {lat}, {lon}"
        return Obstacle(rule, way_id, lat, lon, f"{rule}: {words} {network.street_name(edge) or 'a road'} ({where})")
