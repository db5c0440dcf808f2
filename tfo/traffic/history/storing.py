"""A history as named records, for a store or a file. Each stands alone, and names roads by their ground."""

import zlib
from collections.abc import Iterable, Mapping

import msgspec
import numpy as np

from tfo.errors import InputError
from tfo.kernels.arrays import Floats, Ints
from tfo.kernels.compiling import in_chunks
from tfo.traffic.history.cells import Cells
from tfo.traffic.history.model import ARRIVALS, MARKS, TIMINGS, TYPICAL, History, Lesson
from tfo.traffic.history.placing import GROUND, ground_of, movements_on
from tfo.traffic.history.provider_speeds import EdgeSpeeds
from tfo.traffic.history.signals import Timings
from tfo.traffic.local_time import DAY, WEEK
from tfo.traffic.movements import Movements

FORMAT_VERSION = 1
PREFIX = "history/"
MOST_BYTES = 2**31  # of one column
LAST_DAY = 400_000  # in the year 3065

# The columns of each kind of record. Those with `places` also have `place`, an index into them for each row.
_HOUR = "hour"
_COLUMNS: dict[str, dict[str, np.dtype | str]] = {
    _HOUR: {"quarter": "<i4", "passes": "<f4", "time_s": "<f4", "days": "<u2", "span": "u1"},
    TIMINGS: {"day": "<i4", "entered_s": "<f4", "took_s": "<f4"},
    TYPICAL: {"mps": np.dtype(("<f2", WEEK))},
    ARRIVALS: {"trips": np.dtype(("<f4", 2))},
    MARKS: {"marks": "<i8"},
}
_PLACES: dict[str, np.dtype | str] = {"places": GROUND, "place": "<i4"}

Columns = dict[str, np.ndarray]


class _Record(msgspec.Struct):
    version: int
    columns: dict[str, bytes] = {}


def records_of(movements: Movements, history: History, parts: Iterable[int | str]) -> dict[str, bytes | None]:
    """Those of these hours and other parts. One that is empty is None."""
    return {f"{PREFIX}{part}": _record_of(movements, history, part) for part in parts}


def every_part(history: History) -> list[int | str]:
    return [*history.hours, TIMINGS, TYPICAL, ARRIVALS, MARKS]


def read_records(movements: Movements, records: Mapping[str, bytes]) -> tuple[Lesson, int]:
    """What the records hold, and how many of their rows fit no road of this map. Raises `InputError` on damage."""
    found: dict[str, list[Columns]] = {kind: [] for kind in _COLUMNS}
    names = [name for name in records if name.startswith(PREFIX)]
    kinds = [name.removeprefix(PREFIX) if name.removeprefix(PREFIX) in _COLUMNS else _HOUR for name in names]
    unpacked = (
        in_chunks(lambda at, _: _unpack(names[at], kinds[at], records[names[at]]), len(names), 1) if names else []
    )
    for kind, part in zip(kinds, unpacked, strict=True):
        found[kind].append(part)
    lesson = Lesson(is_copy=True)
    unplaced = 0
    for kind, parts in found.items():
        if not parts:
            continue
        columns = {name: np.concatenate([part[name] for part in parts]) for name in _COLUMNS[kind]}
        if kind == ARRIVALS:
            lesson.trips = columns["trips"]
        elif kind == MARKS:
            lesson.marks = columns["marks"]
        else:
            movement, longer_s = _place(movements, parts)
            fits = movement >= 0
            unplaced += int(np.count_nonzero(~fits))
            _fill(lesson, movements, kind, movement[fits], longer_s[fits], {n: c[fits] for n, c in columns.items()})
    return lesson, unplaced


