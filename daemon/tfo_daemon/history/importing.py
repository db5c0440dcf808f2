"""From a file to what it adds to a history. Nothing changes until the lesson is learned."""

from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from tfo.errors import InputError
from tfo.kernels.arrays import Bools, Ints
from tfo.traffic.history.model import Lesson, mark_of
from tfo.traffic.history.provider_speeds import SegmentIndex, Segments
from tfo.traffic.history.storing import read_records
from tfo.traffic.history.trip_fitting import CompletedTrips, lesson_of_trips
from tfo.traffic.history.usual import Usual
from tfo.traffic.movements import Movements
from tfo.traffic.travel_times import TravelTimes
from tfo_daemon.history.files import Export, PositionLog, read_history_file
from tfo_daemon.history.position_logs import lesson_of_log
from tfo_daemon.protocol.messages import ImportReceipt

TRACK_PIECE_S = 600.0  # a log is known again by each vehicle's fixes in each such period
AGAIN = "already imported"

_Counts = dict[str, int]


class Importer(NamedTuple):
    """Made on the thread that owns the `TravelTimes`, for any thread to use."""

    movements: Movements
    zone: tzinfo
    usual: Usual
    marks: Ints

    @classmethod
    def of(cls, times: TravelTimes) -> "Importer":
        return cls(times.movements, times.zone, times.usual, times.history.marks)

    def read(self, data: bytes, name: str) -> tuple[Lesson, ImportReceipt]:
        """Raises `InputError` if the file has a fault, or nothing in it is of use on this map."""
        contents = read_history_file(data, name, self.zone)
        match contents.data:
            case CompletedTrips() as trips:
                kind, (lesson, rows, left_out) = "trips", self._trips(trips)
            case PositionLog() as log:
                kind, (lesson, rows, left_out) = "positions", self._positions(log)
            case Segments() as segments:
                kind, (lesson, rows, left_out) = "speeds", self._segments(segments)
            case export:
                kind, (lesson, rows, left_out) = "history", self._export(export, name)
        left_out = {why: count for why, count in left_out.items() if count}
        if not rows and kind != "history":
            raise InputError(f"{name} has no rows")
        if rows and rows == sum(left_out.values()) and AGAIN not in left_out:
            causes = ", ".join(f"{count:,} {why}" for why, count in left_out.items())
            raise InputError(f"nothing in {name} can be used on this map: {causes}")
        warnings = [f"the column {column[:64]!r} is not used" for column in contents.unused]
        if kind == "positions" and not lesson.cells.size and AGAIN not in left_out:
            warnings.append("no vehicle was followed along a road: fixes must be at most 90 s apart")
        return lesson, ImportReceipt(kind, rows, rows - sum(left_out.values()), left_out, warnings)

    def _trips(self, trips: CompletedTrips) -> tuple[Lesson, int, _Counts]:
        facts = np.column_stack(trips._replace(distance_m=np.zeros(len(trips.depart_s)))).round(6).tolist()
        marks = np.array([mark_of(*row) for row in facts], np.int64)
        new = self._new(marks)
        lesson, left_out = lesson_of_trips(self.movements, self.zone, self.usual, trips.take(new))
        lesson.marks = marks[new]
        return lesson, len(marks), left_out | {AGAIN: int(np.count_nonzero(~new))}

    def _positions(self, log: PositionLog) -> tuple[Lesson, int, _Counts]:
        vehicle = np.unique(log.vehicle_id, return_inverse=True)[1]
        order = np.argsort(log.time_s, kind="stable")
        key = vehicle << 32 | (log.time_s // TRACK_PIECE_S).astype(np.int64)
        _, first, piece, counts = np.unique(key[order], return_index=True, return_inverse=True, return_counts=True)
        starts = zip(order[first].tolist(), counts.tolist(), strict=True)
        marks = np.array([mark_of(log.vehicle_id[at], round(float(log.time_s[at])), n) for at, n in starts], np.int64)
        new = np.empty(len(order), bool)
        new[order] = self._new(marks)[piece]
        lesson, left_out = lesson_of_log(self.movements, self.zone, self.usual, log, new)
        lesson.marks = marks
        return lesson, len(new), left_out | {AGAIN: int(np.count_nonzero(~new))}

    def _segments(self, segments: Segments) -> tuple[Lesson, int, _Counts]:
        speeds, unmatched = SegmentIndex(self.movements.network).speeds(segments)
        return Lesson(typical=speeds), len(segments.kph), {"on no road of this map": unmatched}

    def _export(self, export: Export, name: str) -> tuple[Lesson, int, _Counts]:
        try:
            lesson, unplaced = read_records(self.movements, export.records)
        except InputError as error:
            raise InputError(f"{name}: {error}") from error
        placed = lesson.cells.size + len(lesson.timings.day) + len(lesson.typical.edge)
        return lesson, placed + unplaced, {"on no road of this map": unplaced}

    def _new(self, marks: Ints) -> Bools:
        return ~np.isin(marks, self.marks)
