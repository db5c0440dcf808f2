"""What a route costs besides its time. Searches minimise time plus these costs, and an ETA sums the time alone.

Each cost is charged for a turn, and includes the road that the turn enters.
"""

from collections.abc import Callable, Sequence
from weakref import WeakKeyDictionary

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.network.access.profiles import Profile
from tfo.network.access.rulebook import roads_of_kind, turns_of_kind
from tfo.network.derived import derived
from tfo.network.graph import RoadNetwork
from tfo.network.road_classes import CLASS_INDEX
from tfo.network.turns import INSIDE_JUNCTION_M
from tfo.routing.cch.weights import PENALTY_MS
from tfo.routing.road_rules import RoadRule, turns_of

MOST_S = 3600.0  # for one turn, so that a route's costs stay well below one `PENALTY_MS`
SIDE_STREET_S = 15.0  # a cut through residential streets must gain more: about one wait at a signal
DODGE_S = 30.0  # above the waits at the two stop lines of a dual carriageway's crossing

_LEAST_MAIN = CLASS_INDEX["tertiary_link"]
_RESIDENTIAL = CLASS_INDEX["residential"]
_LIVING_STREET = CLASS_INDEX["living_street"]
_NO_ROAD = len(CLASS_INDEX)

_default_ms: WeakKeyDictionary[RoadNetwork, Ints] = WeakKeyDictionary()


def road_factor_cost(network: RoadNetwork, profile: Profile) -> Floats | None:
    """A road costs a multiple of its free-flow time. Of several factors that apply, the largest counts."""
    if not profile.road_cost_factors:
        return None
    factor = np.ones(network.edge_count)
    for kind, value in profile.road_cost_factors.items():
        factor = np.maximum(factor, value * roads_of_kind(network, kind, profile))
    return ((factor - 1) * network.free_flow_s)[network.turn_onto]


def turn_cost(network: RoadNetwork, profile: Profile) -> Floats | None:
    if not profile.turn_costs_s:
        return None
    return np.sum([seconds * turns_of_kind(network, kind) for kind, seconds in profile.turn_costs_s.items()], axis=0)


COSTS: tuple[Callable[[RoadNetwork, Profile], Floats | None], ...] = (road_factor_cost, turn_cost)


def extra_costs_ms(network: RoadNetwork, profile: Profile, *, with_defaults: bool = True) -> Ints:
    """The sum of a profile's costs for each turn. Empty if there are none, which searches take as a shortcut."""
    default_ms = default_costs_ms(network) if with_defaults else np.empty(0, np.int32)
    costs_s = [seconds for cost in COSTS if (seconds := cost(network, profile)) is not None]
    return _plus(default_ms, np.sum(costs_s, axis=0)) if costs_s else default_ms


def default_costs_ms(network: RoadNetwork) -> Ints:
    """The costs that every profile has: for entering residential streets, and for dodging a junction."""

    def work_out() -> list[Ints]:
        cost_s = SIDE_STREET_S * _enters_side_streets(network) + DODGE_S * _hops(network)
        return [np.rint(1000 * cost_s).astype(np.int32) if cost_s.any() else np.empty(0, np.int32)]

    if network not in _default_ms:
        _default_ms[network] = derived(network, work_out)[0]
    return _default_ms[network]


def with_rule_costs(network: RoadNetwork, extra_ms: Ints, rules: Sequence[RoadRule]) -> Ints:
    """A profile's costs with those of these rules.

    Entering `no_through` roads takes a `PENALTY_MS`, which outweighs any detour in a search. It also has the largest
    cost, so that whoever compares two routes by `extra_cost_s` agrees with the search.
    """
    if avoided := [rule for rule in rules if rule.kind == "avoid"]:
        extra_ms = _plus(extra_ms, _avoided_s(network, avoided)[network.turn_onto])
    if priced := [rule for rule in rules if rule.cost_s]:
        extra_ms = _plus(extra_ms, _fixed_costs_s(network, priced))
    if zones := [rule for rule in rules if rule.kind == "no_through"]:
        enters = _enters_zones(network, zones)
        extra_ms = _plus(extra_ms, np.zeros(len(enters)))
        extra_ms[enters] += PENALTY_MS + round(1000 * MOST_S)
    return extra_ms


