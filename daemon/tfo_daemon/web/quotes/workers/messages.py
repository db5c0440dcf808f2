"""What the daemon and a worker tell each other: messages on a socket, and a few numbers in shared memory."""

import mmap
import os
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np

from tfo_daemon.settings.quotes import QuoteLimits
from tfo_daemon.web.quotes.workers.request_heads import SERVICES, Credentials

LENGTH_BYTES = 4


class Begin(msgspec.Struct, tag=True):
    """With the descriptor of the `Board`."""

    regions: int
    limits: QuoteLimits
    tokens_file: str | None

    @property
    def tokens_path(self) -> Path | None:
        return Path(self.tokens_file) if self.tokens_file else None


class TakeMap(msgspec.Struct, tag=True):
    """With the descriptor of a parcel of the region's network."""

    region: int


class TakeRoads(msgspec.Struct, tag=True):
    """With the descriptor of a parcel of a detached quoter and the ETA correction. Its base is the last map."""

    region: int
    edition: int
    profile: str


class TakeConnection(msgspec.Struct, tag=True):
    """With the descriptor of a connection. The daemon has just answered a quote on it, and has read no further."""

    loan: int
    region: int
    edition: int
    credentials: Credentials  # of that quote
    tokens_state: tuple[int, ...] | None  # of the tokens file, from before they were checked
    reply_head: bytes  # but for the date and the length


class HasRoads(msgspec.Struct, tag=True):
    edition: int
    profile: str


class GiveBack(msgspec.Struct, tag=True):
    """The connection's next request is unread."""

    loan: int
    unsent: bytes = b""  # the rest of a reply, for a client that reads slowly
    fault: str = ""  # a traceback


Order = Begin | TakeMap | TakeRoads | TakeConnection
Report = HasRoads | GiveBack


def framed(message: Order | Report) -> bytes:
    body = msgspec.msgpack.encode(message)
    return len(body).to_bytes(LENGTH_BYTES) + body


class Board(NamedTuple):
    """One worker's numbers. The daemon writes the first two, which are by region, and the worker the others."""

    edition: Any  # that is current, or 0
    now_s: Any  # by the fleet's clock, or 0 for the wall clock
    answered: Any  # by region and service
    in_hand: Any  # the loan whose request is being answered, or 0
    processor_ns: Any  # which rises at least once a second

    @classmethod
    def at(cls, descriptor: int, regions: int) -> "Board":
        sizes = regions, regions, regions * len(SERVICES), 1, 1
        os.ftruncate(descriptor, 8 * sum(sizes))
        numbers = np.frombuffer(mmap.mmap(descriptor, 0), np.int64)
        edition, now_s, answered, in_hand, processor_ns = np.split(numbers, np.cumsum(sizes[:-1]))
        return cls(edition, now_s.view(float), answered.reshape(regions, -1), in_hand, processor_ns)
