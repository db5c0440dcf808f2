"""`tfo backtest`."""

from pathlib import Path

import click
import msgspec

from tfo.errors import InputError
from tfo.files.text import printable
from tfo_cli.backtest.output import print_findings, write_files
from tfo_cli.backtest.running import run_backtest
from tfo_cli.options import FILE, FOLDER, json_option, option
from tfo_cli.progress import waiting
from tfo_cli.shared import MapChoice, map_options, note, opened, print_json


@click.command("backtest")
@click.argument("log", type=FILE)
@map_options
@option(
    "--learn-until",
    metavar="TIME",
    help="Learn from what came before, and replay the rest.  [default: when 70% of the trips have begun]",
)
@option(
    "--columns",
    multiple=True,
    metavar="OURS=THEIRS[:UNIT]",
    help="A column that cannot be guessed, such as duration_s=Fahrzeit:min. Give it once for each.",
)
@option("--time-zone", help="Of the city, and of times that name none.  [default: that of the map]")
@option("--out", type=FOLDER, help="Folder for report.html, report.json and trips.csv.")
@json_option
def command(
    log: Path,
    city: MapChoice,
    learn_until: str | None,
    columns: tuple[str, ...],
    time_zone: str | None,
    out: Path | None,
    as_json: bool,
) -> None:
    """Replay a fleet's own log, and report what TFO would have said: its ETAs, its promises and its routes.

    LOG has positions or completed trips, in any form that `tfo history import` reads. No daemon is needed, and no
    history is changed.
    """
    if out:
        if (out / "trips.csv").exists() and log.samefile(out / "trips.csv"):
            raise InputError(f"--out would overwrite {log}, which this run reads")
        out.mkdir(parents=True, exist_ok=True)
    network = city.load()
    with opened(log) as file:
        run = run_backtest(file, network, learn_until, columns, time_zone)
    for warning in run.findings.warnings:
        note(printable(f"{log}: {warning}"))
    if as_json:
        print_json(msgspec.to_builtins(run.findings))
    else:
        print_findings(run.findings)
    if out:
        with waiting("Drawing the page"):
            page = write_files(run, out)
        note(f"The page is {page}, beside report.json and trips.csv.")
