"""Which store a region's state is in."""

from pathlib import Path
from typing import Any

from tfo_daemon.stores.base import Store
from tfo_daemon.stores.sqlite import SqliteStore


def open_store(region: str, state_dir: Path, redis_options: dict[str, Any] | None) -> Store:
    if redis_options:
        from tfo_daemon.stores.redis import RedisStore  # Slow to import.

        return RedisStore(redis_options, region)
    return SqliteStore(state_dir / f"{region}.sqlite")
