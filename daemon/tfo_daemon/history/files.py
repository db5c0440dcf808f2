"""Reading the files that a history can be made from. Each kind is recognised from its content."""

import csv
import io
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import tzinfo
from typing import NamedTuple

import msgspec
import numpy as np

from tfo.errors import InputError
from tfo.files.csv_tables import CsvTable
from tfo.files.text import decode_text, normal_key, parse_number
from tfo.kernels.arrays import Floats
from tfo.traffic.history.provider_speeds import Segments
from tfo.traffic.history.trip_fitting import CompletedTrips
from tfo.traffic.local_time import DAY, WEEK
from tfo_daemon.protocol.messages import Incident, Position, to_seconds
from tfo_daemon.protocol.times import parse_time

EXPORT_FORMAT = "tfo-history"
EXPORT_VERSION = 1
STEPS_A_WEEK = 2016
FASTEST_KPH = 400.0

_AXES = {"lat": ("lat", "latitude"), "lon": ("lon", "lng", "long", "longitude")}
_ENDS = {"origin": ("origin", "pickup", "start"), "destination": ("destination", "dest", "dropoff", "end")}
_TRIP_ALIASES = {
    f"{e}_{a}": f"{end}_{axis}" for end in _ENDS for e in _ENDS[end] for axis in _AXES for a in _AXES[axis]
}
_TRIP_ALIASES |= dict.fromkeys(("departure", "started_at", "start_time", "pickup_time"), "depart_at")
_FIX_ALIASES = {name: axis for axis in _AXES for name in _AXES[axis]} | {"timestamp": "time"}
_FIX_ALIASES |= dict.fromkeys(("vehicle", "id", "trip", "trip_id"), "vehicle_id")
_SEGMENT_ALIASES = {"from": "from_node", "to": "to_node", "speed_kph": "kph"}
_TRIP_COLUMNS = tuple(name.replace("depart_s", "depart_at") for name in CompletedTrips._fields)
_TRIP_REQUIRED = tuple(name for name in _TRIP_COLUMNS if name != "distance_m")
_FIX_COLUMNS = "time", "lat", "lon", "heading_deg", "speed_mps"
_FIX_REQUIRED = "vehicle_id", "time", "lat", "lon"
_SEGMENT_COLUMNS = "from_node", "to_node", "kph"
_NODE_ID = r"-?[0-9]{1,18}(?:[.,]0)?"  # a data frame writes 12 as 12.0
_BARE_SEGMENT = re.compile(rf'(?:"?{_NODE_ID}"?\s*[,;\t]\s*){{2}}')
_RANGES = {
    "lat": (-90, 90),
    "lon": (-180, 180),
    "duration_s": (1, 86_400),
    "distance_m": (0, 1e7),
    "heading_deg": (0, 360),
    "speed_mps": (0, 200),
    "kph": (0, FASTEST_KPH),
}

_Rows = Iterator[tuple[str, Sequence[str]]]  # where each is in the file, and its cells


class Export(msgspec.Struct):
    format: str
    version: int
    records: dict[str, bytes]


class PositionLog(NamedTuple):
    """An unknown heading or speed is NaN."""

    vehicle_id: list[str]
    time_s: Floats
    lat: Floats
    lon: Floats
    heading_deg: Floats
    speed_mps: Floats
    incidents: list[tuple[float, Incident]]  # each with when it was announced


class Contents(NamedTuple):
    data: CompletedTrips | PositionLog | Segments | Export
    unused: list[str]  # columns


class _Segment(msgspec.Struct):
    from_node: int
    to_node: int
    kph: float


class _Moment(msgspec.Struct):
    """A line of a simulator's recording."""

    time: float
    positions: list[Position]
    incidents: list[Incident]


def read_history_file(data: bytes, name: str, zone: tzinfo) -> Contents:
    """Times that name no zone are in `zone`. Any fault raises `InputError`."""
    text = decode_text(data, name).strip()
    try:
        if not text:
            raise InputError("it is empty")
        if re.match(rf'\{{\s*"format"\s*:\s*"{EXPORT_FORMAT}"', text):
            return Contents(_export(text), [])
        if _has_segments(text):
            return Contents(*_segments(text))
        return Contents(_json_log(text), []) if text.startswith(("{", "[")) else _table(text, zone)
    except InputError as error:
        raise InputError(f"{name}: {error}") from error


