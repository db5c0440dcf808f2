"""`tfo history`."""

import asyncio
import contextlib
import dataclasses
import functools
import gzip
import re
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any, NamedTuple, TypeVar
from urllib.parse import quote

import click
import msgspec

from tfo.errors import InputError
from tfo.files.streams import InputFile
from tfo.files.text import printable
from tfo.traffic.travel_times import TravelTimes
from tfo_cli.options import FILE, FOLDER, json_option, option, parameters
from tfo_cli.progress import share_bar, waiting
from tfo_cli.shared import MapChoice, map_options, note, opened, print_facts, print_json
from tfo_client import DEFAULT_URL, Client
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_daemon.core.traffic.stored_history import StoredHistory
from tfo_daemon.history.columns import parse_rules
from tfo_daemon.history.importing import Importer, Options
from tfo_daemon.history.stored import stored_history
from tfo_daemon.history.summary import export, list_sources, summarise
from tfo_daemon.protocol.history import HistorySource, ImportReceipt
from tfo_daemon.settings.brokers import BrokerSettings
from tfo_daemon.settings.daemon import DaemonSettings
from tfo_daemon.stores.opening import open_store

T = TypeVar("T")

_Report = Callable[[float], None]  # takes the share of an import that is done

POLL_S = 0.5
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
@option(
    "--columns",
    multiple=True,
    metavar="OURS=THEIRS[:UNIT]",
    help="A column that cannot be guessed, such as duration_s=Fahrzeit:min. Give it once for each.",
)
@option("--force", is_flag=True, help="Take a file even if it contradicts what is known, or is dated in the future.")
@_where_options
@json_option
def import_files(files: tuple[Path, ...], columns: tuple[str, ...], force: bool, where: _Where, as_json: bool) -> None:
    """Learn from completed trips, position logs, segment speeds, or an exported history.

    A file may be CSV, Parquet, GPX or JSON, and its kind is recognised from its content. What was imported before is
    not counted again, and `tfo history forget` undoes an import.
    """
    parse_rules(columns)
    receipts: list[ImportReceipt] = []

    def import_each(take: Callable[[InputFile, Options, _Report], ImportReceipt]) -> None:
        for number, path in enumerate(files, start=1):
            which = f", file {number} of {len(files)}" * (len(files) > 1)
            with opened(path) as file, share_bar(printable(f"Importing {path.name}{which}")) as report:
                receipts.append(take(file, Options(columns, force, printable(path.name)), report))

    if client := where.client:
        try:
            import_each(functools.partial(_send, client))
        except InputError:
            _tell(files, receipts, as_json)  # A daemon keeps the files that came before the bad one.
            raise
    else:
        where.stored(lambda memory: import_each(functools.partial(_learn, memory.times)), must_exist=False)
    _tell(files, receipts, as_json)
    if as_json:
        print_json(msgspec.to_builtins(receipts if len(files) > 1 else receipts[0]))


def _tell(files: Sequence[Path], receipts: list[ImportReceipt], as_json: bool) -> None:
    for path, receipt in zip(files, receipts, strict=False):
        for warning in receipt.warnings:
            note(printable(f"{path}: {warning}"))
        if not as_json:
            others = "".join(f", {count:,} {why}" for why, count in receipt.left_out.items())
            source = f" (source {receipt.source_id})" * bool(receipt.source_id)
            click.echo(f"{path}: {receipt.kind}, {receipt.used:,} of {receipt.rows:,} rows used{others}{source}")


def _learn(times: TravelTimes, file: InputFile, options: Options, report: _Report) -> ImportReceipt:
    source, receipt = Importer.of(times, time.time()).read(file, options, report)
    if source:
        times.history.learn(source)
        times.start_from(times.history, time.time())
    return receipt


def _send(client: Client, file: InputFile, options: Options, report: _Report) -> ImportReceipt:
    query = {"name": options.label or ""} | ({"force": "true"} if options.force else {})
    query |= {"columns": ",".join(options.columns)} if options.columns else {}
    with tempfile.TemporaryFile() as packed, ThreadPoolExecutor(1) as thread:
        body = file.raw
        body.seek(0)
        if not file.is_packed:
            with gzip.GzipFile(fileobj=packed, mode="wb", compresslevel=3) as packing:
                shutil.copyfileobj(body, packing)
            (body := packed).seek(0)
        sending = thread.submit(client.request, "POST", "/v1/history", body, (), **query)
        while not wait([sending], POLL_S).done:
            with contextlib.suppress(InputError):  # Only the bar needs it, and an older daemon has no such route.
                report(client.request("GET", "/v1/history/progress").json()["share_done"] or 0.0)
        try:
            return msgspec.json.decode(sending.result().content, type=ImportReceipt)
        except InputError as error:
            is_long = re.search(r"is over [0-9]+ bytes", str(error))
            hint = ": raise the daemon's max_body_bytes, or stop it and import with --state-dir" * bool(is_long)
            raise InputError(str(error).replace("the body", file.name) + hint) from error


@command.command()
@_where_options
@json_option
def sources(where: _Where, as_json: bool) -> None:
    """List each import and each day of live data, the oldest first."""
    if where.client:
        listed = msgspec.json.decode(
            where.client.request("GET", "/v1/history/sources").content, type=list[HistorySource]
        )
    else:
        listed = where.stored(lambda memory: list_sources(memory.times.history))
    if as_json:
        print_json(msgspec.to_builtins(listed))
    elif listed:
        print_facts({source.source_id: _in_words(source) for source in listed})
    else:
        click.echo("Nothing has been learned yet.")


def _in_words(source: HistorySource) -> str:
    facts = [source.kind + f" from {source.name}" * bool(source.name)]
    if source.first_day:
        facts.append(f"{source.first_day}" + f" to {source.last_day}" * (source.last_day != source.first_day))
    counts = {"passes": source.passes, "edges": source.provider_edges, "checked trips": source.checked_trips}
    facts += [f"{count:,} {what}" for what, count in counts.items() if count]
    if source.imported_at:
        facts.append(f"imported {source.imported_at.astimezone():%Y-%m-%d %H:%M}")
    return printable(", ".join(facts))


@command.command()
@click.argument("source_ids", nargs=-1, required=True)
@_where_options
def forget(source_ids: tuple[str, ...], where: _Where) -> None:
    """Forget imports or days of live data, as if they had never come. `tfo history sources` lists their ids."""
    source_ids = tuple(dict.fromkeys(source_ids))

    def check(known: Collection[str]) -> None:
        if unknown := [name for name in source_ids if name not in known]:
            raise InputError(f"the history has no source {unknown[0]!r}: see `tfo history sources`")

    def in_store(memory: StoredHistory) -> None:
        check(memory.times.history.sources)
        for name in source_ids:
            memory.forget(name)

    if where.client:
        check([source["source_id"] for source in where.client.request("GET", "/v1/history/sources").json()])
        for name in source_ids:
            where.client.request("DELETE", f"/v1/history/sources/{quote(name, safe='')}")
    else:
        where.stored(in_store)
    click.echo(f"Forgotten: {', '.join(source_ids)}")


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
                "holidays and abnormal days": ", ".join(facts.get("days_set_aside", ())) or "none",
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
