"""`tfo history`."""

import asyncio
import dataclasses
import functools
import gzip
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import click
import msgspec

from tfo.errors import InputError
from tfo.files.compression import unpacked
from tfo.files.text import printable, read_bytes
from tfo_cli.options import FILE, FOLDER, json_option, option, parameters
from tfo_cli.progress import waiting
from tfo_cli.shared import MapChoice, map_options, note, print_facts, print_json
from tfo_client import DEFAULT_URL, Client
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_daemon.core.traffic.stored_history import StoredHistory
from tfo_daemon.history.importing import Importer
from tfo_daemon.history.stored import stored_history
from tfo_daemon.history.summary import export, summarise
from tfo_daemon.protocol.messages import ImportReceipt
from tfo_daemon.settings.brokers import BrokerSettings
from tfo_daemon.settings.daemon import DaemonSettings
from tfo_daemon.stores.opening import open_store

T = TypeVar("T")

MOST_BYTES = 2**30
_NOT_FOR_REDIS = [
    each.name for each in dataclasses.fields(BrokerSettings) if not each.name.startswith(("redis", "broker"))
]


class _Where(NamedTuple):
    """A running daemon's history, or else that in a store."""

    client: Client | None
    city: MapChoice
    settings: DaemonSettings

    def stored(self, work: Callable[[StoredHistory], T], *, must_exist: bool = True) -> T:
        settings = self.settings
        if (
            must_exist
            and not settings.brokers.redis
            and not (settings.state_dir / f"{settings.region}.sqlite").exists()
        ):
            raise InputError(
                f"{settings.state_dir} has no state of region {settings.region!r}: see --state-dir and --url"
            )
        network = self.city.load()

        async def run() -> T:
            redis = settings.brokers.redis_options() if settings.brokers.redis else None
            store = open_store(settings.region, settings.state_dir, redis)
            async with stored_history(store, network, settings.coordinator) as memory:
                return work(memory)

        try:
            return asyncio.run(run())
        except InputError as error:
            raise InputError(
                str(error).replace("using it (see --state-dir)", "using it, so reach it with --url")
            ) from error


def _where_options(command: Callable[..., Any]) -> Callable[..., Any]:
    @map_options
    @option("--state-dir", type=FOLDER, help="The daemon's.  [default: tfo-state]")
    @parameters("brokers", BrokerSettings, without=_NOT_FOR_REDIS)
    @option("--time-zone", help="The daemon's, if it is given one.")
    @option("--url", help=f"A running daemon, instead of its store.  [default: with no --map, {DEFAULT_URL}]")
    @option("--token", help="The daemon's token. Prefer TFO_TOKEN to the flag.")
    @option("--region", help="The region, where the daemon serves several.")
    @functools.wraps(command)
    def with_where(
        city: MapChoice,
        state_dir: Path | None,
        brokers: BrokerSettings,
        time_zone: str | None,
        url: str | None,
        token: str | None,
        region: str | None,
        **values: Any,
    ) -> Any:
        def typed(name: str) -> bool:
            return click.get_current_context().get_parameter_source(name) == click.core.ParameterSource.COMMANDLINE

        of_store = typed("state_dir") or typed("redis") or (not url and (city.source or state_dir or brokers.redis))
        settings = DaemonSettings(
            region=region or DaemonSettings.region,
            state_dir=state_dir or DaemonSettings.state_dir,
            brokers=brokers,
            coordinator=CoordinatorParameters(time_zone=time_zone),
        )
        client = None if of_store and not typed("url") else Client(url or DEFAULT_URL, token, region)
        return command(where=_Where(client, city, settings), **values)

    return with_where


@click.group("history")
def command() -> None:
    """What has been learned of a city's travel times: in a running daemon (--url), or in its store (--map)."""


