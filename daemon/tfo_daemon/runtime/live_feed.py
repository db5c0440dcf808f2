"""A region's live vehicle states and alerts, on their way to subscribers."""

import asyncio
import contextlib
from collections.abc import Iterable

from tfo_daemon.core.changes import Changes
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.protocol.live import Alert
from tfo_daemon.protocol.messages import encode
from tfo_daemon.runtime.assignment_log import AssignmentLog
from tfo_daemon.runtime.region_access import RegionAccess
from tfo_daemon.stores.base import StoreError
from tfo_daemon.telemetry.results import result_metrics

RESENT_S = 3600.0  # after a start, alerts that ended so recently are sent again, since a crash may have lost the word
MOST_ENDED = 10_000  # kept for subscribers that are behind


class LiveFeed:
    """Each log has the newest message for each vehicle or alert. It is posted once the step that made it is."""

    def __init__(self, region: RegionAccess) -> None:
        self._region = region
        self.logs = {"vehicles": AssignmentLog(), "alerts": AssignmentLog()}
        self._waiting = Changes()
        self._has_news = asyncio.Event()
        self._ended: dict[str, None] = {}

    async def begin(self) -> None:
        def look(coordinator: Coordinator) -> list[Alert]:
            self.count(Changes(), coordinator)
            return coordinator.monitor.alerts.listed(self._region.clock.now() - RESENT_S)

        self._post_alerts(await self._region.read(look))

    def count(self, changes: Changes, coordinator: Coordinator) -> None:
        """Call it on the coordinator's thread."""
        metrics = result_metrics(self._region.metrics)
        metrics.show_alerts(self._region.name, changes.begun_alerts, coordinator.monitor.alerts.counts())

    def add(self, changes: Changes) -> None:
        """Call it once the committer has the changes."""
        if changes.alerts or changes.vehicles:
            self._waiting.alerts += changes.alerts
            self._waiting.vehicles |= changes.vehicles
            self._has_news.set()

    async def run(self) -> None:
        with contextlib.suppress(StoreError):  # The region is no longer served here.
            while await self._has_news.wait():
                self._has_news.clear()
                changes, self._waiting = self._waiting, Changes()
                await self._region.committer.posted(patient=True)
                self._post_alerts(changes.alerts)
                states = changes.vehicles.items()
                self.logs["vehicles"].post((name, encode(state) if state else None) for name, state in states)

    def close(self) -> None:
        for log in self.logs.values():
            log.close()

    def _post_alerts(self, alerts: Iterable[Alert]) -> None:
        updates: list[tuple[str, bytes | None]] = []
        for alert in alerts:
            updates.append((alert.alert_id, encode(alert)))
            if alert.ended_at:
                self._ended[alert.alert_id] = None
        while len(self._ended) > MOST_ENDED:
            updates.append((oldest := next(iter(self._ended)), None))
            del self._ended[oldest]
        self.logs["alerts"].post(updates)
