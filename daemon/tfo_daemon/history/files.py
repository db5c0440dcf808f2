"""Recognising the files that a history can be made from by their content, and reading them in batches."""

import contextlib
import itertools
import math
import re
from collections.abc import Callable, Iterator, Mapping
from datetime import UTC, tzinfo
from typing import Any, NamedTuple

import msgspec
import numpy as np
from defusedxml import DefusedXmlException, ElementTree

from tfo.errors import InputError
from tfo.files.streams import InputFile
from tfo.files.table_streams import PARQUET_MARK, ROWS_AT_ONCE, lines_of
from tfo.files.text import parse_number, plain_key
from tfo.kernels.arrays import Floats
from tfo.traffic.history.provider_speeds import SegmentIndex, Segments
from tfo.traffic.history.trip_fitting import CompletedTrips
from tfo_daemon.history import speed_files
from tfo_daemon.history.columns import FIELDS, POSITIONS, SPEEDS, TRIPS, ColumnRule
from tfo_daemon.history.speed_files import MOST_JSON
from tfo_daemon.history.tables import AmbiguousDates, HistoryTable
from tfo_daemon.history.tally import RowTally
from tfo_daemon.protocol.messages import Incident, Position, to_seconds
from tfo_daemon.protocol.times import parse_time

EXPORT_FORMAT = "tfo-history"
EXPORT_VERSION = 1
HEAD_CHARACTERS = 2**16

_Fix = tuple[str, float, float, float, float | None, float | None]  # as the columns of `LoggedFixes`


class Export(msgspec.Struct):
    format: str
    version: int
    records: dict[str, bytes]


class LoggedFixes(NamedTuple):
    """An unknown heading or speed is NaN."""

    vehicle_id: list[str]
    time_s: Floats
    lat: Floats
    lon: Floats
    heading_deg: Floats
    speed_mps: Floats


class PositionLog(NamedTuple):
    batches: Iterator[LoggedFixes]
    incidents: list[tuple[float, Incident]]  # each with when it was announced. It fills as the batches are read.
    is_recording: bool = False  # of a simulator, whose clock may be anywhere


class TripLog(NamedTuple):
    batches: Iterator[CompletedTrips]


class _Moment(msgspec.Struct):
    """A line of a simulator's recording."""

    time: float
    positions: list[Position]
    incidents: list[Incident]


@contextlib.contextmanager
def naming(file: InputFile) -> Iterator[None]:
    """Any fault that is found in this block is raised as an `InputError` that names the file."""
    try:
        yield
    except AmbiguousDates as error:
        raise InputError(f"{file.name}: {error}") from error
    except InputError as error:
        if file.name in str(error):
            raise
        raise type(error)(f"{file.name}: {error}") from error


def read_history_file(
    file: InputFile, zone: tzinfo, rules: Mapping[str, ColumnRule], index: SegmentIndex, tally: RowTally
) -> TripLog | PositionLog | Segments | Export:
    """Times that name no zone are in `zone`. The batches of a log are read only as they are asked for."""
    head = _head(file)
    if head == "":
        raise InputError("it is empty")
    if head and not rules:
        if re.match(rf'\{{\s*"format"\s*:\s*"{EXPORT_FORMAT}"', head):
            return _export(file.text().read(MOST_JSON))
        if head.startswith("<"):
            return PositionLog(_in_batches(_gpx_fixes(file, tally)), [])
        if head.startswith(("{", "[")):
            is_speeds = "fromnode" in plain_key(head[:4000])
            return speed_files.read_json(file, index, tally) if is_speeds else _json_log(file, head, tally)
        if separator := speed_files.bare_separator(head):
            return speed_files.read_bare(file, separator, index, tally)
    elif head and (head.startswith(("{", "[", "<")) or speed_files.bare_separator(head)):
        raise InputError("--columns is for CSV with a header, and for Parquet")
    table = HistoryTable.find(file, rules, zone, tally, list(FIELDS))
    if table.kind == TRIPS:
        return TripLog(_trips(table))
    return (
        PositionLog(_fixes(table, tally), [])
        if table.kind == POSITIONS
        else speed_files.read_table(table, index, tally)
    )


def read_speeds(file: InputFile, index: SegmentIndex, tally: RowTally) -> Segments:
    """Present speeds, one for each segment."""
    if (head := _head(file)) == "":
        return Segments(np.empty(0, np.int64), np.empty(0, np.int64), np.empty((0, 1)))
    if head and head.startswith(("{", "[")):
        segments = speed_files.read_json(file, index, tally)
    elif head and (separator := speed_files.bare_separator(head)):
        segments = speed_files.read_bare(file, separator, index, tally)
    else:
        segments = speed_files.read_table(HistoryTable.find(file, {}, UTC, tally, [SPEEDS]), index, tally)
    tally.refuse_if_mostly_bad()
    if segments.kph.shape[1] > 1:
        raise InputError(f"{file.name} is a typical week, which is for `tfo history import`")
    return segments


def _head(file: InputFile) -> str | None:
    """The start of the text, or None for Parquet."""
    return None if file.head().startswith(PARQUET_MARK) else file.text(aside=True).read(HEAD_CHARACTERS).strip()


