"""What a rule would cost the trips under way, for its preview."""

import math
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Floats, Ints
from tfo.network.graph import Places
from tfo.routing.closures.navigator import RouteStatus
from tfo.routing.road_rules import RoadRule
from tfo.routing.timetable import schedule
from tfo_daemon.core.limits.legs import Legs
from tfo_daemon.core.traffic.road_state import RoadState

MOST_TRIPS = 2000  # that are routed twice. Of more, an even sample stands for all.


class RulePrice(NamedTuple):
    moved: int
    added_s: float
    cut_off: int


def price_of(roads: RoadState, name: str, rule: RoadRule, legs: Legs) -> RulePrice:
    """Each leg's best route with the rule in force now, against its best route without the rule."""
    trips = np.unique(legs.slot)
    if not len(trips):
        return RulePrice(0, 0.0, 0)
    sample = trips[:: math.ceil(len(trips) / MOST_TRIPS)]
    legs = legs.take(np.flatnonzero(np.isin(legs.slot, sample)))
    effects = roads.effects
    others = {other: each for other, each in effects.road_rules.items() if other != name}
    free_s, free_route = _best(_under(roads, others) if name in effects.road_rules else roads, legs)
    ruled_s, ruled_route = _best(_under(roads, others | {name: rule}), legs)
    is_moved = np.isfinite(free_s) & np.isfinite(ruled_s) & (free_route != ruled_route)
    is_cut_off = np.isfinite(free_s) & np.isinf(ruled_s)
    moved, cut_off = (len(np.unique(legs.slot[which])) for which in (is_moved, is_cut_off))
    scale = len(trips) / len(sample)
    added_s = float((ruled_s[is_moved] - free_s[is_moved]).sum())
    return RulePrice(round(scale * moved), scale * added_s, round(scale * cut_off))


def _under(roads: RoadState, rules: dict[str, RoadRule]) -> RoadState:
    """It shares no weights with the fleet's roads, which would keep them."""
    exempts = roads.effects.lets_emergency_through or any(rule.allow_emergency for rule in rules.values())
    effects = roads.effects._replace(road_rules=rules, lets_emergency_through=exempts)
    return RoadState(roads.profiles, roads.present, effects, roads.start_s)


def _best(roads: RoadState, legs: Legs) -> tuple[Floats, Ints]:
    """The duration of each leg, infinite if it does not get there, and a fingerprint of its route."""
    duration_s = np.empty(len(legs.slot))
    fingerprint = np.empty(len(legs.slot), np.int64)
    for navigator, which in roads.by_kind(legs.kind):
        routes, depart_s, _ = legs.table.take(which)
        starts = Places(routes.links[routes.first[:-1]], routes.start_m)
        found = navigator.navigate(starts, routes.ends(navigator.network), False, depart_s)
        table = schedule(navigator.metric, found.routes, depart_s)
        duration_s[which] = np.where(found.outcome == RouteStatus.OK, table.duration_s, np.inf)
        fingerprint[which] = found.routes.fingerprints()
    return duration_s, fingerprint
