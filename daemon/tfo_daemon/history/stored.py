"""A region's history in a store that no daemon has open."""

import contextlib
import time
from collections.abc import AsyncIterator

from tfo.errors import InputError
from tfo.network.graph import RoadNetwork
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_daemon.core.traffic.stored_history import StoredHistory
from tfo_daemon.stores.base import Commit, Store, StoreError


@contextlib.asynccontextmanager
async def stored_history(
    store: Store, network: RoadNetwork, parameters: CoordinatorParameters
) -> AsyncIterator[StoredHistory]:
    """What the block changes is stored at its end, unless it fails. It closes the store."""
    try:
        # Loading a shared store takes its region from whoever has it.
        if store.shared and not await store.is_vacant():  # type: ignore[attr-defined]
            raise InputError("a daemon is serving this region, or did not stop cleanly: reach it with --url")
        stored = await store.load()
        commit = Commit(highest_version=stored.highest_version, final=True)
        try:
            memory = StoredHistory(network, parameters)
            memory.restore({name: body for name, body in stored.records.items() if body}, time.time())
            yield memory
            commit.records = memory.unsaved_records(everything=True)
        finally:
            await store.save(commit)
    except StoreError as error:
        raise InputError(str(error)) from error
    finally:
        await store.close()
