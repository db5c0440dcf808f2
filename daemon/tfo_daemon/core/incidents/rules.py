"""The fleet's own rules: the kinds of incident that change where the fleet may drive, and no road's speed."""

from typing import NamedTuple

from tfo.network.spatial.spans import Spans
from tfo_daemon.protocol.messages import Incident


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
