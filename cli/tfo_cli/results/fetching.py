"""Getting the report from a daemon, and writing its files."""

from collections.abc import Mapping
from pathlib import Path

import msgspec

from tfo_cli.progress import progress, waiting
from tfo_daemon.client import Client
from tfo_daemon.protocol.results import Report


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