def _export(text: str) -> Export:
    try:
        export = msgspec.json.decode(text, type=Export)
    except (msgspec.DecodeError, UnicodeError) as error:
        raise InputError(f"the history is damaged or cut off: {error}") from error
    if export.version > EXPORT_VERSION:
        raise InputError(f"it has format {export.version}, from a newer TFO; this reads {EXPORT_VERSION}")
    return export


def _trips(table: HistoryTable) -> Iterator[CompletedTrips]:
    for values in table.batches():
        values["depart_s"] = values["depart_at"]
        values.setdefault("distance_m", np.full(len(values["depart_s"]), np.nan))
        yield CompletedTrips(*(values[name] for name in CompletedTrips._fields))


def _fixes(table: HistoryTable, tally: RowTally) -> Iterator[LoggedFixes]:
    for values in table.batches():
        valid = values.get("valid", np.ones(len(values["time"]))) > 0
        tally.leave_out("marked as not valid", np.count_nonzero(~valid))
        unknown = np.full(len(valid), np.nan)
        numbers = (values.get(name, unknown)[valid] for name in ("time", "lat", "lon", "heading_deg", "speed_mps"))
        yield LoggedFixes(values["vehicle_id"][valid].tolist(), *numbers)


def _in_batches(fixes: Iterator[_Fix]) -> Iterator[LoggedFixes]:
    while batch := list(itertools.islice(fixes, ROWS_AT_ONCE)):
        yield LoggedFixes([fix[0] for fix in batch], *np.array([fix[1:] for fix in batch], float).T)


def _json_log(file: InputFile, head: str, tally: RowTally) -> PositionLog:
    incidents: list[tuple[float, Incident]] = []
    is_recording = '"tfo-recording"' in head.splitlines()[0][:200]
    decode: Callable[[Any], Any] = msgspec.json.Decoder(_Moment if is_recording else Position, strict=False).decode

    def fixes() -> Iterator[_Fix]:
        for where, text in itertools.islice(_json_items(file, head), is_recording, None):
            try:
                item = decode(text)
            except (msgspec.DecodeError, RecursionError, UnicodeError) as error:
                tally.rows += 1
                tally.bad_row(where, f"it is not a position: {str(error)[:300]}")
                continue
            if isinstance(item, _Moment):
                incidents.extend((item.time, incident) for incident in item.incidents)
            for each in item.positions if isinstance(item, _Moment) else [item]:
                tally.rows += 1
                if not tally.rows % ROWS_AT_ONCE:
                    tally.have_read(file.share_read)
                yield each.vehicle_id, to_seconds(each.time), each.lat, each.lon, each.heading_deg, each.speed_mps

    return PositionLog(_in_batches(fixes()), incidents, is_recording)


def _json_items(file: InputFile, head: str) -> Iterator[tuple[str, Any]]:
    """Each object of JSON Lines, or of one array over many lines, with where it is."""
    first = head.splitlines()[0]
    is_lines = first.rstrip().endswith(("}", "]")) or (len(first) > HEAD_CHARACTERS // 2 and head[0] == "{")
    for number, line in enumerate(lines_of(file, MOST_JSON) if is_lines else [file.text().read(MOST_JSON)], start=1):
        items = None
        if line.lstrip().startswith("["):
            with contextlib.suppress(msgspec.DecodeError, RecursionError, UnicodeError):
                items = msgspec.json.decode(line, type=list[msgspec.Raw])
        if items is not None:
            yield from ((f"line {number}, " * is_lines + f"item {at}", each) for at, each in enumerate(items, start=1))
        elif line.strip():
            yield f"line {number}", line


def _gpx_fixes(file: InputFile, tally: RowTally) -> Iterator[_Fix]:
    """Each track is a vehicle. Many share a name such as "Track 1", so each is known by its first point."""
    path: list[Any] = []
    vehicle_id = None
    try:
        for event, element in ElementTree.iterparse(file.binary(), ("start", "end")):
            tag = element.tag.rpartition("}")[2]
            if event == "start":
                if not path and tag != "gpx":
                    raise InputError(f"it is XML, but not GPX: it begins with <{tag[:40]}>")
                vehicle_id = None if tag == "trk" else vehicle_id
                path.append(element)
                continue
            path.pop()
            if tag != "trkpt":
                continue
            path[-1].remove(element)
            tally.rows += 1
            if not tally.rows % ROWS_AT_ONCE:
                tally.have_read(file.share_read)
            try:
                point = _gpx_point(element)
            except InputError as error:
                tally.bad_row(f"point {tally.rows}", str(error))
                continue
            vehicle_id = vehicle_id or repr(point)
            yield vehicle_id, *point, math.nan, math.nan
    except (ElementTree.ParseError, DefusedXmlException) as error:
        raise InputError(f"it is not well-formed GPX: {error}") from error


def _gpx_point(point: Any) -> tuple[float, float, float]:
    try:
        lat, lon = (parse_number(point.get(axis, "")) for axis in ("lat", "lon"))
    except InputError as error:
        raise InputError(f"a coordinate {error}") from error
    if abs(lat) > 90 or abs(lon) > 180:
        raise InputError(f"{lat:g}, {lon:g} is not a latitude and a longitude")
    try:
        return parse_time(point.findtext("{*}time", ""), UTC).timestamp(), lat, lon
    except InputError as error:
        raise InputError(f"its time {error}") from error
