"""Taking a backup of a store that no daemon has open, and putting a backup into one."""

import contextlib
import time
from collections.abc import AsyncIterator
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import msgspec

from tfo.errors import InputError
from tfo_daemon.core.trips import stored_vehicles
from tfo_daemon.runtime.committer import RESERVED_VERSIONS
from tfo_daemon.runtime.intake import poison_messages
from tfo_daemon.stores.backup_file import Backup, backup_of
from tfo_daemon.stores.base import RESTORED, Commit, Restored, Rows, Store, StoreError
from tfo_daemon.stores.replacing import replacing

# Nobody knows how many versions were issued after a backup, so a restore counts on from the clock. A daemon uses
# versions up more slowly than this, even if it is taken over again and again. It stays exact in a float for millennia.
VERSIONS_A_SECOND = RESERVED_VERSIONS
TRIPS_KEPT_S = 900.0  # an assignment's usual life. The vehicles of an older backup are on other trips by now.
ARCHIVE_BYTES_AT_ONCE = 2**24


class Restoration(NamedTuple):
    trips: int
    trips_left_out: int
    versions_from: int
    replaced: Path | None  # a backup of the state that was there


@contextlib.asynccontextmanager
async def _opened(store: Store) -> AsyncIterator[Commit]:
    try:
        if await store.has_live_owner():
            raise InputError("a daemon is serving this region: stop it first, with any standby")
        yield await store.load()
    except StoreError as error:
        raise InputError(str(error)) from error
    finally:
        await store.close()


async def back_up_store(store: Store, region: str, path: Path) -> None:
    """It closes the store."""
    async with _opened(store) as state:
        try:
            if not state:
                raise InputError(f"the store has no state of region {region!r}: see --region")
            await _write(path, region, state, store)
        finally:
            await store.save(Commit(highest_version=state.highest_version, final=state.final))


async def _write(path: Path, region: str, state: Commit, store: Store) -> None:
    with replacing(path) as part, part.open("wb") as file:
        async for piece in backup_of(region, state, store):
            file.write(piece)


async def restore_store(store: Store, region: str, backup: Backup, aside: Path, *, keep_trips: bool) -> Restoration:
    """A state that is there already is first backed up into the folder `aside`. It closes the store."""
    state = backup.state
    state.decode()  # Refuse what a daemon could not start from, while the old state is still there.
    state.records.pop(poison_messages.RECORD, None)
    trips = len(state.assignments)
    if not keep_trips and time.time() - backup.head.taken_at.timestamp() > TRIPS_KEPT_S:
        _drop_trips(state)
    if region != backup.head.region:
        state.incidents = {name: body and _without_region(body) for name, body in state.incidents.items()}
    async with _opened(store) as old:
        replaced = aside / f"{region}-replaced-{datetime.now(UTC):%Y%m%dT%H%M%S.%fZ}.backup" if old else None
        if replaced:
            await _write(replaced, region, old, store)
        known = max(state.highest_version, old.highest_version) + RESERVED_VERSIONS
        state.highest_version = floor = max(known, int(time.time() * VERSIONS_A_SECOND))
        state.records[RESTORED] = msgspec.json.encode(Restored(floor))
        archive, state.archive = state.archive, dict.fromkeys(set(await store.archive_names()) - state.archive.keys())
        for rows in _in_batches(archive):
            await store.save(Commit(highest_version=floor, archive=rows))
        state.whole = state.final = True
        await store.save(state)
    return Restoration(len(state.assignments), trips - len(state.assignments), floor, replaced)


def _drop_trips(state: Commit) -> None:
    """A vehicle keeps its profile, and its wish for steps."""
    state.assignments = {}
    for name, body in state.records.items():
        if body and name.startswith(stored_vehicles.PREFIX):
            old = msgspec.json.decode(body, type=stored_vehicles.VehicleRecord)
            new = stored_vehicles.VehicleRecord(old.version, old.profile, steps=old.steps, shelved_s=old.shelved_s)
            state.records[name] = msgspec.json.encode(new) if new.profile or new.steps else None


def _without_region(body: bytes) -> bytes:
    """An incident that named its old region would be refused when it is edited and sent back."""
    record = msgspec.json.decode(body)
    record["incident"]["region"] = None
    return msgspec.json.encode(record)


def _in_batches(archive: Rows) -> list[Rows]:
    batches: list[Rows] = []
    room = 0
    for name, body in archive.items():
        if room <= 0:
            batches.append({})
            room = ARCHIVE_BYTES_AT_ONCE
        batches[-1][name] = body
        room -= len(body or b"")
    return batches
