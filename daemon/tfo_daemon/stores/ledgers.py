"""Where paid solver time is booked, so that its cap outlives a daemon and holds for all regions.

It is no part of a region's store, which has one writer and is written after the fact. A ledger has many writers,
and a job is sent only once its booking is safe. Each revision connects afresh: there are a few a cycle, on a
thread that nothing waits for.
"""

import contextlib
import sqlite3
import time
from pathlib import Path
from typing import Any

import msgspec

from tfo.optimize.allowance import Booking, Revision
from tfo.optimize.backend import Fallback

FORMAT_VERSION = 1
FILE_NAME = "paid-seconds.db"  # A region's file ends in .sqlite, so none can have this name.
KEY = "tfo:paid-seconds"
WAIT_S = 2.0


class _Head(msgspec.Struct):
    version: int


class _Stored(_Head):
    bookings: list[Booking]


class SqliteLedger:
    """For all the regions that share a state folder."""

    def __init__(self, state_dir: Path) -> None:
        self._path = state_dir / FILE_NAME

    def revise(self, revision: Revision) -> None:
        try:
            with contextlib.closing(sqlite3.connect(self._path, timeout=WAIT_S)) as db, db:
                db.execute("BEGIN IMMEDIATE")
                db.execute("CREATE TABLE IF NOT EXISTS ledger (id INTEGER PRIMARY KEY, body BLOB NOT NULL)")
                stored = dict(db.execute("SELECT id, body FROM ledger")).get(0)
                revised = _revised(stored, revision, time.time(), str(self._path))
                if revised != stored:
                    db.execute("REPLACE INTO ledger VALUES (0, ?)", [revised])
        except sqlite3.Error as error:
            raise Fallback("no_ledger", f"cannot book paid seconds in {self._path}: {error}") from error


class RedisLedger:
    """For all the daemons that share a Redis. It goes by the server's clock, since theirs may differ."""

    def __init__(self, options: dict[str, Any]) -> None:
        self._options = options

    def revise(self, revision: Revision) -> None:
        import redis  # Slow to import.

        from tfo_daemon.stores.redis import client_of

        def attempt(pipeline: Any) -> None:
            stored = pipeline.get(KEY)
            seconds, microseconds = pipeline.time()
            revised = _revised(stored, revision, seconds + microseconds / 1e6, f"Redis's key {KEY}")
            pipeline.multi()
            if revised != stored:
                pipeline.set(KEY, revised)

        try:
            with client_of(self._options, WAIT_S) as client:
                client.transaction(attempt, KEY)
        except (redis.RedisError, OSError) as error:
            raise Fallback("no_ledger", f"cannot book paid seconds in Redis: {str(error)[:300]}") from error


def _revised(stored: bytes | None, revision: Revision, now_s: float, place: str) -> bytes:
    bookings = _bookings(stored, place) if stored else []
    return msgspec.json.encode(_Stored(FORMAT_VERSION, revision(bookings, now_s)))


def _bookings(stored: bytes, place: str) -> list[Booking]:
    try:
        version = msgspec.json.decode(stored, type=_Head).version
        if version > FORMAT_VERSION:
            raise Fallback("no_ledger", f"{place} has format {version}, from a newer TFO; this reads {FORMAT_VERSION}")
        return msgspec.json.decode(stored, type=_Stored).bookings
    except msgspec.DecodeError as error:
        raise Fallback("no_ledger", f"{place} is damaged ({error}); delete it to start the hour afresh") from error
