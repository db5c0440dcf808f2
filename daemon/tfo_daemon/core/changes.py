"""What a step of the decision logic changed, and what it needs to start again."""

from dataclasses import dataclass, field

from tfo_daemon.core.incidents import IncidentRecord
from tfo_daemon.messages import Assignment


@dataclass
class Changes:
    """To be stored, and then published."""

    assignments: list[Assignment] = field(default_factory=list)
    incidents: list[IncidentRecord] = field(default_factory=list)
    forgotten_vehicles: list[str] = field(default_factory=list)
    forgotten_incidents: list[str] = field(default_factory=list)


@dataclass
class SavedState:
    assignments: list[Assignment] = field(default_factory=list)
    incidents: list[IncidentRecord] = field(default_factory=list)
    highest_version: int = 0
