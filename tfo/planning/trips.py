"""Trips, and the CSV file that lists them."""

import csv
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tfo.arrays import Floats
from tfo.errors import InputError

_LIMITS = {
    "origin_lat": 90,
    "origin_lon": 180,
    "destination_lat": 90,
    "destination_lon": 180,
    "depart_s": 1e10,
}
_REQUIRED = ("vehicle_id", "origin_lat", "origin_lon", "destination_lat", "destination_lon")


class Trips(NamedTuple):
    """One entry for each vehicle."""

    vehicle_id: list[str]
    origin_lat: Floats
    origin_lon: Floats
    destination_lat: Floats
    destination_lon: Floats
    depart_s: Floats


def read_trips(path: Path | str) -> Trips:
    """Read a CSV file whose header names the fields of `Trips`. `depart_s` may be left out."""
    try:
        with Path(path).open(newline="", encoding="utf-8-sig") as file:
            reader = csv.DictReader(file)
            if missing := [column for column in _REQUIRED if column not in (reader.fieldnames or ())]:
                raise InputError(f"{path} lacks the column {', '.join(missing)}")
            rows = {}
            for row in reader:
                where = f"{path}, line {reader.line_num}"
                if not row["vehicle_id"] or row["vehicle_id"] in rows:
                    raise InputError(f"{where}: vehicle_id {row['vehicle_id']!r} is empty or used twice")
                rows[row["vehicle_id"]] = [_number(row, column, where) for column in _LIMITS]
    except (OSError, UnicodeError, csv.Error) as error:
        raise InputError(f"cannot read {path}: {error}") from error
    return Trips(list(rows), *np.array(list(rows.values())).reshape(-1, len(_LIMITS)).T)


def _number(row: dict[str, str], column: str, where: str) -> float:
    text = row.get(column) or ("0" if column == "depart_s" else "")
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not abs(value) <= _LIMITS[column]:
        raise InputError(f"{where}: {column} must be a number within ±{_LIMITS[column]:g}, not {text!r}")
    return value
