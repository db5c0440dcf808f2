"""`tfo report`."""

import re
from datetime import UTC, datetime, timedelta
from pathlib import Path

import click
import msgspec

from tfo.errors import InputError
from tfo_cli.options import FOLDER, json_option, option
from tfo_cli.results.output import fetch_report, print_report, write_files
from tfo_cli.shared import daemon_options, note, print_json
from tfo_daemon.client import Client
from tfo_daemon.protocol.times import parse_time

_UNITS = {"m": "minutes", "h": "hours", "d": "days", "w": "weeks"}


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
    period = {name: _moment(client, name, text) for name, text in {"since": since, "until": until}.items() if text}
    report = fetch_report(client, period)
    if as_json:
        print_json(msgspec.to_builtins(report))
    else:
        print_report(report)
    if out:
        note(f"The page is {write_files(client, period, report, out)}, beside report.json and trips.csv.")


def _moment(client: Client, name: str, text: str) -> str:
    """So long ago is by the daemon's clock, which may be a simulation's. A time with no zone is local."""
    if ago := re.fullmatch(r"([0-9]{1,4}(?:\.[0-9]+)?) ?([mhdw])", text.strip().lower()):
        now = datetime.fromisoformat(client.status()["time"])
        return max(now - timedelta(**{_UNITS[ago[2]]: float(ago[1])}), datetime.fromtimestamp(0, UTC)).isoformat()
    try:
        return parse_time(text, is_end=name == "until").isoformat()
    except InputError as error:
        raise InputError(f"--{name} {error}; or so long ago, such as 36h or 14d") from error
