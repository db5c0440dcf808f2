"""What a store is."""

from dataclasses import dataclass, field
from typing import Protocol, TypeVar

import msgspec

from tfo.errors import InputError
from tfo_daemon.core.changes import Changes, SavedState
from tfo_daemon.core.dispatch.stored_assignments import StoredAssignment
from tfo_daemon.core.incidents.registry import IncidentRecord
from tfo_daemon.protocol.messages import encode

Rows = dict[str, bytes | None]


class Record(msgspec.Struct, kw_only=True):
    """A small thing that is kept as JSON in `Commit.records`."""

    version: int = 1


R = TypeVar("R", bound=Record)

RESTORED = "restored"


class Restored(Record):
    """The state came from a backup. Versions and record numbers up to `floor` may have been used after it was taken."""

    floor: int


@dataclass
class Commit:
    """Changes as bytes, by id. None deletes. A vehicle's assignment also states its trip."""

    assignments: Rows = field(default_factory=dict)
    incidents: Rows = field(default_factory=dict)
    highest_version: int = 0  # no higher one has been published, or will be before the next commit
    window: bytes | None = None  # the speed window; None leaves the stored one
    whole: bool = False  # it replaces all that is stored
    final: bool = False  # its owner has stopped, and all that it published is stored
    records: Rows = field(default_factory=dict)  # all else, by names such as `history/…`; each has a version of its own
    archive: Rows = field(default_factory=dict)  # too much for memory: never loaded, nor replaced as `whole`

    def __len__(self) -> int:
        return sum(map(len, self.tables.values())) + len(self.archive) + (self.window is not None) + self.whole

    @property
    def tables(self) -> dict[str, Rows]:
        return {"assignments": self.assignments, "incidents": self.incidents, "records": self.records}

    @classmethod
    def of(cls, changes: Changes, highest_version: int) -> "Commit":
        commit = cls(dict.fromkeys(changes.forgotten_vehicles), dict.fromkeys(changes.forgotten_incidents))
        commit.assignments |= {each.vehicle_id: _compact(encode(each)) for each in changes.assignments}
        commit.incidents |= {record.incident.incident_id: encode(record) for record in changes.incidents}
        commit.records |= changes.records
        commit.highest_version = highest_version
        return commit

    def update(self, later: "Commit") -> None:
        self.assignments |= later.assignments
        self.incidents |= later.incidents
        self.records |= later.records
        self.archive |= later.archive
        self.highest_version = max(self.highest_version, later.highest_version)
        self.window = later.window or self.window

    def record(self, name: str, kind: type[R]) -> R | None:
        if not (body := self.records.get(name)):
            return None
        try:
            if msgspec.json.decode(body, type=Record).version > Record().version:
                raise InputError(f"the stored record {name!r} is from a newer TFO")
            return msgspec.json.decode(body, type=kind)
        except (msgspec.DecodeError, UnicodeError) as error:
            raise InputError(f"the stored state is damaged: {error}") from error

    @property
    def restored_floor(self) -> int:
        restored = self.record(RESTORED, Restored)
        return restored.floor if restored else 0

    def decode(self) -> SavedState:
        assignment = msgspec.json.Decoder(StoredAssignment).decode
        record = msgspec.json.Decoder(IncidentRecord).decode
        try:
            return SavedState(
                [assignment(payload) for payload in self.assignments.values() if payload],
                [record(payload) for payload in self.incidents.values() if payload],
                self.highest_version,
                {name: body for name, body in self.records.items() if body},
            )
        except (msgspec.DecodeError, UnicodeError) as error:
            raise InputError(f"the stored state is damaged: {error}") from error


def _compact(payload: bytes) -> bytes:
    """A copy without the encoder's spare room, which adds a fifth. A route's bytes are kept for its whole trip."""
    return bytes(memoryview(payload))


class StoreError(Exception):
    """It is not known to be stored. A commit is kept whole or not at all."""


class Deposed(StoreError):
    """Another daemon has taken the region over. Nothing more will be kept from this one."""


class Forgotten(StoreError):
    """The store has lost commits that it had confirmed, and takes nothing but a whole one."""


class Store(Protocol):
    """One region's state."""

    name: str
    shared: bool  # whether another daemon can take the region over
    refusals: int  # how many commits of former owners it had turned away at the last save

    async def load(self) -> Commit:
        """Become the only one who may save, and return all that the store holds."""

    async def save(self, commit: Commit) -> None:
        """Keep all of `commit` or none of it, and return once it would survive a crash."""

    async def read(self, name: str) -> bytes | None:
        """One thing from the archive."""

    async def archive_names(self) -> list[str]: ...

    async def has_live_owner(self) -> bool:
        """Whether `load` would take the region from a running daemon. It may take seconds to tell."""

    async def records_elsewhere(self, name: str) -> dict[str, bytes | None]:
        """A record of each other region that is stored in the same place and has no owner, as far as can be seen."""

    async def close(self) -> None: ...
