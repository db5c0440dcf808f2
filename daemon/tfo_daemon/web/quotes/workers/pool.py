"""How many workers there are: none until quotes keep the event loop busy, and then as many as are kept busy."""

import asyncio
import time
from collections.abc import Callable, Hashable, Sequence

import numpy as np
import structlog

from tfo.kernels.compiling import CORES
from tfo_daemon.settings.daemon import DaemonSettings
from tfo_daemon.telemetry.metrics import Metrics
from tfo_daemon.web.quotes.workers.messages import Begin
from tfo_daemon.web.quotes.workers.request_heads import SERVICES
from tfo_daemon.web.quotes.workers.worker_process import WorkerProcess

LOOK_EVERY_S = 2.0
START_SHARE = 0.25  # of the time, in which the daemon is answering quotes that a worker could answer
LONGEST_COUNTED_S = 0.01  # of one quote. A quote that waits for a customization is no sign of load.
FIRST_WORKERS = 2
MOST_WORKERS = 16
BUSY_SHARE = 0.75  # of a core each, from which workers are joined by another
IDLE_SHARE = 0.02  # of a core in all
IDLE_S = 300.0  # after which the workers stop
RETRY_S = 60.0  # after a worker could not start

log = structlog.get_logger()


class WorkerPool:
    """`on_change` is called when a worker has been started or has become ready, and when the last one has gone."""

    def __init__(
        self, settings: DaemonSettings, regions: Sequence[str], metrics: Metrics, on_change: Callable[[], None]
    ) -> None:
        tokens_file = settings.web.tokens_file
        self._begin = Begin(len(regions), settings.quotes, str(tokens_file) if tokens_file else None)
        self._regions = regions
        self._metrics = metrics
        self._on_change = on_change
        self.workers: dict[WorkerProcess, asyncio.Task[None]] = {}
        self._wanted = 0
        self._spent_s: dict[Hashable, float] = {}  # by connection, since the last look
        self._needed_s = 0.0  # when workers were last of use
        self._retry_s = 0.0
        metrics.quote_workers.set_function(lambda: len(self.ready))

    @property
    def ready(self) -> list[WorkerProcess]:
        return [worker for worker in self.workers if worker.is_ready and not worker.is_ending]

    def note(self, connection: Hashable, took_s: float) -> None:
        """The daemon has answered a quote that suits a worker. It always answers the first on a connection."""
        spent_s = self._spent_s.get(connection)
        self._spent_s[connection] = 0.0 if spent_s is None else spent_s + min(took_s, LONGEST_COUNTED_S)

    def count_quotes(self) -> None:
        """Bring the metrics up to date."""
        for worker in self.workers:
            answered = worker.newly_answered()
            for region, service in np.argwhere(answered).tolist():
                count = int(answered[region, service])
                self._metrics.quotes.labels(self._regions[region], SERVICES[service], "Ok").inc(count)
                self._metrics.worker_quotes.labels(self._regions[region]).inc(count)

    async def run(self) -> None:
        """No worker is left when this ends."""
        try:
            while True:
                looked_s = time.monotonic()
                await asyncio.sleep(LOOK_EVERY_S)
                self._adjust(time.monotonic() - looked_s)
        finally:
            self._stop()
            await asyncio.gather(*self.workers.values())

    def _adjust(self, elapsed_s: float) -> None:
        now_s = time.monotonic()
        spent_s = [each for each in self._spent_s.values() if each]
        self._spent_s = {}
        cores = sum(worker.check_progress() for worker in self.workers) / elapsed_s
        # One client that waits for each answer can keep only one process busy.
        is_loaded = len(spent_s) > 1 and sum(spent_s) > START_SHARE * elapsed_s
        if is_loaded or cores > IDLE_SHARE:
            self._needed_s = now_s
        if not self._wanted:
            self._wanted = min(FIRST_WORKERS, CORES) if is_loaded else 0
        elif now_s > self._needed_s + IDLE_S:
            log.info("quote workers stopped, since they are idle")
            self._stop()
        elif len(self.ready) == self._wanted and cores > BUSY_SHARE * self._wanted:
            connections = sum(worker.connections for worker in self.workers)
            self._wanted += self._wanted < min(CORES, MOST_WORKERS, connections)
        while len(self.workers) < self._wanted and now_s >= self._retry_s:
            try:
                worker = WorkerProcess(self._begin, self._on_change)
            except OSError as error:
                self._give_up(str(error))
            else:
                self.workers[worker] = asyncio.create_task(self._keep(worker))
                self._on_change()

    def _stop(self) -> None:
        self._wanted = 0
        for worker in self.workers:
            worker.stop()

    async def _keep(self, worker: WorkerProcess) -> None:
        try:
            status = await worker.run()
            if status > 0 and not worker.is_ready:
                self._give_up(f"it ended with status {status}")
            elif self._wanted:
                log.warning("a quote worker has died, and will be replaced", status=status)
        except OSError as error:
            self._give_up(str(error))
        finally:
            self.count_quotes()
            del self.workers[worker]
            if not self.workers:
                self._on_change()

    def _give_up(self, why: str) -> None:
        self._retry_s = time.monotonic() + RETRY_S
        log.error("a quote worker could not start, so the daemon answers its quotes", error=why, retry_s=RETRY_S)
