"""Where knowledge came from. Each import and each day of live data is kept apart, so that it can be forgotten."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.traffic.eta_correction import EtaTuning
from tfo.traffic.history.cells import Cells
from tfo.traffic.history.provider_speeds import EdgeSpeeds
from tfo.traffic.history.signals import Timings
from tfo.traffic.local_time import date_of

HOUR = 4  # quarter hours
MOST_MARKS = 500_000  # trips of one source that are recognised if they come again, and likewise tracks

LIVE = "live"
EARLIER = "earlier"  # the id and kind of what was merged to save room, or was stored before sources were kept apart

TRACK = np.dtype([("vehicle", "<i8"), ("from_s", "<f8"), ("to_s", "<f8")])  # a stretch of a log that was learned


class Checks(NamedTuple):
    """Ended trips by which promises are corrected, the newest last."""

    trips: Floats  # rows of the model's time and the real one
    voter: Ints  # as in `EtaCorrection`
    after: Ints  # the number of the newest source when the trip ended

    @classmethod
    def of(cls, trips: Floats, voter: Ints | int = 0, after: int = 0) -> "Checks":
        zeros = np.zeros(len(trips), np.int64)
        return cls(trips.astype(np.float32), zeros + voter, zeros + after)

    @classmethod
    def none(cls) -> "Checks":
        return cls.of(np.empty((0, 2)))

    @classmethod
    def newest(cls, parts: Iterable["Checks"]) -> "Checks":
        every = cls(*map(np.concatenate, zip(cls.none(), *parts, strict=True)))
        return every.take(np.argsort(every.after, kind="stable")[-EtaTuning.kept_trips :])

    def take(self, which: Ints | Bools) -> "Checks":
        return Checks(*(column[which] for column in self))


class SourceLabel(NamedTuple):
    source_id: str
    kind: str
    name: str = ""  # of the file
    added_s: float | None = None
    number: int = 0  # A later source has a higher one.


@dataclass(frozen=True, eq=False)
class Source:
    """What one import or one day taught. It is replaced and never changed, so any thread may read it."""

    label: SourceLabel = field(default=SourceLabel(EARLIER, EARLIER))
    hours: dict[int, Cells] = field(default_factory=dict)
    timings: Timings = field(default_factory=Timings.none)
    typical: EdgeSpeeds = field(default_factory=EdgeSpeeds.none)
    checks: Checks = field(default_factory=Checks.none)
    marks: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # one for each imported trip
    tracks: np.ndarray = field(default_factory=lambda: np.empty(0, TRACK))

    @classmethod
    def join(cls, sources: Sequence["Source"]) -> "Source":
        """All that they hold, as one source. Give the oldest first."""
        return cls(
            hours=joint_hours(sources),
            timings=Timings.join([each.timings for each in sources]),
            typical=joint_typical(sources),
            checks=Checks.newest(each.checks for each in sources),
            marks=np.concatenate([each.marks for each in (cls(), *sources)])[-MOST_MARKS:],
            tracks=np.concatenate([each.tracks for each in (cls(), *sources)])[-MOST_MARKS:],
        )

    @property
    def size(self) -> int:
        return sum(cells.size for cells in self.hours.values())

    @property
    def is_empty(self) -> bool:
        return not (self.hours or len(self.timings.day) or len(self.typical.edge) or len(self.checks.trips))

    def cells(self) -> Cells:
        return cells_of(self.hours)

    def digest(self) -> str:
        """The same for the same knowledge, however its file was written."""
        digest = hashlib.blake2b(digest_size=5)
        for column in (*self.cells(), *self.timings, *self.typical, self.checks.trips, self.marks, self.tracks):
            digest.update(column.tobytes())
        return digest.hexdigest()


def live_id(day: int) -> str:
    return f"{LIVE}-{date_of(day)}"


def mark_of(*facts: object) -> int:
    return int.from_bytes(hashlib.blake2b(repr(facts).encode(), digest_size=8).digest(), "little", signed=True)


def by_hour(cells: Cells) -> dict[int, Cells]:
    cells = cells.take(np.argsort(cells.quarter, kind="stable"))
    hours, first = np.unique(cells.quarter // HOUR, return_index=True)
    bounds = [*first.tolist(), cells.size]
    return {hour: cells.take(slice(bounds[at], bounds[at + 1])) for at, hour in enumerate(hours.tolist())}


def cells_of(hours: dict[int, Cells]) -> Cells:
    return Cells.join([hours[hour] for hour in sorted(hours)])


def joint_hours(sources: Iterable[Source]) -> dict[int, Cells]:
    parts: dict[int, list[Cells]] = {}
    for source in sources:
        for hour, cells in source.hours.items():
            parts.setdefault(hour, []).append(cells)
    return {hour: some[0] if len(some) == 1 else Cells.join(some).summed() for hour, some in parts.items()}


def joint_typical(sources: Iterable[Source]) -> EdgeSpeeds:
    """Where two sources have speeds for an edge, the later holds."""
    typical = EdgeSpeeds.none()
    for source in sources:
        if len(source.typical.edge):
            typical = typical.overlaid(source.typical) if len(typical.edge) else source.typical
    return typical
