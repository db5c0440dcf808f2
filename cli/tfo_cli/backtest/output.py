"""A backtest's report: as text, and as a page, JSON and a table of trips."""

import csv
import math
from html import escape
from pathlib import Path

import click
import msgspec
import numpy as np

from tfo.files.text import harmless_cell
from tfo_cli.backtest import drawings, sentences
from tfo_cli.backtest.findings import Backtest
from tfo_cli.backtest.replay import SHARES
from tfo_cli.backtest.running import BacktestRun
from tfo_cli.results import plots
from tfo_cli.results.output import PLACES, say
from tfo_cli.results.page import html_table, map_link, section, side_by_side, whole_page
from tfo_cli.shared import print_table
from tfo_daemon.protocol.messages import to_datetime

MAP = (
    "Orange roads were driven more often than TFO would have routed them, and blue roads less often. "
    "A wider line is a larger difference."
)


def print_findings(found: Backtest) -> None:
    say(f"{sentences.overview(found)}\n\n{sentences.verdict(found)}\n{sentences.promises(found)}\n")
    print_table(*sentences.etas(found)[1:])
    if followed := sentences.adherence(found):
        say(f"\n{followed}")
    if found.routes:
        say(sentences.cost(found.routes))
        if (table := sentences.places(found.routes)).rows:
            click.echo(f"\n{table.title}")
            print_table(table.header, table.rows[:PLACES])
    say(f"\n{sentences.basis(found)}")


def write_files(run: BacktestRun, folder: Path) -> Path:
    """Returns the page's path."""
    (folder / "report.json").write_bytes(msgspec.json.format(msgspec.json.encode(run.findings)) + b"\n")
    (folder / "report.html").write_text(_page(run), encoding="utf-8")
    _write_trips(run, folder / "trips.csv")
    return folder / "report.html"


def _page(run: BacktestRun) -> str:
    found = run.findings
    began_s, ended_s = (run.log.fixes["time_s"][each] for each in (run.trips.first, run.trips.last))
    etas = sentences.etas(found)
    drawn = side_by_side(
        drawings.said_against_taken(run.replayed.first_at_s - began_s, ended_s - began_s),
        drawings.error_on_the_way([found.first_eta, *found.on_the_way]) if found.on_the_way else "",
        plots.arrival_error(found.hours),
        plots.on_time(found.hours),
    )
    sections = [
        section(sentences.verdict(found), sentences.promises(found), html_table(etas), "verdict"),
        section("Arrival times", "The plots by hour are of each trip's first ETA.", drawn),
    ]
    if followed := sentences.adherence(found):
        sections.append(section("How often drivers took TFO's route", followed))
    if routes := found.routes:
        sections.append(section("What the drivers' ways are estimated to have cost", sentences.cost(routes)))
        if (table := sentences.places(routes)).rows:
            links = [map_link(place.lat, place.lon) for place in routes.places]
            drawn = drawings.difference_map(run.network, run.replayed.differences.surplus, routes.places)
            sections.append(section(table.title, MAP, side_by_side(drawn, f"<div>{html_table(table, links)}</div>")))
    warnings = "".join(f"<p>Take care: {escape(each)}.</p>" for each in found.warnings)
    sections.append(section("The log", sentences.basis(found), warnings))
    return whole_page("What TFO would have said", sentences.overview(found), sections)


def _write_trips(run: BacktestRun, path: Path) -> None:
    replayed = run.replayed
    starts = run.log.fixes[run.trips.first]
    began_s = starts["time_s"]
    figures = {
        "actual_s": run.log.fixes["time_s"][run.trips.last] - began_s,
        "promised_s": replayed.first_at_s - began_s,
        "promised_by_s": replayed.first_by_s - began_s,
        "halfway_s": replayed.later_at_s[:, SHARES.tolist().index(0.5)] - began_s,
        "distance_m": replayed.differences.driven_m,
        "on_route_m": replayed.differences.shared_m,
        "extra_s": replayed.differences.cost_s,
    }
    rows = zip(
        starts["vehicle"].tolist(),
        began_s.tolist(),
        np.column_stack(list(figures.values())).round(1).tolist(),
        strict=True,
    )
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["vehicle_id", "started_at", *figures])
        for vehicle, at_s, numbers in rows:
            cells = ("" if math.isnan(number) else number for number in numbers)
            writer.writerow([harmless_cell(run.log.vehicle_ids[vehicle]), to_datetime(at_s).isoformat(), *cells])
