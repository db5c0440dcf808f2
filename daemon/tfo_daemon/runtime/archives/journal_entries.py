"""A batch of the journal's entries, and how it is stored. A search unpacks the messages only if a key fits."""

import itertools
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import msgspec

from tfo.errors import InputError
from tfo_daemon.protocol.journal import Kind
from tfo_daemon.protocol.messages import encode, to_datetime
from tfo_daemon.runtime.archives.paging import Selection

FORMAT_VERSION = 1
KEY_BYTES = 50  # about


class Key(msgspec.Struct, array_like=True, gc=False):
    """What an entry can be found by."""

    time_s: float
    kind: Kind
    by: str
    vehicle_id: str | None = None
    incident_ids: tuple[str, ...] = ()


class JournalSearch(NamedTuple):
    """An entry must fit all that is given."""

    selection: Selection = Selection()
    vehicle_id: str | None = None
    incident_id: str | None = None
    kind: str | None = None

    def finds(self, number: int, key: Key) -> bool:
        after, since_s, until_s = self.selection
        return (
            self.vehicle_id in (None, key.vehicle_id)
            and self.kind in (None, key.kind)
            and (self.incident_id is None or self.incident_id in key.incident_ids)
            and number > after
            and since_s <= key.time_s < until_s
        )


class _Stored(msgspec.Struct):
    version: int
    keys: msgspec.Raw
    messages: bytes
    packed: bool


class JournalBatch:
    """An erased entry keeps its place and its number, with None for its key."""

    def __init__(self, keys: list[Key | None], messages: list[bytes] | _Stored) -> None:
        self.keys = keys
        self._messages = messages

    @property
    def size(self) -> int:
        return len(self.keys)

    @property
    def messages(self) -> list[bytes]:
        """Each as JSON."""
        if isinstance(stored := self._messages, _Stored):
            body = zlib.decompress(stored.messages) if stored.packed else stored.messages
            self._messages = msgspec.msgpack.decode(body, type=list[bytes])
        assert isinstance(self._messages, list)
        return self._messages

    @property
    def byte_count(self) -> int:
        return sum(map(len, self.messages)) + KEY_BYTES * self.size

    @property
    def times_s(self) -> list[float]:
        return [key.time_s for key in self.keys if key]

    @classmethod
    def join(cls, batches: Sequence["JournalBatch"]) -> "JournalBatch":
        chain = itertools.chain.from_iterable
        return cls(list(chain(each.keys for each in batches)), list(chain(each.messages for each in batches)))

    def without(self, vehicle_id: str) -> tuple["JournalBatch", int]:
        """With how many are erased."""
        keys = [None if key and key.vehicle_id == vehicle_id else key for key in self.keys]
        if not (erased := keys.count(None) - self.keys.count(None)):
            return self, 0
        return JournalBatch(keys, [body if key else b"" for key, body in zip(keys, self.messages, strict=True)]), erased

    def found(self, first: int, search: JournalSearch) -> bytes:
        """The `JournalEntry`s of a search as JSON, without the brackets, if these are numbered from `first`."""
        entries = []
        for number, key in enumerate(self.keys, first):
            if key and search.finds(number, key):
                entry = {"number": number, "time": to_datetime(key.time_s), "kind": key.kind, "by": key.by}
                if key.kind == "assignment":
                    entry["incident_ids"] = key.incident_ids
                entries.append(entry | {key.kind: msgspec.Raw(self.messages[number - first])})
        return encode(entries)[1:-1]

    def to_bytes(self, *, packed: bool = False) -> bytes:
        messages = msgspec.msgpack.encode(self.messages)
        keys = msgspec.Raw(msgspec.msgpack.encode(self.keys))
        stored = _Stored(FORMAT_VERSION, keys, zlib.compress(messages, 1) if packed else messages, packed)
        return msgspec.msgpack.encode(stored)

    @classmethod
    def from_bytes(cls, body: bytes) -> "JournalBatch":
        try:
            stored = msgspec.msgpack.decode(body, type=_Stored)
            if stored.version > FORMAT_VERSION:
                raise InputError("the stored journal is from a newer TFO")
            return cls(msgspec.msgpack.decode(stored.keys, type=list[Key | None]), stored)
        except msgspec.DecodeError as error:
            raise InputError(f"the stored journal is damaged: {error}") from error
