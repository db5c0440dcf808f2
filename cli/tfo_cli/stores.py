"""The options that name a region's store, for the commands that open it while no daemon does."""

import dataclasses
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import click
from click.core import ParameterSource

from tfo.errors import InputError
from tfo_cli.options import FOLDER, option, parameters
from tfo_daemon.settings.brokers import BrokerSettings
from tfo_daemon.settings.daemon import DaemonSettings
from tfo_daemon.stores.base import Store
from tfo_daemon.stores.opening import open_store

_NOT_FOR_REDIS = [
    each.name for each in dataclasses.fields(BrokerSettings) if not each.name.startswith(("redis", "broker"))
]


class StoreChoice(NamedTuple):
    state_dir: Path
    redis_options: dict[str, Any] | None
    is_typed: bool  # on the command line, and not only in a variable or tfo.toml

    def open(self, region: str, *, must_exist: bool = False) -> Store:
        DaemonSettings(region=region)  # It checks the name, which becomes a file's.
        if must_exist and not self.redis_options and not (self.state_dir / f"{region}.sqlite").exists():
            raise InputError(f"{self.state_dir} has no state of region {region!r}: see --state-dir and --region")
        return open_store(region, self.state_dir, self.redis_options)


def is_typed(name: str) -> bool:
    return click.get_current_context().get_parameter_source(name) is ParameterSource.COMMANDLINE


def store_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Passes the command a `StoreChoice` as `where`. As in the daemon Redis goes first, unless --state-dir is typed."""

    @option("--state-dir", type=FOLDER, default=DaemonSettings.state_dir, help="Folder of the SQLite state.")
    @parameters("brokers", BrokerSettings, without=_NOT_FOR_REDIS)
    @functools.wraps(command)
    def with_store(state_dir: Path, brokers: BrokerSettings, **values: Any) -> Any:
        if is_typed("state_dir") and is_typed("redis"):
            raise InputError("give either --state-dir or --redis")
        redis = brokers.redis_options() if brokers.redis and not is_typed("state_dir") else None
        return command(where=StoreChoice(state_dir, redis, is_typed("state_dir") or is_typed("redis")), **values)

    return with_store
