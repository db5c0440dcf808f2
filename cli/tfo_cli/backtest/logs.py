"""A fleet's log in memory, with its trips. The history's readers do the reading."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import tzinfo
from typing import NamedTuple

import msgspec
import numpy as np

from tfo.errors import InputError
from tfo.files.streams import InputFile
from tfo.files.table_streams import PARQUET_MARK, lines_of, possible_tables
from tfo.files.text import plain_key
from tfo.kernels.arrays import Floats, Ints
from tfo.network.graph import RoadNetwork
from tfo.traffic.history.provider_speeds import SegmentIndex
from tfo.traffic.history.trip_fitting import CompletedTrips
from tfo_cli.backtest.trips import FIX, LoggedTrips, TripSource, between_stops, by_destination, by_label
from tfo_daemon.history.columns import POSITIONS, TRIPS, ColumnRule, layout_of, parse_rules
from tfo_daemon.history.files import HEAD_CHARACTERS, PositionLog, TripLog, naming, read_history_file
from tfo_daemon.history.speed_files import MOST_JSON
from tfo_daemon.history.tally import REPEATED, RowTally
from tfo_daemon.protocol.messages import Incident, Position, to_seconds

DESTINATION = "destination_lat", "destination_lon"
TRIP_TITLES = "tripid", "trip", "rideid", "orderid", "jobid"


class FleetLog(NamedTuple):
    name: str
    vehicle_ids: list[str]
    fixes: np.ndarray  # of `FIX`, by vehicle and time
    trips: LoggedTrips
    trip_source: TripSource
    incidents: list[tuple[float, Incident]]
    rows: int
    left_out: dict[str, int]
    warnings: list[str]


class _Line(msgspec.Struct):
    """Of a simulator's recording."""

    positions: list[Position]


def read_log(
    file: InputFile, network: RoadNetwork, zone: tzinfo, columns: Sequence[str], report: Callable[[float], None]
) -> FleetLog:
    """`report` takes the share of the file that has been read."""
    rules = parse_rules(columns)
    index = SegmentIndex(network)
    tally = RowTally(report)
    numbers: dict[str, int] = {}
    with naming(file):
        titles, of_trips = _trip_columns(file, rules)
        rules = {name: rule for name, rule in rules.items() if name not in of_trips}

        def read_as(**others: ColumnRule) -> np.ndarray:
            """The table again, with other columns in the place of a fix's own. Rows where they are blank drop out."""
            log = read_history_file(file, zone, rules | others, index, RowTally())
            assert isinstance(log, PositionLog)
            return _fixes(log, {} if "vehicle_id" in others else numbers)

        log = read_history_file(file, zone, rules, index, tally)
        if not isinstance(log, TripLog | PositionLog):
            raise InputError("a backtest needs a position log or completed trips, and this is neither")
        fixes = _ends(log, numbers) if isinstance(log, TripLog) else _fixes(log, numbers)
        tally.refuse_if_mostly_bad()
        if not len(fixes):
            raise InputError("it has no rows that can be used")
        fixes = fixes[np.lexsort((fixes["time_s"], fixes["vehicle"]))]
        is_new = np.append(True, (np.diff(fixes["vehicle"]) != 0) | (np.diff(fixes["time_s"]) != 0))
        tally.leave_out(REPEATED, np.count_nonzero(~is_new))
        fixes = fixes[is_new]

        source: TripSource
        if isinstance(log, TripLog):
            source, trips = "rows", by_label(fixes, fixes["vehicle"], may_be_silent=True)
        elif DESTINATION[0] in of_trips and len(
            named := read_as(lat=of_trips[DESTINATION[0]], lon=of_trips[DESTINATION[1]])
        ):
            source, trips = "destinations", by_destination(fixes, *_destinations(fixes, named, are_kept=False))
        elif "trip_id" in of_trips and len(named := read_as(vehicle_id=of_trips["trip_id"])):
            labels = np.append(named["vehicle"], -1)[_rows_in(fixes, named, ("time_s", "lat", "lon"))]
            source, trips = "trip_ids", by_label(fixes, labels)
        elif not titles and len(named := _named_in_json(file, numbers)):
            source, trips = "destinations", by_destination(fixes, *_destinations(fixes, named, are_kept=True))
        else:
            source, trips = "stops", between_stops(fixes)
    used = [f"the column {rule.title!r} is not used" for rule in of_trips.values()]
    warnings = [each for each in tally.receipt(POSITIONS).warnings if each not in used]
    incidents = log.incidents if isinstance(log, PositionLog) else []
    return FleetLog(
        file.name, list(numbers), fixes, trips, source, incidents, tally.rows, dict(+tally.left_out), warnings
    )


