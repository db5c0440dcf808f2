"""Which of the daemon's connections are up, how they are kept so, and the metrics of its plumbing."""

import asyncio
import functools
import time
from collections.abc import Callable, Coroutine, Sequence
from typing import Any

import structlog

from tfo_daemon.retrying import LONGEST_WAIT_S, SHORTEST_WAIT_S, sure_to_end, until_done
from tfo_daemon.telemetry.metrics import Metrics
from tfo_daemon.telemetry.watchdog import Watchdog

log = structlog.get_logger()

STALL_PROBE_S = 0.05


class Connection:
    """One connection, on behalf of some regions. It logs a change of state once, not at every retry."""

    def __init__(self, health: "Health", part: str, regions: Sequence[str]) -> None:
        self.part = part
        self.regions = regions
        self.is_up = False
        self._health = health
        self._complaint = ""

    def up(self) -> None:
        if self._complaint:
            log.info("connection restored", to=self.part, regions=self.regions)
            for region in self.regions:
                self._health.reconnects.labels(region, self.part).inc()
        self.is_up = True
        self._complaint = ""
        self._health.show(self)

    def down(self, error: BaseException) -> None:
        if (complaint := str(error) or type(error).__name__) != self._complaint:
            log.warning("connection lost; retrying", to=self.part, regions=self.regions, error=complaint)
        self.is_up = False
        self._complaint = complaint
        self._health.show(self)

    async def keep(self, session: Callable[[], Coroutine[Any, Any, None]], errors: tuple[type[Exception], ...]) -> None:
        """Run `session` again whenever it ends, with a backoff that grows while it keeps failing."""

        async def lasted() -> bool | None:
            started = time.monotonic()
            was_sound = True
            try:
                await sure_to_end(session)
            except* errors as group:
                was_sound = self.is_up and time.monotonic() - started > LONGEST_WAIT_S
                self.down(_first_cause(group))
            return was_sound or None

        while True:
            await until_done(lasted)
            await asyncio.sleep(SHORTEST_WAIT_S)

    def close(self) -> None:
        self._health.connections.remove(self)


def _first_cause(error: BaseException) -> BaseException:
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    return error


class Health:
    def __init__(self, metrics: Metrics) -> None:
        self.metrics = metrics
        self.connections = list[Connection]()
        self.watchdog = Watchdog()
        self.on_trial = asyncio.Lock()  # held while a message is read on probation, in any region
        self.reconnects = metrics.counter("reconnects", "Connections restored.", "transport")
        self.owned = metrics.gauge("region_owned", "1 where this daemon serves the region, else 0.")
        self.takeovers = metrics.counter("takeovers", "Regions taken over from an owner that did not stop cleanly.")
        self.waiting = metrics.gauge("positions_waiting", "Positions taken and not yet applied.")
        self.unsaved = metrics.gauge("unsaved_changes", "Assignments and incidents not yet stored.")
        self.unstored = metrics.counter("assignments_unstored", "Assignments posted while the store was away.")
        self.published = metrics.counter("assignments_published", "Assignments that a broker took.", "transport")
        self.dead_letters = metrics.counter("dead_letters", "Messages sent to the dead-letter topic.", "transport")
        self.store_seconds = metrics.histogram("store_seconds", "Time of a commit to the store.")
        self.stuck = metrics.gauge("region_stuck", "1 while some work of the region is overdue by stall_s, else 0.")
        self.poison = metrics.counter("poison_messages", "Messages set aside for having ended the daemon twice.")
        self.cut_off = metrics.gauge("cut_off_ratio", "Share that closures shut or cut off.", "of")
        self.misfits = metrics.gauge("incidents_unfit", "Incidents from an earlier map that do not fit this one.")
        self.map_refused = metrics.gauge("map_refused", "1 if the last reload of the map failed, else 0.")
        self._stalls = metrics.histogram("loop_stall_seconds", "How late the event loop was for a timer.")

    def connection(self, part: str, *regions: str) -> Connection:
        self.connections.append(connection := Connection(self, part, regions))
        self.show(connection)
        return connection

    def checks(self) -> dict[str, bool]:
        parts = {connection.part for connection in self.connections}
        return {part: all(c.is_up for c in self.connections if c.part == part) for part in sorted(parts)}

    def show(self, changed: Connection) -> None:
        for region in changed.regions:
            up = all(c.is_up for c in self.connections if c.part == changed.part and region in c.regions)
            self.metrics.connected.labels(region, changed.part).set(up)

    async def watch_loop(self) -> None:
        with self.watchdog.watching("", "the event loop") as work:
            while True:
                due = time.monotonic() + STALL_PROBE_S
                await asyncio.sleep(STALL_PROBE_S)
                work.overdue_s = 0.0
                self._stalls.labels("").observe(max(time.monotonic() - due, 0))


@functools.cache
def health_of(metrics: Metrics) -> Health:
    """The one `Health` of the daemon that has these metrics."""
    return Health(metrics)
