"""When the trips of a table leave: in seconds or other units, by the clock, or at a date and time."""

import re
from datetime import UTC, datetime

import numpy as np

from tfo.errors import InputError
from tfo.files.csv_tables import CsvTable
from tfo.files.dates import at_clock, parse_clock, parse_date
from tfo.files.text import parse_number, plain_key
from tfo.kernels.arrays import Floats

DEPARTURE_COLUMNS = ("depart_s", "depart_min", "depart_time", "depart_date")
ALIKE = dict.fromkeys(("time", "depart", "departure", "leave", "leaves", "when", "timestamp"), "depart_s")
MAX_DEPART_S = 1e10

_SECONDS_IN = {"s": 1, "sec": 1, "seconds": 1, "min": 60, "minutes": 60, "h": 3600, "hours": 3600, "ms": 1e-3}
_TITLE = re.compile(
    rf"(?:depart|departs|departure|(?:[tl]pep)?pickup|start(?=.))(time|at|datetime|date)?({'|'.join(_SECONDS_IN)})?"
)


class DepartureColumn:
    """Times with a date count from the earliest of them, and times of day from midnight."""

    def __init__(self, table: CsvTable) -> None:
        titles = {name: match for name in table.columns if (match := _TITLE.fullmatch(plain_key(name)))}
        dates = [name for name, match in titles.items() if match[1] == "date"]
        times = sorted((name for name in titles if name not in dates), key=lambda name: not name.startswith("depart"))
        self.columns = ["depart_s"] if "depart_s" in titles else times[:1] + dates[:1]
        self.warnings = list[str]()
        if not self.columns and (like := [name for name in table.columns if name.startswith("depart")]):
            raise InputError(f"the column {like[0]!r} is not read: call it depart_s, and give it in seconds")
        self._unit = titles[self.columns[0]][2] if self.columns else None
        self._mark = table.decimal_mark(("origin_lat", "origin_lon", "destination_lat", "destination_lon"))
        self._seconds = list[float]()
        self._are_dated = set[bool]()
        self._has_zone = True

    def add(self, line: int, row: dict[str, str]) -> None:
        if not self.columns:
            return
        try:
            self._seconds.append(self._read([cell for name in self.columns if (cell := row.get(name))]))
        except InputError as error:
            fault = f"line {line}: {self.columns[0]} {error}"
            if self.columns[0].startswith("depart"):
                raise InputError(fault) from error
            # Under another title it may hold something else, and files with such a column have always been read.
            self.warnings.append(f"{fault}, so every trip leaves at once")
            self.columns = []

    def seconds(self, count: int) -> Floats:
        if not self.columns:
            return np.zeros(count)
        seconds = np.array(self._seconds)
        given = seconds[~np.isnan(seconds)]
        if True in self._are_dated:
            seconds -= given.min()
        elif self._unit is None and (given % 1).any():  # A spreadsheet counts in days: parts of one, or since 1900.
            if given.min() >= 0 and given.max() < 1:
                seconds = np.round(seconds * 86_400)
            elif given.min() > 36_526 and np.ptp(given) < 31:
                seconds = np.round((seconds - given.min()) * 86_400)
        return np.nan_to_num(seconds)

    def start(self) -> datetime | None:
        """The moment from which `seconds` count, if the table has dates. It has a time zone only if the dates do."""
        if not self.columns or True not in self._are_dated:
            return None
        start = datetime.fromtimestamp(min(max(np.nanmin(self._seconds), 0), MAX_DEPART_S), UTC)
        return start if self._has_zone else start.replace(tzinfo=None)

    def _read(self, cells: list[str]) -> float:
        if not cells:
            return np.nan
        seconds = None if len(cells) > 1 else self._plain(cells[0])
        self._are_dated.add(seconds is None or (self._unit is None and seconds > 1e9))
        if seconds is None:
            seconds, self._has_zone = _dated(cells)
        if len(self._are_dated) > 1:
            raise InputError("has a date in some rows, and none in others")
        return seconds

    def _plain(self, text: str) -> float | None:
        """None if it may be a date."""
        if clock := re.fullmatch(r"([0-9]{1,3}):([0-5][0-9]):([0-5][0-9])", text):
            return 3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3])
        if self._unit is None and not re.fullmatch(r"[-+0-9.,]+", text):
            since = parse_clock(text)
            return None if since is None else since.total_seconds()
        if self._unit is None and (text.count(".") > 1 or text.count("-") > 1):
            return None
        seconds = parse_number(text, self._mark) * _SECONDS_IN[self._unit or "s"]
        seconds /= 1000 if self._unit is None and seconds >= 1e11 else 1  # epoch milliseconds
        if abs(seconds) > MAX_DEPART_S:
            raise InputError(f"must be within ±{MAX_DEPART_S:g}, not {text!r}")
        return seconds


def _dated(cells: list[str]) -> tuple[float, bool]:
    """Epoch seconds of a time, or of a time and its date, and whether it has a zone. With none, UTC stands in."""
    clock = parse_clock(cells[0]) if len(cells) > 1 else None
    try:
        moment = parse_date(cells[0] if clock is None else cells[1])[0]
        moment = moment if clock is None else at_clock(moment, clock)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp(), moment.tzinfo is not None
    except InputError:
        raise
    except (ValueError, ArithmeticError) as error:
        raise InputError(f"must be seconds, a time of day or a date and time, not {cells[0][:40]!r}") from error
