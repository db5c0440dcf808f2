"""A profile laid over a map's facts: what it may use whatever the time, and the rule behind each refusal."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple, get_args

import numpy as np
import shapely
from msgspec.json import encode

from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.network.access.access_rules import AccessRules, Permit, Verdict
from tfo.network.access.gated_areas import with_gated_areas
from tfo.network.access.profiles import AvoidedRoad, Profile, area_shape
from tfo.network.derived import derived
from tfo.network.graph import RoadNetwork
from tfo.network.permissions import Permissions, Use, Uses
from tfo.network.road_classes import CLASS_INDEX
from tfo.network.spatial.areas import inside_polygons
from tfo.network.spatial.spans import Spans
from tfo.network.turns import unprotected_turns

# By `Permit`. Where a node admits only destination traffic, so do the edges that leave it.
EDGE_USE = np.array([Use.THROUGH, Use.LAST_RESORT, Use.ENDS_ONLY, Use.ENDS_ONLY, Use.BARRED, Use.FORBIDDEN], np.int8)
NODE_USE = np.array([Use.THROUGH, Use.LAST_RESORT, Use.THROUGH, Use.BARRED, Use.BARRED, Use.FORBIDDEN], np.int8)
SLIVER_M = 0.05


class Exclusion(NamedTuple):
    """The edges or turns that one of a profile's own rules takes away."""

    rule: str
    which: Bools
    use: Use


class Rulebook:
    """Never changes once made."""

    def __init__(self, network: RoadNetwork, profile: Profile) -> None:
        self.network = network
        self.profile = profile
        self.judge = AccessRules(profile)

    @cached_property
    def freest(self) -> list[Verdict]:
        """For each of the map's facts, the best that it ever allows."""
        return [min(self.judge.verdicts(facts)) for facts in self.network.facts]

    @cached_property
    def refused(self) -> Bools:
        """For each of the map's facts, whether it keeps the profile out at all hours."""
        return np.array([verdict.leave >= Permit.REFUSED for verdict in self.freest])

    @cached_property
    def permissions(self) -> Permissions:
        """With every timed rule at its freest."""
        return self.permitting(Uses(*derived(self.network, lambda: self._uses(self.freest), encode(self.profile))))

    def permitting(self, uses: Uses) -> Permissions:
        return Permissions(self.network, uses, self._area[1], may_turn_round="u_turn" not in self.profile.avoid)

    def timeless(self) -> Uses:
        """For no particular time: the roads as they are outside any hours, and every timed turn ban in force."""
        judge = self.judge
        return self._uses(
            [max(judge.verdicts(each)) if each.bans else judge.verdict(each) for each in self.network.facts]
        )

    def edge_refusals(self) -> Iterator[Exclusion]:
        network = self.network
        edges = network.edges
        profile = self.profile
        if profile.area is not None:
            yield Exclusion("area", ~self._area[0], Use.FORBIDDEN)
        if profile.allowed_way_ids is not None:
            unlisted = np.ones(network.edge_count, bool)
            unlisted[network.ways.edge] = False
            unlisted[network.ways.edge[~np.isin(network.ways.way_id, profile.allowed_way_ids)]] = True
            yield Exclusion("allowed_way_ids", unlisted, Use.FORBIDDEN)
        if profile.max_road_speed_kph is not None:
            top_kph = np.maximum(np.array([each.top_kph for each in network.facts])[edges.facts], 3.6 * edges.speed_mps)
            too_fast = (top_kph > profile.max_road_speed_kph + 1e-6) & ~network.is_ferry
            yield Exclusion("max_road_speed_kph", too_fast, Use.BARRED)
        for kind in get_args(AvoidedRoad):
            if kind in profile.avoid and kind != "ford":  # A ford is often a node, so `AccessRules` refuses it.
                yield Exclusion(kind, roads_of_kind(network, kind, profile), Use.BARRED)

    def turn_refusals(self) -> Iterator[Exclusion]:
        for kind in ("u_turn", "unprotected_turn"):  # A level crossing is a node, which `AccessRules` refuses.
            if kind in self.profile.avoid:
                yield Exclusion(kind, turns_of_kind(self.network, kind), Use.FORBIDDEN)

    def node_facts(self, turns: Ints | slice = slice(None)) -> Ints:
        """For each turn, the facts of the node that it passes. Turning round in front of a node does not pass it."""
        network = self.network
        return np.where(network.turns.u_turn[turns], 0, network.edges.end_facts[network.turn_edge[turns]])

    def _uses(self, verdicts: Sequence[Verdict]) -> Uses:
        network = self.network
        edges = network.edges
        leave = np.array([verdict.leave for verdict in verdicts], np.int8)
        edge_use = EDGE_USE[leave][edges.facts]
        at_node = leave[self.node_facts()]
        beyond = network.turn_onto[at_node == Permit.DESTINATION]
        edge_use[beyond] = np.maximum(edge_use[beyond], Use.ENDS_ONLY)
        turn_use = np.maximum(NODE_USE[leave][network.turns.facts], network.turns.hairpin * np.int8(Use.LAST_RESORT))
        _refuse(edge_use, self.edge_refusals())
        is_private_gate = (at_node == Permit.PRIVATE) & (turn_use < Use.SHUT)
        uses = Uses(edge_use, np.maximum(turn_use, NODE_USE[at_node]))
        uses = with_gated_areas(network, uses, leave[edges.facts] == Permit.PRIVATE, is_private_gate)
        # Only now, since a turn that a profile avoids gives it no right to go round by a private road.
        _refuse(uses.turn, self.turn_refusals())
        return uses

    @cached_property
    def _area(self) -> tuple[Bools, Spans]:
        """Which edges have a part inside the area, and the other parts of those."""
        network = self.network
        if self.profile.area is None:
            return np.ones(network.edge_count, bool), Spans.union([])
        shape = area_shape(self.profile.area)
        flat = shapely.transform(shape, lambda p: np.column_stack(network.frame.to_xy(p[:, 1], p[:, 0])))
        inside = Spans(*inside_polygons(network, flat)).joined()
        return np.bincount(inside.edge, minlength=network.edge_count) > 0, _gaps(inside, network.edges.length_m)


