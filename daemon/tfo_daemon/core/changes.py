"""What a step of the decision logic changed, and what it needs to start again."""

from dataclasses import dataclass, field

from tfo_daemon.core.dispatch.stored_assignments import StoredAssignment
from tfo_daemon.core.incidents.registry import IncidentRecord
from tfo_daemon.protocol.live import Alert, AlertKind, VehicleState
from tfo_daemon.protocol.messages import Assignment


@dataclass
class Changes:
    """To be stored, and then published."""

    assignments: list[Assignment] = field(default_factory=list)
    incidents: list[IncidentRecord] = field(default_factory=list)
    forgotten_vehicles: list[str] = field(default_factory=list)
    forgotten_incidents: list[str] = field(default_factory=list)
    records: dict[str, bytes | None] = field(default_factory=dict)  # other state, by name. None deletes.
    alerts: list[Alert] = field(default_factory=list)  # that began, changed or ended. `records` stores them.
    begun_alerts: list[AlertKind] = field(default_factory=list)
    vehicles: dict[str, VehicleState | None] = field(default_factory=dict)  # live states, which are only published
    warnings: dict[int, str] = field(default_factory=dict)  # about the positions of a batch, by their index


@dataclass
class SavedState:
    assignments: list[StoredAssignment] = field(default_factory=list)
    incidents: list[IncidentRecord] = field(default_factory=list)
    highest_version: int = 0
    records: dict[str, bytes] = field(default_factory=dict)
