"""Trips, and the CSV file that lists them."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tfo.arrays import Floats, Ints
from tfo.errors import InputError
from tfo.tables import Table
from tfo.text import decode_text, parse_number, read_bytes

_LIMITS = {
    "origin_lat": 90,
    "origin_lon": 180,
    "destination_lat": 90,
    "destination_lon": 180,
    "depart_s": 1e10,
}
_REQUIRED = ("vehicle_id", "origin_lat", "origin_lon", "destination_lat", "destination_lon")
_ALIASES = {"depart_s": "depart_s", "id": "vehicle_id", "vehicle": "vehicle_id"} | {
    f"{place}_{axis}": f"{end}_{short}"
    for end, places in (("origin", ["origin"]), ("destination", ["destination", "dest"]))
    for place in places
    for short, axes in (("lat", ["lat", "latitude"]), ("lon", ["lon", "lng", "long", "longitude"]))
    for axis in axes
}
MAX_TRIPS = 500_000
MAX_ID_LENGTH = 128


class Trips(NamedTuple):
    """One entry for each vehicle."""

    vehicle_id: list[str]
    origin_lat: Floats
    origin_lon: Floats
    destination_lat: Floats
    destination_lon: Floats
    depart_s: Floats

    @property
    def ends(self) -> tuple[tuple[Floats, Floats], tuple[Floats, Floats]]:
        """The (lat, lon) of the origins, and of the destinations."""
        return (self.origin_lat, self.origin_lon), (self.destination_lat, self.destination_lon)

    def take(self, which: Ints) -> "Trips":
        columns = {name: column[which] for name, column in self._asdict().items() if name != "vehicle_id"}
        return Trips([self.vehicle_id[index] for index in which.tolist()], **columns)


def read_trips(path: Path | str, *, max_trips: int = MAX_TRIPS) -> Trips:
    """Read a CSV file whose header names the fields of `Trips`. `depart_s` may be left out."""
    text = decode_text(read_bytes(Path(path)), path)
    try:
        table = Table(text, _REQUIRED, _ALIASES)
        if "depart_s" not in table.columns and (like := [name for name in table.columns if name.startswith("depart")]):
            raise InputError(f"the column {like[0]!r} is not read: call it depart_s, and give it in seconds")
        mark = table.decimal_mark(_REQUIRED[1:])
        rows = dict[str, list[float]]()
        for line, row in table.rows():
            name = row.get("vehicle_id", "")
            if name.startswith("#") and not any(row.get(column) for column in _REQUIRED[2:]):
                continue
            if not 0 < len(name) <= MAX_ID_LENGTH:
                raise InputError(f"line {line}: vehicle_id must have 1 to {MAX_ID_LENGTH} characters")
            if name in rows:
                raise InputError(f"line {line}: vehicle_id {name!r} is used twice")
            if len(rows) == max_trips:
                raise InputError(f"there are over {max_trips} trips")
            rows[name] = [_number(row.get(column, ""), column, mark, line) for column in _LIMITS]
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return Trips(list(rows), *np.array(list(rows.values())).reshape(-1, len(_LIMITS)).T.copy())


def _number(text: str, column: str, mark: str | None, line: int) -> float:
    if column == "depart_s" and (clock := re.fullmatch(r"([0-9]{1,3}):([0-5][0-9]):([0-5][0-9])", text)):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3])
    if column != "depart_s":  # A coordinate has no thousands.
        text = text.replace(",", ".")
        mark = "."
    try:
        value = parse_number(text or "0" * (column == "depart_s"), mark)
    except InputError as error:
        raise InputError(f"line {line}: {column} {error}") from error
    if abs(value) > _LIMITS[column]:
        raise InputError(f"line {line}: {column} must be within ±{_LIMITS[column]:g}, not {text!r}")
    return value
