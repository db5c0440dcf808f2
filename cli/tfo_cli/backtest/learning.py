"""Importing the first part of a log, as `tfo history import` would."""

import tempfile
from collections.abc import Callable, Mapping

import numpy as np

from tfo.errors import InputError
from tfo.files.streams import InputFile
from tfo.traffic.travel_times import TravelTimes
from tfo_cli.backtest.logs import FleetLog
from tfo_daemon.history.importing import Importer
from tfo_daemon.protocol.history import ImportReceipt

ROWS_AT_ONCE = 10_000


def learn(
    times: TravelTimes, log: FleetLog, until_s: float, report: Callable[[float], None]
) -> tuple[list[ImportReceipt], list[str]]:
    """From the fixes before `until_s`, and then the trips that had ended. Also says why either taught nothing."""
    fixes = log.fixes[log.fixes["time_s"] < until_s] if log.trip_source != "rows" else log.fixes[:0]
    trips = log.trips.take(log.fixes["time_s"][log.trips.last] < until_s)
    starts, ends = log.fixes[trips.first], log.fixes[trips.last]
    tables = {
        "the earlier fixes": {"vehicle_id": fixes["vehicle"], "time": fixes["time_s"]}
        | {name: fixes[name] for name in ("lat", "lon", "heading_deg", "speed_mps")},
        "the earlier trips": {
            "depart_at": starts["time_s"],
            "origin_lat": starts["lat"],
            "origin_lon": starts["lon"],
            "destination_lat": ends["lat"],
            "destination_lon": ends["lon"],
            "duration_s": ends["time_s"] - starts["time_s"],
        },
    }
    receipts, warnings = [], []
    done = 0
    for (name, columns), rows in zip(tables.items(), (len(fixes), len(starts)), strict=True):

        def advance(share: float, done: int = done, rows: int = rows) -> None:
            report((done + share * rows) / (len(fixes) + len(starts)))

        try:
            receipts += [_import(times, name, columns, until_s, advance)] if rows else []
        except InputError as error:
            warnings.append(f"nothing was learned from {name}: {error}")
        done += rows
    # Only an import has that flag.
    return receipts, warnings + [each for receipt in receipts for each in receipt.warnings if "--force" not in each]


def _import(
    times: TravelTimes, name: str, columns: Mapping[str, np.ndarray], now_s: float, report: Callable[[float], None]
) -> ImportReceipt:
    """By way of a file, so that every check of an import applies."""
    columns = {title: column for title, column in columns.items() if np.isfinite(column).any()}
    with tempfile.TemporaryFile() as file:
        file.write(",".join(columns).encode() + b"\n")
        for start in range(0, len(next(iter(columns.values()))), ROWS_AT_ONCE):
            cells = (map(repr, column[start : start + ROWS_AT_ONCE].tolist()) for column in columns.values())
            file.write("\n".join(map(",".join, zip(*cells, strict=True))).encode() + b"\n")
        source, receipt = Importer.of(times, now_s).read(InputFile(file, name), report=report)
    if source:
        times.history.learn(source)
        times.start_from(times.history, now_s)
    return receipt
