"""Fetching the report from a daemon, writing its files, and printing it."""

import textwrap
from collections.abc import Mapping
from pathlib import Path

import click
import msgspec

from tfo_cli.progress import progress, waiting
from tfo_cli.results import wording
from tfo_cli.shared import print_table
from tfo_client import Client
from tfo_daemon.protocol.results import Report

WIDTH = 100
PLACES = 5


def fetch_report(client: Client, period: Mapping[str, str]) -> Report:
    with waiting("Summing the trips up"):
        return msgspec.json.decode(client.request("GET", "/v1/report", None, (), **period).content, type=Report)


def write_files(client: Client, period: Mapping[str, str], report: Report, folder: Path) -> Path:
    """Returns the page's path."""
    from tfo_cli.results.page import page_of  # Its plots are slow to import.

    folder.mkdir(parents=True, exist_ok=True)
    (folder / "report.json").write_bytes(msgspec.json.format(msgspec.json.encode(report)) + b"\n")
    with waiting("Drawing the page"):
        (folder / "report.html").write_text(page_of(report), encoding="utf-8")
    with (
        (folder / "trips.csv").open("wb") as file,
        progress("Writing trips.csv", report.trips + 1, " rows", leave=False, delay=1) as bar,
    ):
        for chunk in client.download("/v1/trips", format="csv", **period):
            file.write(chunk)
            bar.update(chunk.count(b"\n"))
    return folder / "report.html"


def print_report(report: Report) -> None:
    say(wording.overview(report))
    if not report.trips:
        _print_tables(wording.rules(report))
        return
    for saving in report.savings:
        say(f"\n{wording.verdict(saving)}")
        if saving.minutes and saving.kilometres:
            click.echo(f"  time saved a trip      {wording.interval(saving.minutes, 'min')}")
            click.echo(f"  distance saved a trip  {wording.interval(saving.kilometres, 'km')}")
        say(wording.basis(saving))
    if not report.savings:
        say(f"\n{wording.NO_CONTROL}")
    if followed := wording.adherence(report.adherence):
        say(f"\n{followed}")
    say("\n" + " ".join(filter(None, [wording.punctuality(report), wording.reroutes(report)])))
    places = wording.places("street", report.streets[:PLACES]), wording.places("turn", report.turns[:PLACES])
    _print_tables(wording.hours(report), wording.incidents(report), wording.rules(report), *places)


def _print_tables(*tables: wording.ReportTable) -> None:
    for table in tables:
        if table.rows:
            click.echo(f"\n{table.title}")
            print_table(table.header, table.rows)


def say(paragraph: str) -> None:
    click.echo("\n".join(textwrap.fill(line, WIDTH, break_on_hyphens=False) for line in paragraph.split("\n")))
