"""A history as named records, for a store or a file. Each stands alone, and names roads by their ground."""

import zlib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Annotated, Any

import msgspec
import numpy as np

from tfo.errors import InputError
from tfo.kernels.compiling import in_chunks
from tfo.traffic.history.cells import Cells
from tfo.traffic.history.model import ARRIVALS, LABEL, MARKS, TIMINGS, TRACKS, TYPICAL, History, Part, parts_of
from tfo.traffic.history.placing import GROUND, ground_of, movements_on
from tfo.traffic.history.provider_speeds import EdgeSpeeds
from tfo.traffic.history.signals import Timings
from tfo.traffic.history.sources import EARLIER, TRACK, Checks, Source, SourceLabel, by_hour
from tfo.traffic.local_time import DAY, WEEK
from tfo.traffic.movements import Movements

FORMAT_VERSION = 2
PREFIX = "history/"
MOST_BYTES = 2**31  # of one column
LAST_DAY = 400_000  # in the year 3065

# The columns of each kind of record. Those with `places` also have `place`, an index into them for each row.
_HOUR = "hour"
_COLUMNS: dict[str, dict[str, np.dtype | str]] = {
    _HOUR: {"quarter": "<i4", "passes": "<f4", "time_s": "<f4", "days": "<u2", "span": "u1", "say": "<f4"},
    TIMINGS: {"day": "<i4", "entered_s": "<f4", "took_s": "<f4"},
    TYPICAL: {"mps": np.dtype(("<f2", WEEK))},
    ARRIVALS: {"trips": np.dtype(("<f4", 2)), "voter": "<i8", "after": "<i8"},
    MARKS: {"marks": "<i8"},
    TRACKS: {"tracks": TRACK},
}
_ADDED_IN_2 = {"say": 1, "voter": 0, "after": 0}  # each with its value in a record of format 1
_PLACES: dict[str, np.dtype | str] = {"places": GROUND, "place": "<i4"}

Columns = dict[str, np.ndarray]


class _Record(msgspec.Struct):
    version: int
    columns: dict[str, bytes] = {}


class _Label(msgspec.Struct):
    version: int
    kind: str = ""
    name: str = ""
    added_s: float | None = None
    number: Annotated[int, msgspec.Meta(ge=0, le=2**31)] = 0


def records_of(movements: Movements, history: History, parts: Iterable[Part]) -> dict[str, bytes | None]:
    """The records of these parts. One that is empty or gone is None."""
    records = {}
    for source_id, part in parts:
        source = history.sources.get(source_id)
        records[name_of((source_id, part))] = _record_of(movements, source, part) if source else None
    return records


def every_part(history: History) -> list[Part]:
    return [part for source in history.in_order() for part in parts_of(source)]


def name_of(part: Part) -> str:
    """The source `EARLIER` has the names of format 1, which kept no sources apart."""
    return f"{PREFIX}{part[1]}" if part[0] == EARLIER else f"{PREFIX}{part[0]}/{part[1]}"


def source_of(name: str) -> str:
    return name.removeprefix(PREFIX).rpartition("/")[0] or EARLIER


def read_records(
    movements: Movements, records: Mapping[str, bytes], known: Mapping[str, Source] | None = None
) -> tuple[list[Source], int]:
    """The sources, oldest first, and how many of their rows fit no road of this map. Raises `InputError` on damage.

    A source whose id is `known` takes its hours and timings from there, which spares most of the work.
    """
    known = known or {}
    names = [name for name in records if name.startswith(PREFIX)]
    labels = {source_id: SourceLabel(source_id, EARLIER) for source_id in map(source_of, names)}
    labels |= {source_of(name): _label(name, records[name]) for name in names if name.endswith(f"/{LABEL}")}
    names = [name for name in names if not name.endswith(f"/{LABEL}")]
    names = [name for name in names if source_of(name) not in known or _kind_of(name) not in (_HOUR, TIMINGS)]
    kinds = [_kind_of(name) for name in names]
    parts = in_chunks(lambda at, _: _unpack(names[at], kinds[at], records[names[at]]), len(names), 1) if names else []

    placed = [part for part in parts if "places" in part]
    unplaced = _place(movements, placed) if placed else 0
    fields: dict[str, dict[str, Any]] = {source_id: {} for source_id in labels}
    hours: dict[str, list[Cells]] = {source_id: [] for source_id in labels}
    for name, kind, part in zip(names, kinds, parts, strict=True):
        if kind == _HOUR:
            hours[source_of(name)].append(Cells(**part))
        else:
            fields[source_of(name)] |= _field(movements, kind, part)
    sources = (
        replace(known[source_id], label=label, **fields[source_id])
        if source_id in known
        else Source(label, by_hour(Cells.join(hours[source_id]).summed()), **fields[source_id])
        for source_id, label in labels.items()
    )
    return sorted(sources, key=lambda source: source.label.number), unplaced