def _trip_columns(file: InputFile, rules: Mapping[str, ColumnRule]) -> tuple[Sequence[str], dict[str, ColumnRule]]:
    """The titles of a table of positions, if the file is one, and those of its columns that tell of trips."""
    own = {name: rule for name, rule in rules.items() if name not in DESTINATION}
    if not file.head().startswith(PARQUET_MARK) and _start_of(file).startswith(("{", "[", "<")):
        return (), {}
    for stream in possible_tables(file):
        layout = layout_of(POSITIONS, stream.titles, own)
        as_trips = layout_of(TRIPS, stream.titles, rules)
        if layout.missing or not as_trips.missing:
            continue
        found = {
            name: ColumnRule(each.title, each.unit) for name, each in as_trips.columns.items() if name in DESTINATION
        }
        for name in DESTINATION if len(own) < len(rules) else ():
            if name not in found:
                wanted = repr(rules[name].title) if name in rules else f"for {name}"
                raise InputError(f"it has no column {wanted}, only {', '.join(stream.titles)[:300]}")
        if len(found) == len(DESTINATION):
            return stream.titles, found
        free = (title for title in stream.titles if title != layout.columns["vehicle_id"].title)
        title = next((title for title in free if plain_key(title) in TRIP_TITLES), None)
        return stream.titles, {"trip_id": ColumnRule(title, None)} if title else {}
    return (), {}


def _fixes(log: PositionLog, numbers: dict[str, int]) -> np.ndarray:
    parts = [np.empty(0, FIX)]
    for batch in log.batches:
        parts.append(fixes := np.empty(len(batch.time_s), FIX))
        fixes["vehicle"] = [numbers.setdefault(name, len(numbers)) for name in batch.vehicle_id]
        for name in ("time_s", "lat", "lon", "heading_deg", "speed_mps"):
            fixes[name] = getattr(batch, name)
    return np.concatenate(parts)


def _ends(log: TripLog, numbers: dict[str, int]) -> np.ndarray:
    """Each completed trip as a vehicle of its own, with a fix at either end."""
    trips = CompletedTrips(
        *map(np.concatenate, zip(np.empty((len(CompletedTrips._fields), 0)), *log.batches, strict=True))
    )
    numbers |= {f"trip {number + 1}": number for number in range(len(trips.depart_s))}
    fixes = np.empty((2, len(numbers)), FIX)
    fixes["vehicle"] = np.arange(len(numbers))
    fixes["time_s"] = trips.depart_s, trips.depart_s + trips.duration_s
    fixes["lat"] = trips.origin_lat, trips.destination_lat
    fixes["lon"] = trips.origin_lon, trips.destination_lon
    fixes["heading_deg"] = fixes["speed_mps"] = np.nan
    return fixes.ravel()


def _named_in_json(file: InputFile, numbers: Mapping[str, int]) -> np.ndarray:
    """Where each position that names a destination, or cancels one, is bound for. Of stops, the next one counts."""

    def named() -> Iterator[tuple[float, ...]]:
        for each in _json_positions(file):
            goal = each.stops[0] if each.stops else each.destination
            if (goal or each.cancel_trip) and each.vehicle_id in numbers:
                place = (goal.lat, goal.lon) if goal else (np.nan, np.nan)
                yield numbers[each.vehicle_id], to_seconds(each.time), *place, np.nan, np.nan

    rows = np.array(list(named()), FIX)
    return rows if np.isfinite(rows["lat"]).any() else rows[:0]


def _start_of(file: InputFile) -> str:
    return file.text(aside=True).read(HEAD_CHARACTERS).lstrip()


def _json_positions(file: InputFile) -> Iterator[Position]:
    head = _start_of(file)
    if not head.startswith(("{", "[")):
        return
    is_recording = '"tfo-recording"' in head[:200]
    is_array = head[0] == "[" and not head.splitlines()[0].rstrip().endswith("]")
    decoder = msgspec.json.Decoder(list[Position] | (_Line if is_recording else Position), strict=False)
    for text in [file.text().read(MOST_JSON)] if is_array else lines_of(file, MOST_JSON):
        with contextlib.suppress(msgspec.DecodeError, RecursionError, UnicodeError):  # The reader has named it.
            item = decoder.decode(text)
            yield from item.positions if isinstance(item, _Line) else item if isinstance(item, list) else [item]


def _destinations(fixes: np.ndarray, named: np.ndarray, *, are_kept: bool) -> tuple[Floats, Floats]:
    """Of each fix. If they `are_kept`, as in a position message, a destination holds until another is named."""
    row = _rows_in(fixes, named, ("vehicle", "time_s"))
    if are_kept:
        is_told = (row >= 0) | (np.diff(fixes["vehicle"], prepend=-1) != 0)
        row = row[np.maximum.accumulate(np.arange(len(row)) * is_told)]
    return np.append(named["lat"], np.nan)[row], np.append(named["lon"], np.nan)[row]


def _rows_in(fixes: np.ndarray, others: np.ndarray, keys: Sequence[str]) -> Ints:
    """For each fix, a row of `others` with the same keys, or -1."""
    columns = np.array([np.concatenate([others[key], fixes[key]]) for key in keys], float)
    order = np.lexsort(columns)
    is_first = np.append(True, np.diff(columns[:, order]).any(axis=0))
    first = np.empty(len(order), np.int64)
    first[order] = order[is_first][np.cumsum(is_first) - 1]
    return np.where(first < len(others), first, -1)[len(others) :]
