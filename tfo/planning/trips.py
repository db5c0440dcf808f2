"""Trips, and the CSV file that lists them."""

import contextlib
import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tfo.errors import InputError
from tfo.files.csv_tables import UNTITLED, CsvTable, column_rules
from tfo.files.text import decode_text, parse_number, read_bytes
from tfo.files.unused_fields import unused_warnings
from tfo.kernels.arrays import Floats, Ints
from tfo.network.access.profiles import Profile
from tfo.planning.departures import ALIKE, DEPARTURE_COLUMNS, DepartureColumn
from tfo.planning.itineraries import ITINERARY_COLUMNS, Itineraries, ItineraryColumns

log = logging.getLogger(__name__)

_LIMITS = {"origin_lat": 90, "origin_lon": 180, "destination_lat": 90, "destination_lon": 180}
_REQUIRED = ("vehicle_id", *_LIMITS)
_ALIASES = {"id": "vehicle_id", "vehicle": "vehicle_id", "trip_id": "vehicle_id"} | {
    f"{place}_{axis}{unit}": f"{end}_{short}"
    for end, places in (("origin", "origin pickup from start"), ("destination", "destination dest dropoff to end"))
    for place in places.split()
    for short, axes in (("lat", ["lat", "latitude"]), ("lon", ["lon", "lng", "long", "longitude"]))
    for axis in axes
    for unit in ("", "_deg")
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


def read_trips(path: Path | str, *, max_trips: int = MAX_TRIPS, columns: Sequence[str] = ()) -> Trips:
    """Read a CSV file whose header names the fields of `Trips`. `depart_s` may be left out.

    `columns` are rules such as `origin_lat=Breite`, for other titles. Columns that are not used are logged.
    """
    return _read(path, max_trips, columns, None)[0]


def read_itineraries(
    path: Path | str, profiles: Mapping[str, Profile], *, columns: Sequence[str] = ()
) -> tuple[Trips, Itineraries]:
    """As `read_trips`, with the columns of `ItineraryColumns` too. Each leg of a vehicle is a trip."""
    return _read(path, MAX_TRIPS, columns, profiles)


def _read(
    path: Path | str, max_trips: int, columns: Sequence[str], profiles: Mapping[str, Profile] | None
) -> tuple[Trips, Itineraries]:
    text = decode_text(read_bytes(Path(path)), path)
    further = () if profiles is None else ITINERARY_COLUMNS
    renamed = column_rules(columns, (*_REQUIRED, *DEPARTURE_COLUMNS, *further))
    try:
        table = _table(text, renamed)
        departures = DepartureColumn(table)
        details = ItineraryColumns([name for name in table.columns if name in further], profiles or {})
        rows_of = dict[str, list[int]]()
        lines = list[int]()
        ends = list[list[float]]()
        for line, row in table.rows():
            name = row.get("vehicle_id", "")
            if name.startswith("#") and not any(row.get(column) for column in _REQUIRED[2:]):
                continue
            if not 0 < len(name) <= MAX_ID_LENGTH:
                raise InputError(f"line {line}: vehicle_id must have 1 to {MAX_ID_LENGTH} characters")
            if name in rows_of and not details.has_stops:
                hint = "; for a trip with several stops, number them in a column `stop`" * bool(further)
                raise InputError(f"line {line}: vehicle_id {name!r} is used twice{hint}")
            if len(ends) == max_trips:
                raise InputError(f"there are over {max_trips} trips")
            rows_of.setdefault(name, []).append(len(ends))
            lines.append(line)
            goes_on = details.has_stops and not row.get("origin_lat") and not row.get("origin_lon")
            ends.append(
                [
                    np.nan if goes_on and "origin" in each else _degrees(row.get(each, ""), each, line)
                    for each in _LIMITS
                ]
            )
            departures.add(line, row)
            details.add(line, row if further else {})
        vehicles = details.order(rows_of)
        if lost := [lines[rows[0]] for rows in vehicles if np.isnan(ends[rows[0]][0])]:
            raise InputError(f"line {lost[0]}: the row of a vehicle's first stop needs origin_lat and origin_lon")
        itineraries = details.itineraries(vehicles, departures.start())
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    used = {*_REQUIRED, *departures.columns, *details.used}
    unused = [title for name, title in table.titles.items() if name not in used and not name.startswith(UNTITLED)]
    for warning in [*departures.warnings, *unused_warnings(unused, [*_REQUIRED, "depart_s"], ALIKE)]:
        log.warning("%s: %s", path, warning)
    order = np.array([row for rows in vehicles for row in rows], np.int64)
    places = dict(zip(_LIMITS, np.array(ends).reshape(-1, len(_LIMITS))[order].T.copy(), strict=True))
    names = [name for name, rows in rows_of.items() for _ in rows]
    return Trips(names, **places, depart_s=departures.seconds(len(ends))[order]), itineraries


def _table(text: str, renamed: dict[str, str]) -> CsvTable:
    """The looser aliases count only where the plain ones are not enough: `trip_id` may stand beside `id`."""
    plain = {alias: name for alias, name in _ALIASES.items() if alias.startswith(("id", "vehicle", "origin", "dest"))}
    required = [*_REQUIRED, *(name for name in renamed.values() if name not in _REQUIRED)]
    with contextlib.suppress(InputError):
        return CsvTable(text, required, plain | {"depart_s": "depart_s"}, renamed)
    try:
        return CsvTable(text, required, _ALIASES | {"depart_s": "depart_s"}, renamed)
    except InputError as error:
        hint = " (map other titles with --trip-columns OURS=THEIRS)" * str(error).startswith("no header")
        raise InputError(f"{error}{hint}") from error


def _degrees(text: str, column: str, line: int) -> float:
    text = text.replace(",", ".")  # A coordinate has no thousands.
    try:
        value = parse_number(text, ".")
    except InputError as error:
        raise InputError(f"line {line}: {column} {error}") from error
    if abs(value) > _LIMITS[column]:
        raise InputError(f"line {line}: {column} must be within ±{_LIMITS[column]:g}, not {text!r}")
    return value