def _kind_of(name: str) -> str:
    return kind if (kind := name.rpartition("/")[2]) in _COLUMNS else _HOUR


def _record_of(movements: Movements, source: Source, part: int | str) -> bytes | None:
    movement = None
    columns: Columns
    if part == LABEL:
        label = source.label
        return msgspec.msgpack.encode(_Label(FORMAT_VERSION, label.kind, label.name, label.added_s, label.number))
    if part == ARRIVALS:
        columns = source.checks._asdict()
    elif part == MARKS:
        columns = {"marks": source.marks}
    elif part == TRACKS:
        columns = {"tracks": source.tracks}
    elif part == TYPICAL:
        columns = {"mps": source.typical.mps}
        movement = movements.turn_count + source.typical.edge
    else:
        columns = (source.timings if part == TIMINGS else source.hours.get(int(part), Cells.none()))._asdict()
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


def _damaged(name: str) -> InputError:
    return InputError(f"the history is damaged at {name[:60]!r}")


def _check_version(version: int) -> None:
    if version > FORMAT_VERSION:
        raise InputError(f"the history has format {version}, from a newer TFO; this reads {FORMAT_VERSION}")


def _label(name: str, body: bytes) -> SourceLabel:
    try:
        label = msgspec.msgpack.decode(body, type=_Label)
    except ValueError as error:
        raise _damaged(name) from error
    _check_version(label.version)
    return SourceLabel(source_of(name), label.kind, label.name, label.added_s, label.number)


def _unpack(name: str, kind: str, body: bytes) -> Columns:
    kinds = _COLUMNS[kind] | ({} if kind in (ARRIVALS, MARKS, TRACKS) else _PLACES)
    columns: Columns = {}
    try:
        record = msgspec.msgpack.decode(body, type=_Record)
        _check_version(record.version)
        for column, of in kinds.items():
            if record.version == 1 and column in _ADDED_IN_2:
                columns[column] = np.full(len(next(iter(columns.values()))), _ADDED_IN_2[column], of)
            else:
                columns[column] = np.frombuffer(zlib.decompressobj().decompress(record.columns[column], MOST_BYTES), of)
    except InputError:
        raise
    except (ValueError, KeyError, zlib.error) as error:
        raise _damaged(name) from error
    if not _is_sound(columns):
        raise _damaged(name)
    return columns


def _is_sound(columns: Columns) -> bool:
    limits = {
        "place": (0, len(columns.get("places", ())) - 1),
        "quarter": (-DAY, LAST_DAY * DAY),
        "day": (-1, LAST_DAY),
        "entered_s": (0, 86_400),
        "span": (1, DAY),
        "days": (1, np.inf),
        "say": (0, 1.001),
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


def _place(movements: Movements, parts: list[Columns]) -> int:
    """Give each part's rows their movements on this map. Those that have none are dropped, and counted.

    Most places are in many records, and are looked for once.
    """
    ground = np.concatenate([part["places"] for part in parts])
    words = ground.view("<u4").reshape(len(ground), GROUND.itemsize // 4)
    key = np.einsum("ij,j->i", words, np.random.default_rng(0).integers(2**62, size=words.shape[1]))
    keys, which = np.unique(key, return_inverse=True)
    example = np.empty(len(keys), np.intp)
    example[which] = np.arange(len(which))
    movement, longer_s = movements_on(movements, ground.take(example))
    start = unplaced = 0
    for part in parts:
        row = which[part.pop("place") + start]
        start += len(part.pop("places"))
        fits = movement[row] >= 0
        unplaced += int(np.count_nonzero(~fits))
        row = row[fits]
        part |= {name: column[fits] for name, column in part.items()}
        part["movement"] = movement[row].astype(np.int32)
        for time in part.keys() & {"took_s", "time_s"}:
            part[time] = np.maximum(part[time] + longer_s[row], movements.free_s[movement[row]] / 3).astype(np.float32)
    return unplaced


def _field(movements: Movements, kind: str, columns: Columns) -> dict[str, Any]:
    """The field of a `Source` that a record holds."""
    if kind == TYPICAL:
        edge, first = np.unique(movements.edge[columns["movement"]], return_index=True)
        return {"typical": EdgeSpeeds(edge.astype(np.int64), columns["mps"][first])}
    if kind == TIMINGS:
        return {"timings": Timings(**columns).take(columns["movement"] < movements.turn_count)}
    return {"checks": Checks(**columns)} if kind == ARRIVALS else columns