def read_speeds(data: bytes, name: str) -> Segments:
    """Present speeds, one for each segment."""
    try:
        segments, _ = _segments(decode_text(data, name).strip())
    except InputError as error:
        raise InputError(f"{name}: {error}") from error
    if segments.kph.shape[1] > 1:
        raise InputError(f"{name} is a typical week, which is for `tfo history import`")
    return segments


def _export(text: str) -> Export:
    try:
        export = msgspec.json.decode(text, type=Export)
    except msgspec.DecodeError as error:
        raise InputError(f"the history is damaged or cut off: {error}") from error
    if export.version > EXPORT_VERSION:
        raise InputError(f"it has format {export.version}, from a newer TFO; this reads {EXPORT_VERSION}")
    return export


def _has_segments(text: str) -> bool:
    start = normal_key(text[:4000]).replace("_", "")
    return bool(_BARE_SEGMENT.match(text)) or "fromnode" in start or start.startswith("fromto")


def _segments(text: str) -> tuple[Segments, list[str]]:
    """With the columns that are not used."""
    rows, unused = _segment_rows(text)
    nodes, speeds = [], []
    for where, cells in rows:
        if len(cells) not in (3, 4, 2 + STEPS_A_WEEK):
            raise InputError(f"{where} must be two node ids and a speed in km/h, or {STEPS_A_WEEK:,} speeds")
        nodes.append([_node_id(cell, where) for cell in cells[:2]])
        try:
            speeds.append(_week(cells[2:]) if len(cells) > 4 else [_number("kph", cells[2], None)])
        except InputError as error:
            raise InputError(f"{where}: the speed {error}") from error
    width = max(map(len, speeds), default=1)
    kph = np.array([np.broadcast_to(row, width) for row in speeds] if width > 1 else speeds, np.float32).reshape(
        -1, width
    )
    from_node, to_node = np.array(nodes, np.int64).reshape(-1, 2).T
    return Segments(from_node, to_node, kph), unused


def _node_id(cell: str, where: str) -> int:
    if not re.fullmatch(_NODE_ID, digits := cell.strip()):
        raise InputError(f"{where}: a node id must be plain digits, not {cell[:40]!r}")
    return int(digits.removesuffix(".0").removesuffix(",0"))


def _segment_rows(text: str) -> tuple[_Rows, list[str]]:
    if text.startswith(("[", "{")):
        return _json_segment_rows(text), []
    first_line = re.match(r"[^\r\n]*", text)[0]  # type: ignore[index]
    separator = next((each for each in ";\t" if each in first_line), ",")
    has_header = not _BARE_SEGMENT.match(first_line) and bool(re.search("[A-Za-z]{2}", first_line))
    if not has_header or first_line.count(separator) >= STEPS_A_WEEK:
        return _bare_segment_rows(text, separator, has_header), []
    table = CsvTable(text, _SEGMENT_COLUMNS, _SEGMENT_ALIASES)
    rows = ((f"line {line}", [row.get(name, "") for name in _SEGMENT_COLUMNS]) for line, row in table.rows())
    return rows, _others(table, _SEGMENT_COLUMNS)


def _json_segment_rows(text: str) -> _Rows:
    try:
        found = msgspec.json.decode(text, type=list[_Segment] | _Segment, strict=False)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(str(error)[:300]) from error
    for number, each in enumerate(found if isinstance(found, list) else [found], start=1):
        yield f"item {number}", (str(each.from_node), str(each.to_node), str(each.kph))


