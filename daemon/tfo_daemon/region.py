"""One region in service: its coordinator on a thread of its own, its store, its board and its cycle."""

import asyncio
import contextlib
import time
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
import structlog

from tfo.network.graph import RoadNetwork
from tfo.optimize.deadline import Deadline
from tfo_daemon.board import Board
from tfo_daemon.clock import FleetClock, WallClock
from tfo_daemon.core.changes import Changes
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.core.intake import OVER_CAPACITY
from tfo_daemon.core.tracking import OUTCOMES
from tfo_daemon.decoding import Batch, Decoder
from tfo_daemon.messages import Incident, IncidentAck, Position, Receipt, Refusal
from tfo_daemon.metrics import Metrics
from tfo_daemon.settings import DaemonSettings
from tfo_daemon.stores.base import Commit, Store, StoreError
from tfo_daemon.warmup import warm_up

T = TypeVar("T")

TICK_S = 0.25
POSITIONS_AT_ONCE = 4000  # a closure waits for at most this many
DECODE_ON_LOOP_BYTES = 64 * 1024


class Region:
    """Every change goes the same way: decided on the coordinator's thread, stored, and only then posted."""

    def __init__(
        self, name: str, network: RoadNetwork, store: Store, settings: DaemonSettings, metrics: Metrics
    ) -> None:
        self.name, self.network, self.settings, self.metrics = name, network, settings, metrics
        self.board = Board()
        self.clock = FleetClock() if settings.clock == "fleet" else WallClock()
        self.positions = Decoder(Position, settings.limits, name)
        self.incidents = Decoder(Incident, settings.limits, name)
        self.last_cycle_s = 0.0  # how long it took
        self._log = structlog.get_logger().bind(region=name)
        self._store, self._unsaved = store, Commit()
        self._coordinator = Coordinator(network, settings.coordinator)
        self._state_thread = ThreadPoolExecutor(1, "tfo-state")
        self._turn, self._planning = asyncio.Lock(), asyncio.Lock()
        self._next_cycle_s = 0.0

    async def open(self) -> None:
        """Load the stored state and the kernels."""
        stored = await self._store.load()
        await self.read(lambda _: warm_up(self.network, self.settings.coordinator))
        self.board.post(stored.assignments.items())
        await self._decide(lambda coordinator, now_s: (coordinator.restore(stored.decode(), now_s), None))
        self._log.info("state restored", incidents=len(self._coordinator.incidents), vehicles=len(stored.assignments))

    async def close(self) -> None:
        async with self._turn:
            await self.read(Coordinator.close)
            self._state_thread.shutdown()
            await self._store.close()

    async def read(self, look: Callable[[Coordinator], T]) -> T:
        """Look at the coordinator from its own thread."""
        return await asyncio.get_running_loop().run_in_executor(self._state_thread, look, self._coordinator)

    async def decode(self, decoder: Decoder[Any], payload: bytes, transport: str) -> Batch[Any]:
        """Decode with `positions` or `incidents`, and count the result."""
        small = len(payload) <= DECODE_ON_LOOP_BYTES
        batch = decoder.decode(payload) if small else await asyncio.to_thread(decoder.decode, payload)
        kind = "position" if decoder is self.positions else "incident"
        self.metrics.messages.labels(self.name, kind, transport).inc(len(batch.messages))
        self._count_refusals(kind, batch.refused)
        return batch

    async def take_positions(self, batch: Batch[Position]) -> Receipt:
        """Returns once their effect is stored and posted."""
        full = []
        for start in range(0, len(batch.messages), POSITIONS_AT_ONCE):
            positions = batch.messages[start : start + POSITIONS_AT_ONCE]
            self.clock.hear(positions)
            outcomes = await self._decide(lambda coordinator, now_s, p=positions: coordinator.report(p, now_s))
            for outcome, count in zip(OUTCOMES, np.bincount(outcomes[outcomes >= 0]).tolist(), strict=False):
                self.metrics.positions.labels(self.name, outcome).inc(count)
            full += [batch.indices[start + index] for index in np.flatnonzero(outcomes == OVER_CAPACITY)]
        limit = self.settings.coordinator.max_vehicles
        refused = [Refusal(index, "over_capacity", f"{limit} vehicles are tracked already") for index in full]
        self._count_refusals("position", refused)
        return Receipt(len(batch.messages) - len(full), batch.refused + refused)

    async def take_incidents(
        self, incidents: Sequence[Incident], source: str, *, may_repeat: bool
    ) -> list[IncidentAck]:
        """Returns once the incidents, and the routes around them, are stored and posted."""
        started = time.monotonic()
        acks = await self._decide(lambda c, now_s: c.update_incidents(incidents, now_s, may_repeat=may_repeat))
        for ack in acks:
            self._log.info(
                "incident",
                id=ack.incident_id,
                result=ack.result,
                source=source,
                edges=ack.edges_matched,
                error=ack.error,
            )
            self.metrics.refused.labels(self.name, "incident", "invalid").inc(ack.result == "refused")
        if any(ack.result == "accepted" for ack in acks):
            self.metrics.closure_seconds.labels(self.name).observe(time.monotonic() - started)
        return acks

    async def run(self) -> None:
        """Start a cycle whenever one is due, and let incidents start and end on time."""
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._keep(self.cycle_if_due))
            tasks.create_task(self._keep(lambda: self._decide(lambda c, now_s: (c.advance(now_s), None))))

    async def cycle_if_due(self) -> None:
        """Also waits for a cycle that is running."""
        async with self._planning:
            now_s, cycle_s = self.clock.now(), self.settings.coordinator.cycle_s
            if self._next_cycle_s - cycle_s <= now_s < self._next_cycle_s:
                return
            self._next_cycle_s = (now_s // cycle_s + 1) * cycle_s
            try:
                await self._cycle()
            except Exception:
                self.metrics.cycle_failures.labels(self.name).inc()
                self._log.exception("the cycle failed; the last plan stands")

    async def _keep(self, chore: Callable[[], Any]) -> None:
        while True:
            with contextlib.suppress(StoreError):  # Already logged, and tried again with the next change.
                await chore()
            await asyncio.sleep(TICK_S)

    async def _cycle(self) -> None:
        started, budget_s = time.monotonic(), self.settings.budget_s
        cycle = await self._decide(Coordinator.begin_cycle)
        await asyncio.to_thread(cycle.run, Deadline(started + budget_s, time.monotonic))
        await self._decide(lambda coordinator, now_s: (coordinator.finish_cycle(cycle, now_s), None))
        report, self.last_cycle_s = cycle.report, time.monotonic() - started
        self.metrics.record_cycle(self.name, report, self.last_cycle_s, budget_s)
        if report.vehicles:
            figures = {key: getattr(report, key) for key in ("number", "vehicles", "clusters", "rebuilt", "rerouted")}
            (self._log.warning if self.last_cycle_s > budget_s else self._log.info)(
                "cycle", seconds=round(self.last_cycle_s, 3), **figures
            )

    async def _decide(self, step: Callable[..., tuple[Changes, T]]) -> T:
        """Run `step(coordinator, now)` to its end, even if the caller goes away."""
        return await asyncio.shield(self._decide_in_turn(step))

    async def _decide_in_turn(self, step: Callable[..., tuple[Changes, T]]) -> T:
        def work(coordinator: Coordinator) -> T:
            changes, result = step(coordinator, self.clock.now())
            self._unsaved.add(changes, coordinator.highest_version)
            for labels, count in Counter((a.reason, a.status) for a in changes.assignments).items():
                self.metrics.assignments.labels(self.name, *labels).inc(count)
            self.metrics.vehicles.labels(self.name).set(len(coordinator.fleet.slots))
            self.metrics.incidents.labels(self.name).set(len(coordinator.incidents))
            return result

        async with self._turn:
            result = await self.read(work)
            if self._unsaved:
                try:
                    await self._store.save(self._unsaved)
                except StoreError as error:
                    self._log.error("the store failed", error=str(error))
                    raise
                self.board.post(self._unsaved.assignments.items())
                self._unsaved = Commit()
            return result

    def _count_refusals(self, kind: str, refused: list[Refusal]) -> None:
        for cause, count in Counter(refusal.cause for refusal in refused).items():
            self.metrics.refused.labels(self.name, kind, cause).inc(count)
        if refused:
            self._log.debug("refused", kind=kind, count=len(refused), first=refused[0].error)
