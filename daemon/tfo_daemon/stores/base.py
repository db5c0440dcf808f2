"""What a store is."""

from dataclasses import dataclass, field
from typing import Protocol

import msgspec

from tfo_daemon.core.changes import Changes, SavedState
from tfo_daemon.core.incidents import IncidentRecord
from tfo_daemon.messages import Assignment, encode


@dataclass
class Commit:
    """Changes as bytes, by id. None deletes."""

    assignments: dict[str, bytes | None] = field(default_factory=dict)
    incidents: dict[str, bytes | None] = field(default_factory=dict)
    highest_version: int = 0

    def __bool__(self) -> bool:
        return bool(self.assignments or self.incidents)

    def add(self, changes: Changes, highest_version: int) -> None:
        self.assignments |= dict.fromkeys(changes.forgotten_vehicles)
        self.assignments |= {assignment.vehicle_id: encode(assignment) for assignment in changes.assignments}
        self.incidents |= dict.fromkeys(changes.forgotten_incidents)
        self.incidents |= {record.incident.incident_id: encode(record) for record in changes.incidents}
        self.highest_version = highest_version

    def decode(self) -> SavedState:
        assignment, record = (
            msgspec.json.Decoder(Assignment).decode,
            msgspec.json.Decoder(IncidentRecord).decode,
        )
        return SavedState(
            [assignment(payload) for payload in self.assignments.values() if payload],
            [record(payload) for payload in self.incidents.values() if payload],
            self.highest_version,
        )


class StoreError(Exception):
    """The store could not do what was asked. Nothing of that commit was kept."""


class Store(Protocol):
    """One region's state."""

    async def load(self) -> Commit:
        """Open the store, and return all that it holds."""

    async def save(self, commit: Commit) -> None:
        """Keep all of `commit` or none of it, and return once it would survive a crash."""

    async def close(self) -> None: ...
