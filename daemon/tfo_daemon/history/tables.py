"""A table's cells as numbers and times, a batch of rows at a time. A bad row is left out and named."""

import contextlib
import functools
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import UTC, datetime, tzinfo

import numpy as np

from tfo.errors import InputError
from tfo.files.dates import is_day_first, parse_clock, with_iso_date
from tfo.files.streams import InputFile
from tfo.files.table_streams import TableStream, possible_tables
from tfo.files.text import parse_number, plain_cell
from tfo.kernels.arrays import Floats
from tfo_daemon.core.incidents.schedules import time_zone
from tfo_daemon.history import columns
from tfo_daemon.history.columns import DATE_ORDERS, FIELDS, WEEKDAY_COUNTS, ColumnRule, Layout
from tfo_daemon.history.tally import RowTally
from tfo_daemon.protocol.times import parse_time

NODE_ID = r"-?[0-9]{1,18}(?:[.,]0)?"  # a data frame writes 12 as 12.0

_BLANKS = frozenset(("", "na", "n/a", "nan", "null", "none", "-", "\\n"))
_FALSE = frozenset(("false", "f", "no", "0"))
_WEEKDAYS = "mon", "tue", "wed", "thu", "fri", "sat", "sun"
_PLAIN_IDS = re.compile(r"[0-9]{1,18}(?:,[0-9]{1,18})*")
_SPAN = re.compile(r"(?:([0-9]+) days?,? )?([0-9]+):([0-5][0-9]):([0-9]+(?:\.[0-9]+)?)")

Values = dict[str, np.ndarray]