@command.command("import")
@click.argument("files", nargs=-1, required=True, type=FILE)
@_where_options
@json_option
def import_files(files: tuple[Path, ...], where: _Where, as_json: bool) -> None:
    """Learn from completed trips, position logs, segment speeds, or an exported history.

    The kind of each file is recognised from its content. What was imported before is not counted again.
    """

    def reading(path: Path) -> Path:
        which = f", file {files.index(path) + 1} of {len(files)}" * (len(files) > 1)
        shown.description = printable(f"Importing {path.name} ({path.stat().st_size / 1e6:,.1f} MB{which})")
        return path

    def into_store(memory: StoredHistory) -> list[ImportReceipt]:
        receipts = []
        for path in files:
            reading(path)
            lesson, receipt = Importer.of(memory.times).read(_content(path), str(path))
            memory.times.history.learn(lesson)
            memory.times.start_from(memory.times.history, time.time())
            receipts.append(receipt)
        return receipts

    with waiting("Importing") as shown:
        client = where.client
        receipts = (
            [_send(client, reading(path)) for path in files] if client else where.stored(into_store, must_exist=False)
        )
    for path, receipt in zip(files, receipts, strict=True):
        for warning in receipt.warnings:
            note(printable(f"{path}: {warning}"))
        if not as_json:
            others = "".join(f", {count:,} {why}" for why, count in receipt.left_out.items())
            click.echo(f"{path}: {receipt.kind}, {receipt.used:,} of {receipt.rows:,} rows used{others}")
    if as_json:
        print_json(msgspec.to_builtins(receipts if len(files) > 1 else receipts[0]))


def _content(path: Path) -> bytes:
    data = read_bytes(path, MOST_BYTES)
    try:
        return unpacked(data, MOST_BYTES)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _send(client: Client, path: Path) -> ImportReceipt:
    data = gzip.compress(_content(path), 3)
    try:
        return msgspec.json.decode(client.request("POST", "/v1/history", data).content, type=ImportReceipt)
    except InputError as error:
        raise InputError(str(error).replace("the body", str(path))) from error


@command.command()
@_where_options
@json_option
def show(where: _Where, as_json: bool) -> None:
    """Say how much of the city and the week has been learned, and on which days."""
    if where.client:
        facts = where.client.request("GET", "/v1/history").json()
    else:
        facts = msgspec.to_builtins(where.stored(lambda m: summarise(m.times.movements, m.times.history, m.time_zone)))
    if as_json:
        print_json(facts)
    elif not (facts["cells"] or facts["provider_edges"]):
        click.echo("Nothing has been learned yet.")
    else:
        days = f", from {facts['first_day']} to {facts['last_day']} ({facts['time_zone']})" * bool(facts["days"])
        print_facts(
            {
                "days": f"{facts['days']:,}{days}",
                "hours of the week": f"{facts['hours_of_week']} of 168",
                "roads with data": f"{facts['road_share']:.1%} of their length",
                "turns timed": f"{facts['turns']:,}, in {facts['passes']:,} passes",
                "edges with a provider's speeds": f"{facts['provider_edges']:,}",
                "trips that correct promises": f"{facts['checked_trips']:,}",
                "size": f"{facts['cells']:,} of at most {facts['most_cells']:,} cells",
            }
        )


@command.command("export")
@click.argument("file", required=False, type=click.Path(dir_okay=False, path_type=Path))
@_where_options
def export_history(file: Path | None, where: _Where) -> None:
    """Write it to FILE, or to standard output, for `import` to read: as a backup, or for another daemon or map."""
    with waiting("Exporting"):
        if where.client:
            data = where.client.request("GET", "/v1/history/export").content
        else:
            data = where.stored(lambda memory: export(memory.times.movements, memory.times.history))
    if file:
        file.write_bytes(data)
    else:
        click.echo(data, nl=False)


@command.command()
@_where_options
@option("--yes", is_flag=True, help="Do not ask on a terminal.")
def clear(where: _Where, yes: bool) -> None:
    """Forget all of it."""
    if sys.stdin.isatty() and not yes:
        click.confirm("Forget all that has been learned of this city?", abort=True, err=True)
    if where.client:
        where.client.request("DELETE", "/v1/history")
    else:
        where.stored(lambda memory: memory.clear(time.time()))
    click.echo("The history is cleared.")
