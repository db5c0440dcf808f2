"""A provider's speeds: OSRM's traffic files, typical weeks, and tables by the hour. Rows off the map are not kept."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence

import msgspec
import numpy as np

from tfo.errors import InputError
from tfo.files.streams import InputFile
from tfo.files.table_streams import ROWS_AT_ONCE, lines_of
from tfo.files.text import parse_number
from tfo.kernels.arrays import Floats
from tfo.traffic.history.provider_speeds import SLOWEST_KPH, SegmentIndex, Segments
from tfo.traffic.local_time import DAY, WEEK
from tfo_daemon.history.columns import FASTEST_KPH
from tfo_daemon.history.tables import NODE_ID, HistoryTable, node_id
from tfo_daemon.history.tally import NO_ROAD, REPEATED, RowTally

STEPS_A_WEEK = 2016
HOURS = 24
MOST_JSON = 2**30  # characters

_BARE_ROW = re.compile(rf'\s*"?{NODE_ID}"?\s*([,;\t])\s*"?{NODE_ID}"?\s*\1')
_NUMERIC = re.compile(r"[-+0-9.,eE ]+|nan", re.IGNORECASE)

_Rows = Iterator[tuple[int, int, Floats]]  # two node ids, and one speed or a week's


class _Segment(msgspec.Struct):
    from_node: int
    to_node: int
    kph: float


def bare_separator(head: str) -> str | None:
    """The separator, if a file begins as OSRM's do: with two node ids and no header, or with a week's header."""
    first = next((line for line in head.splitlines() if line.strip() and not line.startswith("#")), "")
    if match := _BARE_ROW.match(first):
        return match[1]
    return next((each for each in ";\t," if first.count(each) >= STEPS_A_WEEK), None)


def read_bare(file: InputFile, separator: str, index: SegmentIndex, tally: RowTally) -> Segments:
    return _latest(_bare_rows(file, separator, index, tally), index, tally)


def read_json(file: InputFile, index: SegmentIndex, tally: RowTally) -> Segments:
    return _latest(_json_rows(file.text().read(MOST_JSON), tally), index, tally)


def read_table(table: HistoryTable, index: SegmentIndex, tally: RowTally) -> Segments:
    plain: dict[tuple[int, int], Floats] = {}
    by_hour: dict[tuple[int, int], Floats] = {}  # rows, and the sum of their paces
    for values in table.batches():
        segments = Segments(values["from_node"], values["to_node"], values["kph"][:, None])
        on_road = np.flatnonzero(index.points(segments)[0] >= 0)
        tally.leave_out(NO_ROAD, len(segments.kph) - len(on_road))
        for at in on_road.tolist():
            ends = int(segments.from_node[at]), int(segments.to_node[at])
            if values.keys() & {"hour", "weekday"}:
                when = tuple(values[name][at] if name in values else slice(None) for name in ("weekday", "hour"))
                sums = by_hour.setdefault(ends, np.zeros((7, HOURS, 2), np.float32))
                sums[when] += 1, 1 / kph if (kph := values["kph"][at]) else np.inf
            else:
                tally.leave_out(REPEATED, ends in plain)
                plain[ends] = segments.kph[at].copy()
    with np.errstate(invalid="ignore"):
        weeks = {ends: np.repeat(sums[..., 0] / sums[..., 1], DAY // HOURS) for ends, sums in by_hour.items()}
    return _segments(plain | weeks)


def _latest(rows: _Rows, index: SegmentIndex, tally: RowTally) -> Segments:
    """The last row for each segment of the map."""
    latest: dict[tuple[int, int], Floats] = {}
    while batch := list(itertools.islice(rows, ROWS_AT_ONCE)):
        from_node, to_node = np.array([row[:2] for row in batch], np.int64).T
        on_road = index.points(Segments(from_node, to_node, np.empty((len(batch), 0))))[0] >= 0
        tally.leave_out(NO_ROAD, np.count_nonzero(~on_road))
        for start, end, kph in itertools.compress(batch, on_road):
            tally.leave_out(REPEATED, latest.pop((start, end), None) is not None)
            latest[start, end] = kph
    return _segments(latest)


def _segments(speeds: dict[tuple[int, int], Floats]) -> Segments:
    kph = np.empty((len(speeds), max(map(len, speeds.values()), default=1)), np.float32)
    for row, each in enumerate(speeds.values()):
        kph[row] = each
    from_node, to_node = np.array(list(speeds), np.int64).reshape(-1, 2).T
    return Segments(from_node, to_node, kph)


def _json_rows(text: str, tally: RowTally) -> _Rows:
    try:
        items = msgspec.json.decode(text if text.lstrip().startswith("[") else f"[{text}]", type=list[msgspec.Raw])
    except (msgspec.DecodeError, RecursionError, UnicodeError) as error:
        raise InputError(str(error)[:300]) from error
    decode = msgspec.json.Decoder(_Segment, strict=False).decode
    tally.rows += len(items)
    for number, item in enumerate(items, start=1):
        try:
            each = decode(item)
            yield *_nodes(map(str, (each.from_node, each.to_node))), _checked(np.array([each.kph]))
        except (InputError, msgspec.DecodeError) as error:
            tally.bad_row(f"item {number}", str(error)[:300])


def _bare_rows(file: InputFile, separator: str, index: SegmentIndex, tally: RowTally) -> _Rows:
    known = set(map(str, index.nodes().tolist()))
    for number, line in enumerate(lines_of(file), start=1):
        if not number % 256:
            tally.have_read(file.share_read)
        first = line[: line.find(separator)]
        if first not in known and first.isdigit() and first[0] != "0":  # most of a provider's tile
            tally.rows += 1
            tally.left_out[NO_ROAD] += 1
            continue
        cells = next(csv.reader([line.partition("#")[0]], delimiter=separator, skipinitialspace=True), [])
        is_header = not tally.rows and len(cells) > STEPS_A_WEEK and not re.fullmatch(NODE_ID, cells[0].strip())
        if is_header or not any(map(str.strip, cells)):
            continue
        tally.rows += 1
        try:
            kph = _speeds(cells[2:])
            yield *_nodes(cells[:2]), kph
        except InputError as error:
            tally.bad_row(f"line {number}", str(error))


def _nodes(cells: Iterable[str]) -> tuple[int, int]:
    try:
        start, end = map(node_id, cells)
    except InputError as error:
        raise InputError(f"a node id {error}") from error
    return start, end


def _speeds(cells: Sequence[str]) -> Floats:
    """After one speed, OSRM allows a rate, which is no speed, and then a comment."""
    count = len(cells) if len(cells) == STEPS_A_WEEK else len(list(itertools.takewhile(_NUMERIC.fullmatch, cells)))
    if not cells or (count > 3 and count not in (HOURS, STEPS_A_WEEK)):
        raise InputError(f"it must be two node ids and a speed in km/h, or {HOURS} or {STEPS_A_WEEK:,} speeds")
    cells = cells[: count if count > 3 else 1]
    try:
        kph = np.array(cells, np.float32)
    except ValueError:
        try:
            kph = np.array([parse_number(cell) for cell in cells], np.float32)
        except InputError as error:
            raise InputError(f"the speed {error}") from error
    if len(_checked(kph)) == HOURS:
        return np.tile(np.repeat(kph, DAY // HOURS), 7)
    return _week(kph) if len(kph) > 1 else kph


def _checked(kph: Floats) -> Floats:
    if not ((kph >= 0) & (kph <= FASTEST_KPH)).all():
        raise InputError(f"the speed must be from 0 to {FASTEST_KPH:g}")
    return kph


def _week(kph: Floats) -> Floats:
    """From five-minute steps that begin on Sunday, to quarter hours that begin on Monday. Steps of 0 are skipped."""
    steps = kph.reshape(WEEK, -1)
    paces = ((steps > 0) / np.maximum(steps, SLOWEST_KPH)).sum(axis=1)
    return np.roll(np.count_nonzero(steps, axis=1) / np.maximum(paces, 1e-9), -DAY).astype(np.float32)