class HistoryTable:
    def __init__(self, stream: TableStream, layout: Layout, zone: tzinfo, tally: RowTally) -> None:
        self.kind = layout.kind
        self._stream = stream
        self._columns = layout.columns
        self._zone = zone
        self._tally = tally
        self._decimal_mark: str | None = None
        self._faults: dict[int, str] = {}  # of the batch in hand, by row

    @classmethod
    def find(
        cls, file: InputFile, rules: Mapping[str, ColumnRule], zone: tzinfo, tally: RowTally, kinds: Sequence[str]
    ) -> "HistoryTable":
        """The header tells the kind. If no row is one, the error is about the row that comes closest."""
        best = None
        for stream, kind in ((stream, kind) for stream in possible_tables(file) for kind in kinds):
            layout = columns.layout_of(kind, stream.titles, rules)
            if best is None or not layout.missing or len(layout.columns) > len(best[1].columns):
                best = stream, layout
            if not layout.missing:
                break
        if best is None:
            raise InputError("it has no rows")
        stream, layout = best
        columns.check(layout, stream.titles, rules)
        tally.warnings += columns.unused(layout, stream.titles)
        return cls(stream, layout, zone, tally)

    def batches(self) -> Iterator[Values]:
        """The sound rows, by our names and in our units. An optional number that is missing is NaN."""
        is_first = True
        for batch in self._stream.batches([column.position for column in self._columns.values()]):
            self._faults = batch.faults
            cells = dict(zip(self._columns, batch.cells, strict=True))
            if dates := cells.pop("date", None):
                pairs = zip(dates, cells["time"], strict=True)
                cells["time"] = tuple(f"{day} {time}" if parse_clock(time) is not None else time for day, time in pairs)
            if is_first:
                self._look_over(cells)
            is_first = False
            values = {name: self._read(name, each, batch.numbers) for name, each in cells.items()}
            if "arrive_at" in values:
                values["duration_s"] = self._durations(values.pop("arrive_at") - values["depart_at"])
            self._tally.rows += len(batch.numbers)
            for at, fault in sorted(self._faults.items()):
                self._tally.bad_row(self._where(batch.numbers[at]), fault)
            self._tally.have_read(self._stream.share_read)
            yield {name: np.delete(each, list(self._faults)) for name, each in values.items()}

    def _where(self, number: int) -> str:
        return f"{self._stream.row_word} {number}"

    def _look_over(self, cells: Mapping[str, Sequence[str]]) -> None:
        coordinates = "".join("".join(each) for name, each in cells.items() if name.endswith(("lat", "lon")))
        if ("," in coordinates) != ("." in coordinates):
            self._decimal_mark = "," if "," in coordinates else "."
        # Dates alone would teach the whole day's traffic as midnight's. Among times, a date is midnight.
        for name in cells.keys() & {"time", "depart_at"}:
            if all(map(_is_date_alone, cells[name])):
                title = self._columns[name].title
                raise InputError(f"{title} has only dates, such as {cells[name][0]!r}: it needs the time of day too")

    def _read(self, name: str, cells: Sequence[str], rows: Sequence[int]) -> np.ndarray:
        field = FIELDS[self.kind][name]
        unit = self._columns[name].unit
        if field.is_time:
            return self._times(name, cells)
        if field.limits:
            return self._numbers(name, cells, rows)
        if name == "vehicle_id":
            self._faults = {at: "it has no vehicle_id" for at, cell in enumerate(cells) if not cell} | self._faults
            names = {cell: _vehicle_id(cell) for cell in set(cells)}
            return np.array([names[cell] for cell in cells], object)
        if name.endswith("_node") and _PLAIN_IDS.fullmatch(",".join(cells)) and "," not in "".join(cells):
            return np.array(cells, np.int64)
        readers: dict[str, Callable[[str], int]] = {
            "valid": lambda cell: cell.lower() not in _FALSE,
            "hour": _hour,
            "weekday": functools.partial(_weekday, counting=unit),
        }
        return np.array(self._each(name, cells, functools.cache(readers.get(name, node_id)), 0), np.int64)

    def _each(self, name: str, cells: Sequence[str], read: Callable[[str], float], instead: float) -> list[float]:
        values = []
        for at, cell in enumerate(cells):
            try:
                values.append(read(cell))
            except InputError as error:
                self._faults.setdefault(at, f"{self._columns[name].title} {error}")
                values.append(instead)
        return values

    def _numbers(self, name: str, cells: Sequence[str], rows: Sequence[int]) -> Floats:
        field, column = FIELDS[self.kind][name], self._columns[name]
        low, high = field.limits or (0, 0)
        size = field.units.get(column.unit or "", 1)
        values = _plain_numbers(cells, self._decimal_mark) * size
        for at in np.flatnonzero(~((values >= low) & (values <= high))).tolist():
            cell = cells[at]
            is_optional = not field.is_required and name != "duration_s"
            values[at] = math.nan
            if is_optional and cell.lower() in _BLANKS:
                continue
            try:
                value = (
                    _span_s(cell)
                    if name == "duration_s" and ":" in cell
                    else parse_number(cell, self._decimal_mark) * size
                )
                if not low <= value <= high:
                    raise InputError(f"must be from {low / size:g} to {high / size:g}, not {cell[:40]}")
                values[at] = value
            except InputError as error:
                if is_optional:
                    self._tally.bad_cell(self._where(rows[at]), column.title, f"{column.title} {error}")
                else:
                    self._faults.setdefault(at, f"{column.title} {error}")
        return values

    def _durations(self, duration_s: Floats) -> Floats:
        low, high = FIELDS[self.kind]["duration_s"].limits or (0, 0)
        start, end = (self._columns[name].title for name in ("depart_at", "arrive_at"))
        for at in np.flatnonzero(~((duration_s >= low) & (duration_s <= high))).tolist():
            self._faults.setdefault(at, f"{end} must be after {start}, and within a day of it")
        return duration_s

    def _times(self, name: str, cells: Sequence[str]) -> Floats:
        epochs = _plain_numbers(cells, ".") if cells[0].replace(".", "").isdigit() else np.zeros(1)
        if (epochs >= 1e8).all() and (epochs < 2e19).all():
            # Seconds, or their thousandths, millionths or billionths: only one of those gives a likely year.
            return epochs / 1000.0 ** np.searchsorted([1e11, 1e14, 1e17], epochs, "right")
        unit = self._columns[name].unit
        zone = self._zone if unit in (None, *DATE_ORDERS) else UTC if unit == "utc" else time_zone(unit or "")

        def read(cell: str) -> float:
            if cell[4:5] != "-":
                cell = with_iso_date(cell, lambda: self._is_day_first)
            if cell[4:5] == "-":
                with contextlib.suppress(ValueError, OverflowError):  # far quicker than what follows
                    moment = datetime.fromisoformat(cell)
                    return max((moment if moment.tzinfo else moment.replace(tzinfo=zone)).timestamp(), 0.0)
            return parse_time(cell, zone).timestamp()

        return np.array(self._each(name, cells, read, math.nan))

    @functools.cached_property
    def _is_day_first(self) -> bool:
        """As the whole of the table's dates have it. It is asked only of a table with dates such as 3/9/2026."""
        fields = FIELDS[self.kind]
        dated = {name: each for name, each in self._columns.items() if fields[name].is_time or name == "date"}
        if order := next((column.unit for column in dated.values() if column.unit in DATE_ORDERS), None):
            return order == "dmy"
        batches = self._stream.batches([column.position for column in dated.values()], aside=True)
        if (answer := is_day_first(cell for batch in batches for cells in batch.cells for cell in cells)) is None:
            name, column = next(iter(dated.items()))
            choice = f"--columns {name}={column.title}:dmy or :mdy"
            raise AmbiguousDates(
                f"no date in {column.title} shows whether the day or the month is first: give {choice}"
            )
        return answer


