"""The default store: one SQLite file for a region."""

import asyncio
import contextlib
import sqlite3
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from tfo.errors import InputError
from tfo_daemon.stores.base import Commit, StoreError

T = TypeVar("T")

LOG_BYTES = 2**20  # of rows in the write-ahead log, at which it is moved into the file

# What takes a file from each version to the next, beginning with an empty one.
_MIGRATIONS = (
    """
CREATE TABLE assignments (id TEXT PRIMARY KEY, body BLOB NOT NULL);
CREATE TABLE incidents (id TEXT PRIMARY KEY, body BLOB NOT NULL);
CREATE TABLE counters (name TEXT PRIMARY KEY, value INTEGER NOT NULL);
CREATE TABLE speeds (id INTEGER PRIMARY KEY, body BLOB NOT NULL);
INSERT INTO counters VALUES ('highest_version', 0);
""",
    "CREATE TABLE records (id TEXT PRIMARY KEY, body BLOB NOT NULL);",
    "CREATE TABLE archive (id TEXT PRIMARY KEY, body BLOB NOT NULL);",
)
FORMAT_VERSION = len(_MIGRATIONS)


class SqliteStore:
    name = "sqlite"
    shared = False
    refusals = 0

    def __init__(self, path: Path) -> None:
        self._path = path
        self._thread = ThreadPoolExecutor(1, "tfo-sqlite")
        self._db: sqlite3.Connection | None = None
        self._logged_bytes = 0

    async def load(self) -> Commit:
        try:
            return await self._on_thread(self._load)
        except (OSError, sqlite3.Error) as error:
            cause = "another daemon is using it" if "locked" in str(error) else error
            raise InputError(f"cannot open the state in {self._path}: {cause} (see --state-dir)") from error

    async def save(self, commit: Commit) -> None:
        try:
            await self._on_thread(lambda: self._save(commit))
        except sqlite3.Error as error:
            raise StoreError(f"cannot write to {self._path}: {error}") from error
        # SQLite would do this inside the commit, while its routes wait to be published.
        tables = *commit.tables.values(), commit.archive
        self._logged_bytes += sum(len(body or b"") for rows in tables for body in rows.values())
        if self._logged_bytes > LOG_BYTES:
            self._logged_bytes = 0
            self._thread.submit(lambda: self._db and self._db.execute("PRAGMA wal_checkpoint").fetchall())

    async def read(self, name: str) -> bytes | None:
        return dict(await self._select("SELECT id, body FROM archive WHERE id = ?", name)).get(name)

    async def archive_names(self) -> list[str]:
        return [name for (name,) in await self._select("SELECT id FROM archive")]

    async def has_live_owner(self) -> bool:
        return False  # An owner holds the file's lock, so `load` fails.

    async def records_elsewhere(self, name: str) -> dict[str, bytes | None]:
        def look() -> dict[str, bytes | None]:
            found: dict[str, bytes | None] = {}
            for path in set(self._path.parent.glob("*.sqlite")) - {self._path}:
                with contextlib.suppress(sqlite3.Error), contextlib.closing(sqlite3.connect(path, timeout=0)) as db:
                    has_records = db.execute("PRAGMA user_version").fetchone()[0] > 1
                    rows = db.execute("SELECT id, body FROM records WHERE id = ?", [name]) if has_records else ()
                    found[path.stem] = dict(rows).get(name)
            return found

        return await self._on_thread(look)

    async def _select(self, query: str, *values: str) -> list[Any]:
        def select() -> list[Any]:
            assert self._db is not None
            return self._db.execute(query, values).fetchall()

        try:
            return await self._on_thread(select)
        except (sqlite3.Error, RuntimeError) as error:  # The second comes once it is closed.
            raise StoreError(f"cannot read {self._path}: {error}") from error

    async def close(self) -> None:
        if self._db:
            await self._on_thread(self._db.close)
        self._thread.shutdown()

    async def _on_thread(self, work: Callable[[], T]) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work)

    def _load(self) -> Commit:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        self._db = db = sqlite3.connect(self._path, timeout=1)
        # The lock is held for as long as the daemon lives: two on one file would reuse versions.
        db.executescript("PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL")
        db.execute("PRAGMA wal_autocheckpoint = 16384")  # pages; only for when ours fails, or rows are few
        version = db.execute("PRAGMA user_version").fetchone()[0]
        if version > FORMAT_VERSION:
            raise InputError(f"{self._path} has format {version}, from a newer TFO; this one reads {FORMAT_VERSION}")
        if steps := "".join(_MIGRATIONS[version:]):
            db.executescript(f"BEGIN; {steps} PRAGMA user_version = {FORMAT_VERSION}; COMMIT;")
        return Commit(
            dict(db.execute("SELECT id, body FROM assignments")),
            dict(db.execute("SELECT id, body FROM incidents ORDER BY rowid")),
            db.execute("SELECT value FROM counters WHERE name = 'highest_version'").fetchone()[0],
            dict(db.execute("SELECT id, body FROM speeds")).get(0),
            final=True,  # Nothing is ever published that is not in this store.
            records=dict(db.execute("SELECT id, body FROM records")),
        )

    def _save(self, commit: Commit) -> None:
        assert self._db is not None
        with self._db as db:
            for table, rows in (commit.tables | {"archive": commit.archive}).items():
                if commit.whole and table != "archive":
                    db.execute(f"DELETE FROM {table}")
                db.executemany(f"REPLACE INTO {table} VALUES (?, ?)", [row for row in rows.items() if row[1]])
                db.executemany(f"DELETE FROM {table} WHERE id = ?", [(id_,) for id_, body in rows.items() if not body])
            if commit.window is not None:
                db.execute("REPLACE INTO speeds VALUES (0, ?)", [commit.window])
            db.execute("UPDATE counters SET value = ? WHERE name = 'highest_version'", [commit.highest_version])
