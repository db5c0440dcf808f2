"""All that has been learned of a city, source by source, within a bound on its size."""

import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Floats, Ints, offsets
from tfo.traffic.eta_correction import EtaCorrection, EtaTuning
from tfo.traffic.history.cells import Cells
from tfo.traffic.history.provider_speeds import EdgeSpeeds
from tfo.traffic.history.signals import MOST_TIMINGS, Timings
from tfo.traffic.history.sources import (
    EARLIER,
    HOUR,
    LIVE,
    Checks,
    Source,
    SourceLabel,
    by_hour,
    cells_of,
    joint_hours,
    joint_typical,
    live_id,
)
from tfo.traffic.local_time import DAY

MOST_CELLS = 2_000_000
MOST_SOURCES = 1000
MOST_TYPICAL_COPIES = 3  # of a provider's week, on average for an edge. The older ones are there to go back to.

# The parts of a source that are stored besides its hours.
LABEL = "label"
TIMINGS = "timings"
TYPICAL = "typical"
ARRIVALS = "arrivals"
MARKS = "marks"
TRACKS = "tracks"

Part = tuple[str, int | str]  # a source's id, and one of its hours or other parts


class Compaction(NamedTuple):
    """How to bring a history back within its bounds."""

    merged: list[Source]  # These make way for `earlier`.
    earlier: Source
    shrunk: dict[str, tuple[dict[int, Cells], Cells]]  # by source: some of its hours, and what replaces them


