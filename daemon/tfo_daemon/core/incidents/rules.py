"""The fleet's own rules: the kinds of incident that change where the fleet may drive, and no road's speed."""

from typing import NamedTuple

from tfo.network.spatial.spans import Spans
from tfo.routing.road_rules import RoadRule
from tfo_daemon.protocol.messages import DEFAULT_COST_FACTOR, SIZE_LIMITS, Incident


class Rule(NamedTuple):
    """One period of a rule, on this map."""

    incident: Incident
    spans: Spans
    starts_s: float
    ends_s: float

    def binds(self, profile: str, *, emergency: bool) -> bool:
        """Whether a vehicle of this profile and priority must obey the rule."""
        incident = self.incident
        return not (emergency and incident.allow_emergency) and (not incident.profiles or profile in incident.profiles)

    def for_router(self) -> RoadRule:
        """Only for the `ROAD_RULE_KINDS`."""
        incident = self.incident
        limits = {name.removeprefix("max_"): most for name in SIZE_LIMITS if (most := getattr(incident, name))}
        return RoadRule(
            str(incident.kind),
            self.spans,
            cost_factor=incident.cost_factor or DEFAULT_COST_FACTOR,
            max_size=limits,
            profiles=incident.profiles or (),
            allow_emergency=incident.allow_emergency,
            starts_s=self.starts_s,
            ends_s=self.ends_s,
        )