def _plus(extra_ms: Ints, more_s: Floats) -> Ints:
    total_ms = 1000 * more_s + (extra_ms if len(extra_ms) else 0)
    return np.rint(np.minimum(total_ms, 1000 * MOST_S)).astype(np.int32)


def _avoided_s(network: RoadNetwork, rules: Sequence[RoadRule]) -> Floats:
    """By edge, for the share of the edge that a rule covers. Of several rules, the costliest counts."""
    cost_s = np.zeros(network.edge_count)
    for rule in rules:
        edges, index = np.unique(rule.spans.edge, return_inverse=True)
        share = np.minimum(np.bincount(index, rule.spans.to_m - rule.spans.from_m) / network.edges.length_m[edges], 1)
        cost_s[edges] = np.maximum(cost_s[edges], (rule.cost_factor - 1) * share * network.free_flow_s[edges])
    return cost_s


def _fixed_costs_s(network: RoadNetwork, rules: Sequence[RoadRule]) -> Floats:
    edge_s = np.zeros(network.edge_count)
    for rule in rules:
        edge_s[rule.spans.edge] += rule.cost_s * (rule.kind == "road_cost")
    turn_s = edge_s[network.turn_onto]
    for rule in rules:
        if rule.kind == "turn_cost":
            turn_s[turns_of(network, [rule])] += rule.cost_s
    return turn_s


def _enters_zones(network: RoadNetwork, rules: Sequence[RoadRule]) -> Bools:
    """The turns onto a rule's roads from other roads, or across a larger main road."""
    zones = np.zeros(network.edge_count, np.uint64)  # a bit for each rule; rules that share a bit count as one
    for number, rule in enumerate(rules):
        zones[rule.spans.edge] |= np.uint64(1 << number % 64)
    before, after = zones[network.turn_edge], zones[network.turn_onto]
    return (after & ~before != 0) | ((after != 0) & _crosses_main_road(network, zones == 0))


def _enters_side_streets(network: RoadNetwork) -> Bools:
    road_class = network.edges.road_class
    is_side_street = (road_class == _RESIDENTIAL) | (road_class == _LIVING_STREET)
    from_larger = (road_class < _RESIDENTIAL)[network.turn_edge]
    return is_side_street[network.turn_onto] & (from_larger | _crosses_main_road(network, ~is_side_street))


def _crosses_main_road(network: RoadNetwork, among: Bools) -> Bools:
    """The turns between two lesser roads at a junction with a main road.

    Such a turn must cost what leaving the main road does. Otherwise a trip between two side streets would keep to side
    streets all the way, to save the cost of entering them again.
    """
    road_class = network.edges.road_class
    largest = _largest_road_at(network, among & (road_class <= _LEAST_MAIN))
    return (largest < road_class[network.turn_edge]) & (largest < road_class[network.turn_onto])


def _largest_road_at(network: RoadNetwork, among: Bools) -> Ints:
    """For each turn, the most important class of the edges `among` that meet at its junction."""
    edges = network.edges
    largest = np.full(max(edges.head.max(), edges.tail.max()) + 1, _NO_ROAD, edges.road_class.dtype)
    for ends in (edges.head, edges.tail):
        np.minimum.at(largest, ends[among], edges.road_class[among])
    return largest[edges.head][network.turn_edge]


def _hops(network: RoadNetwork) -> Bools:
    """The turns by which a slip road leads across a street to another, as when a route leaves a road to rejoin it.

    The street may be a dual carriageway, with a short gap through its median.
    """
    edges, is_link = network.edges, network.is_link
    meets_street = _largest_road_at(network, ~is_link & ~network.is_motorway) <= _RESIDENTIAL
    is_short = edges.length_m < INSIDE_JUNCTION_M
    carriageways = edges.tail[(edges.twin < 0) & ~is_link & ~is_short & ~edges.roundabout]
    is_gap = is_short & np.isin(edges.tail, carriageways) & np.isin(edges.head, edges.tail[is_link])
    before, after = network.turn_edge, network.turn_onto
    return ((is_link[before] & (is_link | is_gap)[after]) | (is_gap[before] & is_link[after])) & meets_street