class History:
    """`changed` names the parts to store. `arrivals` may be read from any thread."""

    def __init__(self, tuning: EtaTuning | None = None) -> None:
        self.sources: dict[str, Source] = {}
        self.arrivals = EtaCorrection(tuning=tuning or EtaTuning())
        self.changed = set[Part]()
        self._thin_at = 0
        self._odd_days = frozenset[str]()

    @property
    def size(self) -> int:
        return sum(source.size for source in self.sources.values())

    def in_order(self) -> list[Source]:
        """The oldest first."""
        return sorted(self.sources.values(), key=lambda source: source.label.number)

    def cells(self) -> Cells:
        return cells_of(joint_hours(self.in_order()))

    def typical(self) -> EdgeSpeeds:
        return joint_typical(self.in_order())

    def timings(self) -> Timings:
        return Timings.join([source.timings for source in self.in_order()])

    def copy(self) -> "History":
        """For another thread."""
        other = copy.copy(self)
        other.sources = dict(self.sources)
        other.changed = set()
        return other

    def restore(self, sources: list[Source]) -> None:
        self.sources = {source.label.source_id: source for source in sources}
        self._fit_arrivals()

    def learn(self, source: Source) -> None:
        """Add an import as the newest source. It replaces one with the same id."""
        number = self._newest_number() + 1
        checks = Checks.of(source.checks.trips, source.checks.voter, number)
        self._remove(source.label.source_id)
        self._put(replace(source, label=source.label._replace(number=number), checks=checks))
        self._bound_timings()
        self._fit_arrivals()

    def forget(self, source_id: str) -> None:
        """Live trips that ended after an import were promised by what it taught, so their checks go with it."""
        label = self.sources[source_id].label
        self._remove(source_id)
        for source in self.in_order() if label.kind != LIVE else ():
            untainted = source.checks.after < label.number
            if source.label.kind == LIVE and not untainted.all():
                self._change(source, ARRIVALS, checks=source.checks.take(untainted))
        self._fit_arrivals()

    def add(self, cells: Cells) -> None:
        """Add live data, each cell to the source of its day."""
        for hour, some in by_hour(cells).items():
            self._add_hour(self._live(hour * HOUR // DAY), hour, some)

    def add_timings(self, timings: Timings) -> None:
        for day in np.unique(timings.day).tolist():
            source = self._live(day)
            joined = Timings.join([source.timings, timings.take(timings.day == day)])
            if len(joined.day) > self._thin_at or not len(source.timings.day):
                joined = joined.thinned()
                self._thin_at = len(joined.day) * 4 // 3
            self._change(source, TIMINGS, timings=joined)
        self._bound_timings()

    def add_trips(self, day: int, trips: Floats, voter: Ints) -> None:
        source = self._live(day)
        checks = Checks.of(trips, voter, self._newest_number())
        self._change(source, ARRIVALS, checks=Checks.newest([source.checks, checks]))
        self._fit_arrivals()

    def set_aside(self, days: Ints) -> None:
        """The live trips of these holidays and abnormal days do not correct promises."""
        if (odd_days := frozenset(map(live_id, days.tolist()))) != self._odd_days:
            self._odd_days = odd_days
            self._fit_arrivals()

    def compaction(self, odd_days: Ints) -> Compaction | None:
        """Work out how to save room, if that is needed. A merged cell has no date, so `odd_days` are left out of it."""
        sources = self.in_order()
        latest = {source.label.kind == LIVE: source for source in sources if source.label.kind != EARLIER}
        is_full = self.size > MOST_CELLS
        kept: list[Source] = []
        if not is_full:
            kept = sources[-MOST_SOURCES // 2 :] if len(sources) > MOST_SOURCES else sources
        else:
            sizes = np.cumsum([source.size for source in reversed(sources)])
            kept = sources[len(sources) - int(np.count_nonzero(sizes <= MOST_CELLS // 2)) :]
        kept = _without_old_weeks([each for each in sources if each in kept or each in latest.values()])
        kept = [source for source in kept if source.label.kind != EARLIER]
        merged = [source for source in sources if source not in kept]
        if not is_full and all(source.label.kind == EARLIER for source in merged):
            return None

        shrunk = {}
        room = 3 * MOST_CELLS // 4 if is_full else MOST_CELLS
        for source in kept:
            is_live = source.label.kind == LIVE
            most = MOST_CELLS // (4 if is_live else 2)
            if is_full and source.size > most:
                # A live day's newest hour is still being added to.
                hours = sorted(source.hours)[: max(len(source.hours) - is_live, 1)]
                old = {hour: source.hours[hour] for hour in hours}
                cells = cells_of(old)
                shrunk[source.label.source_id] = old, (cells if is_live else cells.without(odd_days)).compacted(most)
            room -= min(source.size, most)
        earlier = Source.join(merged)
        if earlier.size > (room := max(room, MOST_CELLS // 4)):
            earlier = replace(earlier, hours=by_hour(earlier.cells().without(odd_days).compacted(room)))
        return Compaction(merged, replace(earlier, timings=earlier.timings.thinned()), shrunk)

    def compact(self, compaction: Compaction) -> None:
        """Whatever has changed since the compaction was worked out is left for the next one."""
        if compaction.merged and all(self.sources.get(each.label.source_id) is each for each in compaction.merged):
            for each in compaction.merged:
                self._remove(each.label.source_id)
            self._put(compaction.earlier)
        for source_id, (old, fewer) in compaction.shrunk.items():
            source = self.sources.get(source_id)
            if source and all(source.hours.get(hour) is cells for hour, cells in old.items()):
                others = {hour: cells for hour, cells in source.hours.items() if hour not in old}
                self._remove(source_id)
                self._put(replace(source, hours=joint_hours([Source(hours=others), Source(hours=by_hour(fewer))])))

    def _newest_number(self) -> int:
        return max((source.label.number for source in self.sources.values()), default=0)

    def _live(self, day: int) -> Source:
        source_id = live_id(day)
        if source_id not in self.sources:
            self._put(Source(SourceLabel(source_id, LIVE, number=self._newest_number() + 1)))
        return self.sources[source_id]

    def _add_hour(self, source: Source, hour: int, cells: Cells) -> None:
        summed = Cells.join([source.hours.get(hour, Cells.none()), cells]).summed()
        self._change(source, hour, hours=source.hours | {hour: summed})

    def _put(self, source: Source) -> None:
        self.sources[source.label.source_id] = source
        self.changed.update(parts_of(source))

    def _remove(self, source_id: str) -> None:
        if source := self.sources.pop(source_id, None):
            self.changed.update(parts_of(source))

    def _change(self, source: Source, part: int | str, **new: object) -> None:
        self.sources[source.label.source_id] = replace(source, **new)  # type: ignore[arg-type]
        self.changed.add((source.label.source_id, part))

    def _bound_timings(self) -> None:
        sources = self.in_order()
        first = offsets(np.array([len(source.timings.day) for source in sources], np.int64))
        if first[-1] <= 2 * MOST_TIMINGS:
            return
        is_kept = np.zeros(first[-1], bool)
        is_kept[self.timings().newest()] = True
        for source, kept in zip(sources, np.split(is_kept, first[1:-1]), strict=True):
            if not kept.all():
                self._change(source, TIMINGS, timings=source.timings.take(kept))

    def _fit_arrivals(self) -> None:
        sources = [source for source in self.in_order() if source.label.source_id not in self._odd_days]
        # Of trips with the same `after`, those of the import itself came before the live ones.
        sources.sort(key=lambda source: source.label.kind == LIVE)
        checks = Checks.newest(_enough_checks(sources))
        self.arrivals = EtaCorrection(checks.trips, self.arrivals.tuning, checks.voter)


def parts_of(source: Source) -> list[Part]:
    parts: list[int | str] = [*source.hours, LABEL, TIMINGS, TYPICAL, ARRIVALS, MARKS, TRACKS]
    return [(source.label.source_id, part) for part in parts]


def _enough_checks(sources: list[Source]) -> list[Checks]:
    """Those of the sources that can hold any of the newest trips, in the order given."""
    having = [source.checks for source in sources if len(source.checks.after)]
    count, oldest = 0, 0
    for checks in sorted(having, key=lambda checks: -checks.after[0]):
        count += len(checks.after)
        if count >= EtaTuning.kept_trips:
            oldest = checks.after[0]
            break
    return [checks for checks in having if checks.after[-1] >= oldest]


def _without_old_weeks(sources: list[Source]) -> list[Source]:
    """Leave out the oldest imports of a provider's speeds, if newer ones cover the same edges many times."""
    weeks = [source for source in sources if len(source.typical.edge)]
    if len(weeks) <= MOST_TYPICAL_COPIES:
        return sources
    edges = len(np.unique(np.concatenate([source.typical.edge for source in weeks])))
    rows = np.cumsum([len(source.typical.edge) for source in reversed(weeks)])
    old = weeks[: int(np.count_nonzero(rows > MOST_TYPICAL_COPIES * edges))]
    return [source for source in sources if source not in old]
