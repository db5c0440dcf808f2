"""A backup: all of one region's state, in a form that is the same for both stores.

It is a gzip stream of MessagePack frames, each after its length in eight bytes: a `Head`, and then one `_Row` for
each stored thing. gzip's checksum shows a file that is damaged or cut short.
"""

import asyncio
import gzip
import zlib
from collections.abc import AsyncIterator, Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, NamedTuple

import msgspec

from tfo.errors import InputError
from tfo_daemon.stores.base import Commit, Store

FORMAT_VERSION = 1
MAGIC = b"TFO backup\n"
LONGEST_FRAME = 2**31


class _Version(msgspec.Struct):
    version: int


class Head(_Version):
    region: str
    taken_at: datetime
    highest_version: int


class _Row(msgspec.Struct, array_like=True):
    table: Annotated[str, msgspec.Meta(pattern="^(assignments|incidents|records|archive|window)$")]
    name: str
    body: bytes


class Backup(NamedTuple):
    head: Head
    state: Commit  # with its archive


async def backup_of(region: str, state: Commit, store: Store) -> AsyncIterator[bytes]:
    """The file, piece by piece. `state` has all but the archive, which is read from the store as it goes."""
    packer = zlib.compressobj(1, wbits=31)

    async def pack(frames: Iterable[Head | _Row]) -> bytes:
        bodies = map(msgspec.msgpack.encode, frames)
        return await asyncio.to_thread(lambda: b"".join(packer.compress(len(b).to_bytes(8) + b) for b in bodies))

    names = await store.archive_names()
    yield packer.compress(MAGIC) + await pack([Head(FORMAT_VERSION, region, datetime.now(UTC), state.highest_version)])
    tables = state.tables | {"window": {"": state.window}}
    yield await pack(_Row(table, name, body) for table, rows in tables.items() for name, body in rows.items() if body)
    for name in names:
        if body := await store.read(name):  # It may have expired meanwhile.
            yield await pack([_Row("archive", name, body)])
    yield packer.flush()


def read_backup(path: Path) -> Backup:
    """Raises `InputError` unless the file is a whole backup."""
    try:
        frames = _frames(path)
        first = next(frames, b"")
        if (version := msgspec.msgpack.decode(first, type=_Version).version) > FORMAT_VERSION:
            raise InputError(f"{path} has format {version}, from a newer TFO; this one reads {FORMAT_VERSION}")
        head = msgspec.msgpack.decode(first, type=Head)
        state = Commit(highest_version=head.highest_version)
        for row in map(msgspec.msgpack.Decoder(_Row).decode, frames):
            if row.table == "window":
                state.window = row.body
            else:
                getattr(state, row.table)[row.name] = row.body
    except (EOFError, zlib.error, gzip.BadGzipFile, msgspec.DecodeError, UnicodeError) as error:
        raise InputError(f"the backup {path} is damaged or cut short: {error}") from error
    return Backup(head, state)


def _frames(path: Path) -> Iterator[bytes]:
    with path.open("rb") as raw, gzip.open(raw) as file:
        if not raw.peek(2).startswith(b"\x1f\x8b") or file.read(len(MAGIC)) != MAGIC:
            raise InputError(f"{path} is not a backup that `tfo backup` wrote")
        while length := file.read(8):
            if (size := int.from_bytes(length)) > LONGEST_FRAME:
                raise EOFError("a frame has an impossible length")
            yield file.read(size)