def roads_of_kind(network: RoadNetwork, kind: str, profile: Profile) -> Bools:
    """The edges of a kind that a profile may avoid, or of a road class. A toll road is one on which it pays."""
    edges = network.edges
    if kind == "toll":
        judge = AccessRules(profile)
        is_tagged, pays = np.array([(bool(facts.toll), judge.pays_toll(facts)) for facts in network.facts]).T
        return np.where(is_tagged[edges.facts], pays[edges.facts], edges.toll)
    if kind == "ford":
        is_ford = np.array([facts.ford for facts in network.facts])
        return is_ford[edges.facts] | is_ford[edges.end_facts]
    kinds = {"motorway": network.is_motorway, "tunnel": edges.tunnel, "unpaved": edges.unpaved}
    return kinds[kind] if kind in kinds else edges.road_class == CLASS_INDEX[kind]


def turns_of_kind(network: RoadNetwork, kind: str) -> Bools:
    """The turns of a kind that a profile may avoid."""
    turns = network.turns
    if kind == "level_crossing":
        is_crossing = np.array([facts.kind == kind for facts in network.facts])
        return is_crossing[network.edges.end_facts[network.turn_edge]] & ~turns.u_turn
    return turns.u_turn | turns.hairpin | turns.wide_u_turn if kind == "u_turn" else unprotected_turns(network)


def _refuse(uses: Ints, refusals: Iterator[Exclusion]) -> None:
    for refusal in refusals:
        uses[refusal.which] = np.maximum(uses[refusal.which], refusal.use)


def _gaps(spans: Spans, length_m: Floats) -> Spans:
    """What these spans, which are in order, leave of their edges."""
    if not len(spans.edge):
        return spans
    is_first = np.append(True, spans.edge[1:] != spans.edge[:-1])
    last = spans.take(np.roll(is_first, -1))
    before = Spans(spans.edge, np.where(is_first, 0.0, np.roll(spans.to_m, 1)), spans.from_m)
    gaps = Spans.union([before, Spans(last.edge, last.to_m, length_m[last.edge])])
    return gaps.take(gaps.to_m - gaps.from_m > SLIVER_M)
