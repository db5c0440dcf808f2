"""From a file to the source that it adds to a history. Nothing changes until that source is learned."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from tfo.errors import InputError
from tfo.files.streams import InputFile
from tfo.files.table_streams import ROWS_AT_ONCE
from tfo.kernels.arrays import Bools, Ints
from tfo.traffic.history.model import History
from tfo.traffic.history.provider_speeds import SegmentIndex, Segments
from tfo.traffic.history.sources import HOUR, LIVE, Checks, Source, SourceLabel, by_hour, mark_of
from tfo.traffic.history.storing import read_records
from tfo.traffic.history.trip_fitting import CompletedTrips, lesson_of_trips
from tfo.traffic.history.usual import Usual
from tfo.traffic.local_time import DAY, date_of
from tfo.traffic.movements import Movements
from tfo.traffic.travel_times import TravelTimes
from tfo_daemon.history import plausibility
from tfo_daemon.history.columns import POSITIONS, SPEEDS, TRIPS, parse_rules
from tfo_daemon.history.files import Export, PositionLog, TripLog, naming, read_history_file
from tfo_daemon.history.gathering import SET_CLOCKS_FROM_S, SWAPPED, UNSET_CLOCK, Gathering, Known
from tfo_daemon.history.position_logs import learn_log
from tfo_daemon.history.tally import AGAIN, BAD, FUTURE, MOST_NAMED, NO_ROAD, OFF_MAP, REPEATED, RowTally
from tfo_daemon.protocol.history import ImportReceipt

AHEAD_S = 86_400.0  # A row may be this far ahead of the clock, since its time zone may be another than we take it for.
TRIPS_AT_ONCE = 60_000  # in one fit
KNOWN_CHECKS = 100  # trips, from which the correction of promises is something that a smaller file must not overturn
INDIRECT = "far from direct"


@dataclass(frozen=True)
class Options:
    columns: Sequence[str] = ()  # each as OURS=THEIRS[:UNIT]
    force: bool = False
    label: str | None = None  # the name under which to list it, if not the file's


class Importer(NamedTuple):
    """Made on the thread that owns the `TravelTimes`, for any thread to use."""

    movements: Movements
    zone: tzinfo
    usual: Usual
    history: History
    now_s: float

    @classmethod
    def of(cls, times: TravelTimes, now_s: float) -> "Importer":
        return cls(times.movements, times.zone, times.usual, times.history.copy(), now_s)

    def read(
        self, file: InputFile, options: Options = Options(), report: Callable[[float], None] = lambda share: None
    ) -> tuple[Source | None, ImportReceipt]:
        """The source is None if the file taught nothing. `report` is as for `Tally`.

        Raises `InputError` if the file is mostly bad or is all off this map, and `HeldBack` if it is implausible.
        """
        rules = parse_rules(options.columns)
        latest_s = np.inf if options.force else self.now_s + AHEAD_S
        known = Known.of(self.movements, self.zone, self.usual, self.history, latest_s)
        tally = RowTally(report)
        index = SegmentIndex(self.movements.network)
        with naming(file):
            match read_history_file(file, self.zone, rules, index, tally):
                case TripLog() as trips:
                    kind, source = TRIPS, _of_trips(known, trips, tally, options.force)
                case PositionLog() as log:
                    learn_log(known, log, tally, gathering := Gathering(self.movements), force=options.force)
                    kind, source = POSITIONS, gathering.source()
                case Segments() as segments:
                    kind, source = SPEEDS, _of_speeds(known, segments, index, tally, options.force)
                case export:
                    kind, source = "history", _of_export(known, export, tally)
            if kind != "history" or tally.rows:
                _refuse_if_useless(file.name, tally)
            odd = known.odd_days_with(source)
            if not options.force:
                source = plausibility.weighed(known, source, odd)
        tally.warnings += _remarks(known, source, odd)
        if tally.left_out[FUTURE]:
            tally.warnings.append("rows from the future are left out: check the clock, and the order of day and month")
        if source.is_empty:
            return None, tally.receipt(kind)
        label = SourceLabel(f"import-{source.digest()}", kind, options.label or file.name, self.now_s)
        return replace(source, label=label), tally.receipt(kind, label.source_id)


def _remarks(known: Known, source: Source, odd: Ints) -> list[str]:
    live = {hour for each in known.history.in_order() if each.label.kind == LIVE for hour in each.hours}
    remarks = {
        "these days are holidays or abnormal, and are set aside": [
            hour for hour in source.hours if hour * HOUR // DAY in odd
        ],
        "these days were learned live too, so a vehicle that reported then counts twice": source.hours.keys() & live,
    }
    return [f"{remark}: {_days(hours)}" for remark, hours in remarks.items() if hours]


def _days(hours: Iterable[int]) -> str:
    days = [str(date_of(day)) for day in sorted({hour * HOUR // DAY for hour in hours})]
    return ", ".join(days[:MOST_NAMED]) + f" and {len(days) - MOST_NAMED} more" * (len(days) > MOST_NAMED)


def _refuse_if_useless(name: str, tally: RowTally) -> None:
    if not tally.rows:
        raise InputError(f"{name} has no rows")
    reasons = +tally.left_out
    if not tally.used and reasons.keys() <= {BAD, OFF_MAP, NO_ROAD, INDIRECT, REPEATED}:
        causes = ", ".join(f"{count:,} {why}" for why, count in reasons.items())
        hint = f"; {SWAPPED}" * (SWAPPED in tally.warnings) + "; is the distance's unit right?" * (INDIRECT in reasons)
        raise InputError(f"nothing in {name} can be used on this map: {causes}{hint}")


def _of_trips(known: Known, log: TripLog, tally: RowTally, force: bool) -> Source:
    gathering = Gathering(known.movements)
    checks = Checks.none()
    tally.reading_share = 0.9
    for trips in _in_chunks(log.batches):
        tally.refuse_if_mostly_bad()

        def without(trips: CompletedTrips, unwanted: Bools, why: str) -> CompletedTrips:
            tally.leave_out(why, np.count_nonzero(unwanted))
            return trips.take(~unwanted)

        trips = without(trips, trips.depart_s > known.latest_s, FUTURE)
        is_unset = trips.depart_s < SET_CLOCKS_FROM_S
        trips = without(trips, is_unset & (2 * np.count_nonzero(is_unset) < len(is_unset)), UNSET_CLOCK)
        trips = without(trips, ~known.is_near(trips.origin_lat, trips.origin_lon, tally), OFF_MAP)
        marks = _marks(trips, tally)
        is_again = np.isin(marks, known.marks)
        is_repeated = np.ones(len(marks), bool)
        is_repeated[np.unique(marks, return_index=True)[1]] = False
        is_repeated = (is_repeated | np.isin(marks, gathering.marks))[~is_again]
        trips = without(without(trips, is_again, AGAIN), is_repeated, REPEATED)
        if not len(marks := marks[~is_again][~is_repeated]):
            continue
        lesson = lesson_of_trips(known.movements, known.zone, known.usual, trips, history=known.history)
        if not force:
            plausibility.check_trips(lesson.pace)
        tally.left_out.update(lesson.left_out)
        gathering.add(lesson.cells, marks=marks[lesson.used])
        checks = Checks.newest([checks, Checks.of(lesson.checks)])
    tally.refuse_if_mostly_bad()
    if 2 * tally.left_out[INDIRECT] > tally.rows:
        tally.warnings.append("most trips' distances are far from their routes': is the distance's unit right?")
    source = gathering.source()
    if not source.hours:
        return source
    # A small file's trips stand or fall together, so they move the promises little unless others agree.
    is_small = len(known.history.arrivals.trips) >= max(KNOWN_CHECKS, 2 * len(checks.trips))
    voter = -2 - int(source.digest(), 16) if is_small and not force else 0
    return replace(source, checks=Checks.of(checks.trips, voter))


def _in_chunks(batches: Iterator[CompletedTrips]) -> Iterator[CompletedTrips]:
    """A short last chunk is joined to the one before, since its own fit would be a poor one."""
    count = TRIPS_AT_ONCE // ROWS_AT_ONCE
    chunk = list(itertools.islice(batches, count))
    while chunk:
        following = list(itertools.islice(batches, count))
        if len(following) < count // 2:
            chunk, following = chunk + following, []
        yield CompletedTrips(*map(np.concatenate, zip(*chunk, strict=True)))
        chunk = following


def _marks(trips: CompletedTrips, tally: RowTally) -> np.ndarray:
    facts = np.column_stack(trips._replace(distance_m=np.zeros(len(trips.depart_s)))).round(6)
    marks = []
    for start in range(0, len(facts), ROWS_AT_ONCE):
        tally.advance()
        marks += [mark_of(*row) for row in facts[start : start + ROWS_AT_ONCE].tolist()]
    return np.array(marks, np.int64)


def _of_speeds(known: Known, segments: Segments, index: SegmentIndex, tally: RowTally, force: bool) -> Source:
    """A usual speed of 0 closes nothing: it is taken for a gap in the data, or if forced for the least speed."""
    tally.refuse_if_mostly_bad()
    if not force:
        is_zero = segments.kph == 0
        is_blank = np.count_nonzero(segments.kph > 0, axis=1) == 0
        plausibility.check_zeros(known.movements, index, segments.take(2 * is_zero.mean(axis=1) > 1))
        tally.leave_out("with a speed of 0", np.count_nonzero(is_blank))
        segments.kph[is_zero] = np.nan
        segments = segments.take(~is_blank)
    if tally.left_out[REPEATED]:
        tally.warnings.append(
            "of several rows for a segment the last holds all week; an `hour` column keeps them apart"
        )
    if not len(segments.kph):
        return Source()
    speeds = index.speeds(segments)
    if not force:
        plausibility.check_typical(known, speeds)
    return Source(typical=Source().typical.overlaid(speeds))


def _of_export(known: Known, export: Export, tally: RowTally) -> Source:
    """It may be a copy of this very history, so only what is new is taken."""
    sources, unplaced = read_records(known.movements, export.records)
    source = Source.join(sources)
    cells, timings, checks = source.cells(), source.timings, source.checks
    tally.rows = cells.size + len(timings.day) + len(source.typical.edge) + unplaced
    tally.leave_out(NO_ROAD, unplaced)
    is_old_cell = np.isin(cells.keys(), known.history.cells().keys())
    is_old_timing = np.isin(timings.keys(), known.history.timings().keys())
    tally.leave_out(AGAIN, np.count_nonzero(is_old_cell) + np.count_nonzero(is_old_timing))
    trips, old_trips = (
        np.ascontiguousarray(each, np.float32).view(np.complex64).ravel()
        for each in (
            checks.trips,
            np.concatenate([each.checks.trips for each in (Source(), *known.history.in_order())]),
        )
    )
    return replace(
        source,
        hours=by_hour(cells.take(~is_old_cell)),
        timings=timings.take(~is_old_timing),
        checks=checks.take(~np.isin(trips, old_trips)),
    )
