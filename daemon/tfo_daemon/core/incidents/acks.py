"""Applying a batch of incident messages, each with its acknowledgement."""

from collections.abc import Sequence

from tfo.errors import InputError
from tfo_daemon.core.incidents.registry import IncidentRecord, IncidentRegistry, StaleIncident
from tfo_daemon.core.profiles import ProfileRegistry
from tfo_daemon.protocol.messages import Incident, IncidentAck


def apply_incidents(
    registry: IncidentRegistry,
    profiles: ProfileRegistry,
    incidents: Sequence[Incident],
    records: list[IncidentRecord],
    now_s: float,
    *,
    may_repeat: bool,
) -> list[IncidentAck]:
    """What is to be stored is added to `records` at once, so that a later failure loses none of it."""
    acks = []
    for incident in incidents:
        name = incident.incident_id
        matched = registry.edges_matched(name)
        try:
            warnings = profiles.check(incident)
            records.append(registry.apply(incident, now_s, may_repeat=may_repeat))
        except InputError as error:
            acks.append(IncidentAck(name, "stale" if isinstance(error, StaleIncident) else "refused", error=str(error)))
            continue
        if incident.status == "cleared":
            acks.append(IncidentAck(name, "cleared", matched))
        else:
            acks.append(IncidentAck(name, "accepted", registry.edges_matched(name), warnings=warnings))
    return acks
