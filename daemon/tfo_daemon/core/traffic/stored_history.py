"""A region's travel times, and keeping their history in its store."""

import logging
from collections.abc import Mapping

from tfo.network.graph import RoadNetwork
from tfo.traffic.fit_cache import resume_fit
from tfo.traffic.history.model import TIMINGS, History
from tfo.traffic.history.sources import Source
from tfo.traffic.history.storing import PREFIX, read_records, records_of, source_of
from tfo.traffic.travel_times import TravelTimes
from tfo_daemon.core.incidents.schedules import time_zone
from tfo_daemon.core.parameters import CoordinatorParameters

log = logging.getLogger(__name__)

QUICK_ROWS = 50_000  # so few are stored whenever asked; more only every `SLOW_EVERY`th time
SLOW_EVERY = 10


class StoredHistory:
    def __init__(self, network: RoadNetwork, parameters: CoordinatorParameters) -> None:
        self.time_zone = parameters.time_zone or network.time_zone
        self.times = TravelTimes(network, time_zone(self.time_zone), parameters.window)
        self._stored = set[str]()
        self._cleared = set[str]()
        self._encoded: dict[str, bytes | None] = {}  # and not yet stored
        self._put_off = 0
        self._is_restored = False

    def restore(self, records: Mapping[str, bytes], now_s: float) -> None:
        """Only the first call counts. What fits no road stays in the store, until its hour is next written."""
        if self._is_restored:
            return
        self._is_restored = True
        self._stored = {name for name in records if name.startswith(PREFIX)}
        if not self._stored or resume_fit(self.times, records):
            return
        sources, unplaced = read_records(self.times.movements, records)
        if unplaced:
            log.warning("%d rows of the history fit no road of this map, and are not used", unplaced)
        history = History()
        history.restore(sources)
        self.times.start_from(history, now_s)

    def clear(self, now_s: float) -> None:
        self._cleared |= self._stored
        self._stored = set()
        self._encoded = {}
        self.times.start_from(History(), now_s)

    def encode(self, source: Source) -> dict[str, bytes | None]:
        """The records of a source's hours, which may take seconds to make. Any thread may call it."""
        (history := History()).restore([source])
        return records_of(self.times.movements, history, [(source.label.source_id, hour) for hour in source.hours])

    def learn(self, source: Source, encoded: dict[str, bytes | None]) -> None:
        """Add an import, with what `encode` made of it. The travel times follow at the next study."""
        self.times.history.learn(source)
        self.times.history.changed -= {(source.label.source_id, hour) for hour in source.hours}
        self._encoded |= encoded

    def forget(self, source_id: str) -> Source | None:
        """Remove one source and return it, if there is such. The travel times follow at the next study."""
        self.times.remember()
        if source := self.times.history.sources.get(source_id):
            self.times.history.forget(source_id)
            self._cleared |= {name for name in self._stored if source_of(name) == source_id}
        return source

    def unsaved_records(self, *, everything: bool) -> dict[str, bytes | None]:
        """What has changed since this was last called. Unless `everything` is wanted, a large change may wait."""
        history = self.times.history
        if everything:  # Otherwise the cycles do it, so that no route depends on when the wall clock had a save due.
            self.times.remember()
        rows = sum(_rows_in(history.sources.get(source_id), part) for source_id, part in history.changed)
        self._put_off += 1
        if rows > QUICK_ROWS and self._put_off < SLOW_EVERY and not everything:
            return {}
        changed = records_of(self.times.movements, history, history.changed)
        records = dict.fromkeys(self._cleared) | self._encoded | changed
        known = self._stored | self._cleared
        records = {name: body for name, body in records.items() if body or name in known}
        self._stored = (self._stored - records.keys()) | {name for name, body in records.items() if body}
        self._cleared = set()
        self._encoded = {}
        self._put_off = 0
        history.changed.clear()
        return records


def _rows_in(source: Source | None, part: int | str) -> int:
    if source and part == TIMINGS:
        return len(source.timings.day)
    return source.hours[part].size if source and isinstance(part, int) and part in source.hours else 0