def _record_of(movements: Movements, history: History, part: int | str) -> bytes | None:
    movement = None
    columns: Columns
    if part == ARRIVALS:
        columns = {"trips": history.arrivals.trips}
    elif part == MARKS:
        columns = {"marks": history.marks}
    elif part == TYPICAL:
        columns = {"mps": history.typical.mps}
        movement = movements.turn_count + history.typical.edge
    else:
        columns = (history.timings if part == TIMINGS else history.hours.get(int(part), Cells.none()))._asdict()
        movement = columns.pop("movement")
    if not len(next(iter(columns.values()))):
        return None
    if movement is not None:
        used, columns["place"] = np.unique(movement, return_inverse=True)
        columns["places"] = ground_of(movements, used)
    kinds = _COLUMNS[part if isinstance(part, str) else _HOUR] | _PLACES
    packed = {
        name: zlib.compress(column.astype(np.dtype(kinds[name]).base).tobytes(), 1) for name, column in columns.items()
    }
    return msgspec.msgpack.encode(_Record(FORMAT_VERSION, packed))


def _unpack(name: str, kind: str, body: bytes) -> Columns:
    kinds = _COLUMNS[kind] | ({} if kind in (ARRIVALS, MARKS) else _PLACES)
    try:
        record = msgspec.msgpack.decode(body, type=_Record)
        if record.version > FORMAT_VERSION:
            raise InputError(f"the history has format {record.version}, from a newer TFO; this reads {FORMAT_VERSION}")
        columns = {
            column: np.frombuffer(zlib.decompressobj().decompress(record.columns[column], MOST_BYTES), of)
            for column, of in kinds.items()
        }
    except InputError:
        raise
    except (ValueError, KeyError, zlib.error) as error:
        raise InputError(f"the history is damaged at {name[:40]!r}") from error
    if not _is_sound(columns):
        raise InputError(f"the history is damaged at {name[:40]!r}")
    return columns


def _is_sound(columns: Columns) -> bool:
    limits = {
        "place": (0, len(columns.get("places", ())) - 1),
        "quarter": (-DAY, LAST_DAY * DAY),
        "day": (-1, LAST_DAY),
        "entered_s": (0, 86_400),
        "span": (1, DAY),
        "days": (1, np.inf),
        "passes": (1e-12, 1e12),
        "time_s": (0, 1e7),
        "took_s": (0, 1e7),
        "trips": (0, 1e9),
        "mps": (0.01, 6e4),
    }
    rows = {len(column) for name, column in columns.items() if name != "places"}
    within = (
        ((columns[name] >= low) & (columns[name] <= high)).all()
        for name, (low, high) in limits.items()
        if name in columns
    )
    return len(rows) == 1 and all(within)


def _place(movements: Movements, parts: list[Columns]) -> tuple[Ints, Floats]:
    """As `movements_on`, for each row. Most places are in many records, and are looked for once."""
    ground = np.concatenate([part["places"] for part in parts])
    words = ground.view("<u4").reshape(len(ground), -1)
    key = np.einsum("ij,j->i", words, np.random.default_rng(0).integers(2**62, size=words.shape[1]))
    keys, which = np.unique(key, return_inverse=True)
    example = np.empty(len(keys), np.intp)
    example[which] = np.arange(len(which))
    movement, longer_s = movements_on(movements, ground.take(example))
    starts = np.cumsum([0, *(len(part["places"]) for part in parts)]).tolist()
    row = which[np.concatenate([part["place"] + start for part, start in zip(parts, starts, strict=False)])]
    return movement[row], longer_s[row]


def _fill(lesson: Lesson, movements: Movements, kind: str, movement: Ints, longer_s: Floats, columns: Columns) -> None:
    if kind == TYPICAL:
        edge, first = np.unique(movements.edge[movement], return_index=True)
        lesson.typical = EdgeSpeeds(edge.astype(np.int64), columns["mps"][first])
        return
    time = "took_s" if kind == TIMINGS else "time_s"
    columns[time] = np.maximum(columns[time] + longer_s, movements.free_s[movement] / 3)
    if kind == TIMINGS:
        lesson.timings = Timings(movement.astype(np.int32), **columns).take(movement < movements.turn_count)
    else:
        lesson.cells = Cells(movement.astype(np.int32), **columns)
