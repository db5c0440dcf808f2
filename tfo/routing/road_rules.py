"""An operator's rules about roads and turns, as the router sees them."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from tfo.kernels.arrays import Bools, Ints, distinct
from tfo.network.access.profiles import Profile
from tfo.network.graph import RoadNetwork
from tfo.network.spatial.spans import Spans
from tfo.routing.routes import Routes

ROAD_RULE_KINDS = ("avoid", "no_through", "turn_ban", "size_limit")


@dataclass(frozen=True, eq=False)
class RoadRule:
    """Besides the `ROAD_RULE_KINDS`, a `road_cost` and a `turn_cost` add seconds to each edge, or to a turn.

    The spans of a turn are the end of its approach and the start of its exit, in that order.
    """

    kind: str
    spans: Spans
    cost_factor: float = 1.0  # of `avoid`
    cost_s: float = 0.0  # of `road_cost` and `turn_cost`
    max_size: Mapping[str, float] = field(default_factory=dict)  # of `size_limit`, by the keys of `CAR_SIZE`
    profiles: Sequence[str] = ()  # the only ones that it binds; none means all
    allow_emergency: bool = False
    starts_s: float = -math.inf
    ends_s: float = math.inf

    @property
    def is_strict(self) -> bool:
        """Whether a route that breaks the rule is never given, even where there is no other."""
        return self.kind in ("turn_ban", "size_limit")

    @property
    def effect(self) -> Hashable:
        """Equal for rules that change the weights alike, for as long as their spans are alive."""
        return self.kind, id(self.spans), self.cost_factor, self.cost_s

    def binds(self, name: str, profile: Profile, *, emergency: bool = False) -> bool:
        if (emergency and self.allow_emergency) or (self.profiles and name not in self.profiles):
            return False
        return self.kind != "size_limit" or any(profile.size(each) > most for each, most in self.max_size.items())


def banned_turns(network: RoadNetwork, rules: Iterable[RoadRule]) -> Ints:
    return turns_of(network, [rule for rule in rules if rule.kind == "turn_ban"])


def turns_of(network: RoadNetwork, rules: Iterable[RoadRule]) -> Ints:
    """Of rules that are each about one turn."""
    arms = [rule.spans.edge for rule in rules if len(rule.spans.edge)]
    approach, exit_ = np.array(arms, np.int64).reshape(-1, 2).T
    is_approach = np.zeros(network.edge_count, bool)
    is_approach[approach] = True
    turns = np.flatnonzero(is_approach[network.turn_edge])
    pairs = network.turn_edge[turns].astype(np.int64) * network.edge_count + network.turn_onto[turns]
    return turns[np.isin(pairs, approach * network.edge_count + exit_)]


def routes_meeting(network: RoadNetwork, rules: Sequence[RoadRule], routes: Routes) -> list[Ints]:
    """For each rule, the routes that drive on its spans or, if it is about a turn, make that."""
    is_ruled = np.zeros(network.edge_count, bool)
    for rule in rules:
        is_ruled[rule.spans.edge] = True
    link_edge = network.turns.link_edge
    index = np.flatnonzero(is_ruled.take(link_edge.take(routes.links)))
    edge = link_edge[routes.links[index]]
    is_driven = np.zeros(network.edge_count, bool)
    is_driven[edge] = True
    route = np.searchsorted(routes.first, index, "right") - 1
    is_last = index == routes.first[route + 1] - 1
    next_edge = np.where(is_last, -1, link_edge[routes.links[np.where(is_last, index, index + 1)]])
    from_m = np.where(index == routes.first[route], routes.start_m[route], -1.0)
    to_m = np.where(is_last, routes.end_m[route], np.inf)

    def meets(rule: RoadRule) -> Bools:
        spans = rule.spans
        if rule.kind in ("turn_ban", "turn_cost"):
            return (edge == spans.edge[0]) & (next_edge == spans.edge[1])
        hit = np.isin(edge, spans.edge, kind="table")
        for at in np.flatnonzero(hit & ((from_m >= 0) | is_last)).tolist() if rule.is_strict else ():
            hit[at] = ((spans.edge == edge[at]) & (from_m[at] < spans.to_m) & (to_m[at] > spans.from_m)).any()
        return hit

    return [distinct(route[meets(rule)]) if is_driven[rule.spans.edge].any() else route[:0] for rule in rules]