class AmbiguousDates(Exception):
    """A fault of the whole table. It is no `InputError`, which would be taken for one row's."""


def node_id(cell: str) -> int:
    if not re.fullmatch(NODE_ID, digits := cell.strip()):
        raise InputError(f"must be plain digits, not {cell[:40]!r}")
    return int(digits.removesuffix(".0").removesuffix(",0"))


def _vehicle_id(cell: str) -> str:
    """As it was before a spreadsheet or a data frame saved it, so that an overlap with another export is seen."""
    return cell[:-2] if cell.endswith(".0") and cell[:-2].isdigit() else plain_cell(cell)


def _plain_numbers(cells: Sequence[str], decimal_mark: str | None) -> Floats:
    """The quick way. What it cannot read is NaN."""
    if decimal_mark == ",":
        cells = ["" if "." in cell else cell.replace(",", ".") for cell in cells]
    try:
        return np.array(cells, float)
    except ValueError:
        return np.array([float(cell) if re.fullmatch(r"-?[0-9]+\.?[0-9]*", cell) else math.nan for cell in cells])


def _span_s(cell: str) -> float:
    if not (match := _SPAN.fullmatch(cell)):
        raise InputError(f"must be a number, or hours:minutes:seconds, not {cell[:40]!r}")
    return sum(float(part or 0) * size for part, size in zip(match.groups(), (86_400, 3600, 60, 1), strict=True))


def _hour(cell: str) -> int:
    if re.fullmatch(r"[0-9]{1,2}([.,]0+)?", cell):
        hour = int(float(cell.replace(",", ".")))
    else:
        hour = 24 if (clock := parse_clock(cell)) is None else int(clock.total_seconds() // 3600)
    if hour > 23:
        raise InputError(f"must be from 0 to 23, not {cell[:40]!r}")
    return hour


def _weekday(cell: str, counting: str | None) -> int:
    if cell[:3].lower() in _WEEKDAYS:
        return _WEEKDAYS.index(cell[:3].lower())
    if counting and re.fullmatch("[0-7]", cell):
        return (int(cell) + WEEKDAY_COUNTS[counting]) % 7
    choices = f"--columns weekday=THEIRS:{' or :'.join(WEEKDAY_COUNTS)}"
    raise InputError(f"must be a day's name, not {cell[:40]!r}; for numbers, say how they count with {choices}")


def _is_date_alone(cell: str) -> bool:
    try:
        cell = with_iso_date(cell, lambda: True)
        return parse_time(cell, UTC, is_end=True) != parse_time(cell, UTC)
    except InputError:
        return False
