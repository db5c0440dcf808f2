"""`tfo report`."""

from pathlib import Path

import click
import msgspec

from tfo_cli.options import FOLDER, json_option, option
from tfo_cli.results.output import fetch_report, print_report, write_files
from tfo_cli.shared import daemon_options, note, period_of, print_json
from tfo_client import Client


@click.command("report")
@daemon_options
@option("--since", metavar="TIME", help="Only trips that ended from then on: a date, a time, or so long ago, as 14d.")
@option("--until", metavar="TIME", help="Only trips that ended before then. A date includes its day.")
@option("--out", type=FOLDER, help="Folder for report.html, report.json and trips.csv.")
@json_option
def command(
    url: str,
    token: str | None,
    region: str | None,
    since: str | None,
    until: str | None,
    out: Path | None,
    as_json: bool,
) -> None:
    """Sum up a running daemon's ended trips: what TFO saved, how punctual they were, and where they lost time.

    The saving needs a control group: start the daemon with --control-share 0.1.
    """
    client = Client(url, token, region)
    period = period_of(client, since, until)
    report = fetch_report(client, period)
    if as_json:
        print_json(msgspec.to_builtins(report))
    else:
        print_report(report)
    if out:
        note(f"The page is {write_files(client, period, report, out)}, beside report.json and trips.csv.")
