"""What a step of the decision logic changed, and what it needs to start again."""

from dataclasses import dataclass, field
from typing import NamedTuple

from tfo.kernels.arrays import Ints
from tfo_daemon.core.dispatch.stored_assignments import StoredAssignment
from tfo_daemon.core.incidents.registry import IncidentRecord
from tfo_daemon.protocol.live import Alert, AlertKind, VehicleState
from tfo_daemon.protocol.messages import Assignment, to_datetime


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


class Reported(NamedTuple):
    changes: Changes
    outcomes: Ints  # of each position, as in `Received`


@dataclass
class SavedState:
    assignments: list[StoredAssignment] = field(default_factory=list)
    incidents: list[IncidentRecord] = field(default_factory=list)
    highest_version: int = 0
    records: dict[str, bytes] = field(default_factory=dict)

    def outrank_last_owner(self) -> None:
        """Give every assignment a version above any that the last owner can have published."""
        self.highest_version += 1
        for assignment in self.assignments:
            assignment.version = self.highest_version

    def issued_again(self, changes: Changes, now_s: float) -> list[StoredAssignment]:
        """The assignments that `changes` do not replace, as issued now."""
        replaced = {assignment.vehicle_id for assignment in changes.assignments}
        issued_at = to_datetime(now_s)
        for assignment in self.assignments:
            assignment.issued_at = issued_at
        return [each for each in self.assignments if each.vehicle_id not in replaced]
