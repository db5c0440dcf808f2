"""From a `cap` or a `stop_capacity` incident to the `Limit` that routing knows."""

import math
from collections.abc import Sequence

from tfo.routing.caps import ALWAYS, Limit
from tfo.routing.road_rules import RoadRule
from tfo_daemon.core.incidents.rules import Rule
from tfo_daemon.core.incidents.schedules import NEVER, next_period
from tfo_daemon.protocol.messages import DEFAULT_PER_S

LIMIT_KINDS = "cap", "stop_capacity"
AHEAD_S = 86_400.0  # how long after a rule's present period its later ones are listed


def limit_of(rule: Rule, kinds: Sequence[tuple[str, bool]], zero_s: float = 0.0) -> Limit:
    """`kinds` has the profile and the priority of each kind of vehicle. The limit's times count from `zero_s`."""
    incident = rule.incident
    periods = [(rule.starts_s, rule.ends_s)]
    while periods[-1][1] < rule.ends_s + AHEAD_S and (later := next_period(incident, periods[-1][1])) != NEVER:
        periods.append(later)
    bound = frozenset(kind for kind, (name, emergency) in enumerate(kinds) if rule.binds(name, emergency=emergency))
    is_timed = math.isfinite(rule.starts_s) or math.isfinite(rule.ends_s)
    return Limit(
        name=incident.incident_id,
        spans=rule.spans,
        max_vehicles=incident.max_vehicles or 0,
        per_s=incident.per_s or DEFAULT_PER_S,
        periods=[(start_s - zero_s, end_s - zero_s) for start_s, end_s in periods] if is_timed else ALWAYS,
        kinds=None if len(bound) == len(kinds) else bound,
    )


def keeping_out(cap: Rule) -> RoadRule:
    """What a cap is to a route while it is full."""
    incident = cap.incident
    return RoadRule("no_through", cap.spans, profiles=incident.profiles or (), allow_emergency=incident.allow_emergency)