def _bare_segment_rows(text: str, separator: str, has_header: bool) -> _Rows:
    """OSRM's own files have no header, and may have a fourth column, which is not a speed."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            if any(map(str.strip, cells)) and reader.line_num > has_header:
                yield f"line {reader.line_num}", cells
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}") from error


def _week(cells: Sequence[str]) -> Floats:
    """From five-minute steps that begin on Sunday, to quarter hours that begin on Monday."""
    try:
        kph = np.array(cells, np.float32)
    except ValueError:
        kph = np.array([parse_number(cell) for cell in cells], np.float32)
    if not ((kph >= 0) & (kph <= FASTEST_KPH)).all():
        raise InputError(f"must be from 0 to {FASTEST_KPH:g}")
    return np.roll(1 / (1 / np.maximum(kph, 1)).reshape(WEEK, -1).mean(axis=1), -DAY)


def _json_log(text: str) -> PositionLog:
    positions: list[Position] = []
    incidents: list[tuple[float, Incident]] = []
    lines = re.split(r"\r\n?|\n", text)
    is_recording = '"tfo-recording"' in lines[0][:200]
    if not lines[0].rstrip().endswith(("}", "]")):  # one array, over many lines
        lines = [text]
    decode = msgspec.json.Decoder(_Moment if is_recording else Position | list[Position], strict=False).decode
    for number, line in enumerate(lines, start=1):
        if not line.strip() or number == is_recording:
            continue
        try:
            item = decode(line)
        except (msgspec.DecodeError, RecursionError, UnicodeError) as error:
            raise InputError(f"line {number} is not a position: {str(error)[:300]}") from error
        if isinstance(item, _Moment):
            positions += item.positions
            incidents += [(item.time, incident) for incident in item.incidents]
        else:
            positions += item if isinstance(item, list) else [item]
    rows = [(to_seconds(each.time), each.lat, each.lon, each.heading_deg, each.speed_mps) for each in positions]
    time_s, lat, lon, heading_deg, speed_mps = np.array(rows, float).reshape(-1, 5).T
    return PositionLog([each.vehicle_id for each in positions], time_s, lat, lon, heading_deg, speed_mps, incidents)


def _table(text: str, zone: tzinfo) -> Contents:
    """The header tells the kind. Where it fits neither, the words near the top choose which fault to name."""
    try:
        table = CsvTable(text, _TRIP_REQUIRED, _TRIP_ALIASES)
    except InputError as as_trips:
        try:
            table = CsvTable(text, _FIX_REQUIRED, _FIX_ALIASES)
        except InputError as as_log:
            if re.search("duration|origin|pickup|depart", text[:4000], re.IGNORECASE):
                raise InputError(f"as completed trips, {as_trips}") from as_trips
            raise InputError(f"it is not completed trips or segment speeds, and as a position log {as_log}") from as_log
        return _table_log(table, zone)
    _check_times_of_day(table, "depart_at", zone)
    trips = CompletedTrips(*_columns(table, _TRIP_COLUMNS, _TRIP_REQUIRED, zone))
    return Contents(trips, _others(table, _TRIP_COLUMNS))


def _table_log(table: CsvTable, zone: tzinfo) -> Contents:
    _check_times_of_day(table, "time", zone)
    time_s, lat, lon, heading_deg, speed_mps = _columns(table, _FIX_COLUMNS, _FIX_REQUIRED, zone)
    if blank := next((line for line, row in table.rows() if not row.get("vehicle_id")), None):
        raise InputError(f"line {blank} has no vehicle_id")
    ids = [row["vehicle_id"] for _, row in table.rows()]
    log = PositionLog(ids, time_s, lat, lon, heading_deg, speed_mps, [])
    return Contents(log, _others(table, (*_FIX_COLUMNS, *_FIX_REQUIRED)))


def _check_times_of_day(table: CsvTable, name: str, zone: tzinfo) -> None:
    """Dates alone would teach the whole day's traffic as midnight's. Among times, a date is midnight."""
    cell = None
    for _, row in table.rows():
        cell = row.get(name, "")
        if not _is_date_alone(cell, zone):
            return
    if cell:
        raise InputError(f"{name} has only dates, such as {cell!r}: put the time of day in the same column")


def _is_date_alone(cell: str, zone: tzinfo) -> bool:
    try:
        return parse_time(cell, zone, is_end=True) != parse_time(cell, zone)
    except InputError:
        return False


def _others(table: CsvTable, used: Sequence[str]) -> list[str]:
    return [name for name in table.columns if name and name not in used]


def _columns(table: CsvTable, names: Sequence[str], required: Sequence[str], zone: tzinfo) -> Floats:
    mark = table.decimal_mark([name for name in names if name.endswith(("lat", "lon"))])

    def reader(name: str) -> Callable[[Mapping[str, str]], float]:
        def read(row: Mapping[str, str]) -> float:
            if not (cell := row.get(name, "")) and name not in required:
                return math.nan
            try:
                return (
                    parse_time(cell, zone).timestamp() if name in ("time", "depart_at") else _number(name, cell, mark)
                )
            except InputError as error:
                raise InputError(f"{name} {error}") from error

        return read

    readers = [reader(name) for name in names]
    rows = []
    for line, row in table.rows():
        try:
            rows.append([read(row) for read in readers])
        except InputError as error:
            raise InputError(f"line {line}: {error}") from error
    return np.array(rows).reshape(-1, len(names)).T.copy()


def _number(name: str, cell: str, mark: str | None) -> float:
    low, high = _RANGES.get(name) or _RANGES[name.rpartition("_")[2]]
    if not low <= (value := parse_number(cell, mark)) <= high:
        raise InputError(f"must be from {low:g} to {high:g}, not {cell[:40]}")
    return value
