"""One region in service: its coordinator on a thread of its own, its committer, its assignment log and its cycle."""

import asyncio
import contextlib
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import structlog

from tfo.network.graph import RoadNetwork
from tfo.routing.road_rules import RoadRule
from tfo.traffic.eta_correction import EtaCorrection
from tfo_daemon.core.changes import Changes
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.core.incidents.registry import IncidentRegistry
from tfo_daemon.core.results.trip_rows import TripRows
from tfo_daemon.core.traffic.road_state import RoadState
from tfo_daemon.protocol.decoding import Batch, Decoder
from tfo_daemon.protocol.messages import Incident, IncidentAck, Position, Receipt, Refusal
from tfo_daemon.runtime.allowances import allowance_of
from tfo_daemon.runtime.archives.journal import BY_DAEMON, Act, Journal
from tfo_daemon.runtime.archives.journal_entries import JournalBatch
from tfo_daemon.runtime.archives.results import Results
from tfo_daemon.runtime.assignment_log import AssignmentLog
from tfo_daemon.runtime.clock import FleetClock, WallClock
from tfo_daemon.runtime.committer import Committer, ConfirmOwner
from tfo_daemon.runtime.intake.incident_intake import IncidentIntake
from tfo_daemon.runtime.intake.poison_messages import PoisonDetector
from tfo_daemon.runtime.intake.position_intake import PositionIntake
from tfo_daemon.runtime.intake.position_queue import Overloaded, PositionQueue
from tfo_daemon.runtime.intake.preemption import Preemption
from tfo_daemon.runtime.learning import Learning
from tfo_daemon.runtime.live_feed import LiveFeed
from tfo_daemon.runtime.maps import City
from tfo_daemon.runtime.operations import Operations
from tfo_daemon.runtime.restoring import explain_empty_start, restore, restore_ahead
from tfo_daemon.settings.daemon import DaemonSettings
from tfo_daemon.stores.base import Commit, Store, StoreError
from tfo_daemon.telemetry.health import health_of
from tfo_daemon.telemetry.metrics import Metrics
from tfo_daemon.telemetry.results import result_metrics

T = TypeVar("T")

TICK_S = 0.25
DECODE_ON_LOOP_BYTES = 64 * 1024
WINDOW_EVERY_S = 30.0
MEASURE_EVERY_S = 10.0
JOURNAL_EVERY_S = 2.0
LOGGED = "number", "vehicles", "clusters", "rebuilt", "waiting", "rerouted"  # of each cycle
GONE = "this daemon no longer serves the region"


class Region:
    """Every change goes the same way: decided on the coordinator's thread, stored, and only then posted."""

    def __init__(
        self,
        name: str,
        network: RoadNetwork,
        store: Store,
        settings: DaemonSettings,
        metrics: Metrics,
        confirm_owner: ConfirmOwner | None = None,
        brokers: Sequence[str] = (),
        map_name: str = "",
    ) -> None:
        self.name = name
        self.network = network
        self.map_name = map_name
        self.settings = settings
        self.metrics = metrics
        self.assignments = AssignmentLog(brokers)
        self.health = health_of(metrics)
        self.clock = FleetClock() if settings.clock == "fleet" else WallClock()
        self.positions = Decoder(Position, settings.limits, name, settings.feeds.position_fields)
        self.incidents = Decoder(Incident, settings.limits, name)
        self.committer = Committer(
            name, store, self.assignments, self.health, settings.brokers.takeover_s, confirm_owner
        )
        self._position_intake = PositionIntake(self, self._decide, lambda: self._coordinator.profiles)
        self.position_queue = PositionQueue(
            name, self._position_intake, self.health, settings.max_waiting, settings.shed_after_s
        )
        self.poison_detector = PoisonDetector(name, self.committer, self.health)
        self.learning = Learning(self)
        self.live = LiveFeed(self)
        self.operations = Operations(name, self.read, self._decide, self.committer)
        self.last_cycle_s = 0.0  # how long it took
        self.after_change: Callable[[], None] = lambda: None  # called before whoever made a change hears of it
        self._log = structlog.get_logger().bind(region=name)
        self._state_thread = ThreadPoolExecutor(1, "tfo-state")
        self._turn = asyncio.Lock()
        self._planning = asyncio.Lock()
        self._preemption = Preemption(self._published)
        self._incident_intake = IncidentIntake(name, self.health, self.read, self._decide)
        self._next_cycle_s = 0.0
        self._intake: asyncio.Task[None] | None = None
        self._store = store
        self._closed = False

    async def open(self) -> None:
        """Take the region's state from the store, waiting for it if it is away."""
        allowance = allowance_of(self.name, self.settings)
        building = self._state_thread.submit(Coordinator, self.network, self.settings.coordinator, allowance)
        try:
            stored = await self.committer.load()
        finally:
            self._coordinator = await asyncio.wrap_future(building)
        self.metrics.open_region(
            self.name, self.settings.coordinator.chain_in_use.solvers, self.settings.coordinator.cycle_s
        )
        self.results = await asyncio.to_thread(Results, self, self._coordinator, stored)
        self.journal = await asyncio.to_thread(Journal, self.committer, stored, self.settings)
        await asyncio.to_thread(restore_ahead, self._coordinator, stored, self.clock.now())
        await self._decide(lambda coordinator, now_s: (self._restore(coordinator, stored, now_s), None))
        self.poison_detector.begin(stored)
        await self.committer.start()
        await self.live.begin()
        self.poison_detector.acquit_if_handed_over()
        self._intake = asyncio.create_task(self.position_queue.run())
        self.health.takeovers.labels(self.name).inc(not stored.final)
        if stored:
            figures = {"incidents": len(self._coordinator.incidents), "vehicles": len(stored.assignments)}
            self._log.info("state restored", after_clean_stop=self.poison_detector.after_clean_stop, **figures)
        else:
            await explain_empty_start(self._store, self.name, City.of(self.map_name, self.network), self.settings.maps)

    def _restore(self, coordinator: Coordinator, stored: Commit, now_s: float) -> Changes:
        return restore(coordinator, stored, now_s, self.name, self.map_name)

    async def swap_map(self, network: RoadNetwork) -> int:
        """Go on as after a restart on another map. Returns how many incidents do not fit it.

        All that takes long is done first, while the old map serves.
        """
        allowance = allowance_of(self.name, self.settings)
        new = await asyncio.to_thread(Coordinator, network, self.settings.coordinator, allowance)
        old = self._coordinator
        try:
            async with self.learning.changing_maps():
                await asyncio.to_thread(restore_ahead, new, self.committer.state(), self.clock.now())
                await self._change_to(new)
        finally:
            await asyncio.to_thread((old if self._coordinator is new else new).close)
        await self._incident_intake.measure()
        return await self.read(lambda coordinator: len(coordinator.incidents.misfits()))

    async def _change_to(self, new: Coordinator) -> None:
        async with self._planning:
            await self._save_under_way()
            async with self._turn:
                state = self.committer.state()
                changes = await self.read(lambda _: self._restore(new, state, self.clock.now()))
                commit = Commit.of(changes, new.highest_version)
                commit.records |= self.journal.add(self.journal.entries_of(changes, commit, self.clock.now()))
                self.committer.add(commit)
                self._coordinator = new
                self.network = new.network

    async def close(self) -> None:
        self.after_change()
        self.assignments.close()
        self.live.close()
        self.poison_detector.stop()
        if self._intake:
            self._intake.cancel()
            await asyncio.wait([self._intake])
            await self.save_everything()
            await self.learning.cache_fit()
        async with self._turn:
            if hasattr(self, "_coordinator"):
                await self.read(Coordinator.close)
            self._closed = True
            self._state_thread.shutdown(wait=False)
            self.poison_detector.end()
            await self.committer.close()
        self._incident_intake.close()
        self.metrics.close_region(self.name)
        result_metrics(self.metrics).close_region(self.name)

    async def read(self, look: Callable[[Coordinator], T]) -> T:
        """Look at the coordinator from its own thread."""
        if self._closed:
            raise StoreError(GONE)
        look = self.health.watchdog.watched(self.name, "the coordinator", look)
        try:
            return await asyncio.get_running_loop().run_in_executor(self._state_thread, look, self._coordinator)
        finally:
            self.after_change()

    def glance(self) -> tuple[RoadState, EtaCorrection, IncidentRegistry]:
        """What routes and promises go by now, with no wait. Of the registry, ask only what any thread may."""
        coordinator = self._coordinator
        return coordinator.roads, coordinator.times.history.arrivals, coordinator.incidents

    def full_caps(self, time_s: float) -> tuple[RoadRule, ...]:
        """The rules that keep a quote out of the caps that are full at its departure. Any thread may ask."""
        full = self._coordinator.limits.full_caps
        return full.at(time_s) if full else ()

    def is_busy(self) -> bool:
        """Whether something is being decided for the fleet. Any thread may ask."""
        return self._turn.locked() or self._preemption.is_claimed

    async def _aside(self, what: str, work: Callable[[], T], allowed_s: float = 0.0) -> T:
        """Do work on another thread, under the watchdog's eye."""
        return await asyncio.to_thread(self.health.watchdog.watched(self.name, what, work, allowed_s))

    async def decode(self, decoder: Decoder[Any], payload: bytes, transport: str) -> Batch[Any]:
        """Decode with `positions` or `incidents`, and count the result."""
        batch = await self._aside_if_long(len(payload), lambda: decoder.decode(payload))
        self._count(decoder, transport, len(batch.messages), batch.refused)
        return batch

    async def decode_all(
        self, decoder: Decoder[Any], payloads: Sequence[bytes], transport: str, topics: Sequence[str] = ()
    ) -> tuple[list[Any], dict[int, Batch[Any]]]:
        """The good messages of many payloads, and by their index those that had bad ones."""
        size = sum(map(len, payloads))
        messages, spoilt = await self._aside_if_long(size, lambda: decoder.decode_many(payloads, topics))
        self._count(decoder, transport, len(messages), [each for batch in spoilt.values() for each in batch.refused])
        return messages, spoilt

    async def take_positions(self, batch: Batch[Position], transport: str = "http") -> Receipt:
        """Returns once their effect is posted, which unless a shared store is away is after it is stored."""
        if self.position_queue.is_full:
            raise Overloaded(f"{self.settings.max_waiting} positions are waiting already (max_waiting)")
        if (why := await self.position_queue.put(batch.messages, transport, in_order=False)) is None:
            raise StoreError(GONE)
        await self.committer.posted()
        return self._position_intake.receipt(batch, why)

    async def take_incidents(
        self, incidents: Sequence[Incident], source: str, *, may_repeat: bool
    ) -> list[IncidentAck]:
        """Returns once the incidents, and the routes around them, are stored and posted.

        If it raises `StoreError` they may still be in force, and will be stored when the store is back.
        """
        started = time.monotonic()
        acks = await self.apply_incidents(incidents, source, may_repeat=may_repeat)
        await self.committer.stored(patient=False)
        await self.committer.posted()
        self.note_stored(acks, started)
        return acks

    def note_stored(self, acks: Sequence[IncidentAck], started: float) -> None:
        if any(ack.result == "accepted" for ack in acks):
            self.metrics.closure_seconds.labels(self.name).observe(time.monotonic() - started)

    async def apply_incidents(
        self, incidents: Sequence[Incident], source: str, *, may_repeat: bool
    ) -> list[IncidentAck]:
        """The acknowledgements may be given only after `committer.stored`."""
        with self._preemption.claim():
            return await self._incident_intake.apply(incidents, source, may_repeat=may_repeat)

    async def _published(self) -> None:
        with contextlib.suppress(StoreError):
            await self.committer.posted()
            await self.assignments.all_told()

    async def run(self) -> None:
        """Start a cycle whenever one is due, and let incidents start and end on time. May raise `Deposed`."""
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._keep(self.cycle_if_due, TICK_S))
            tasks.create_task(self._keep(lambda: self._decide(lambda c, now_s: (c.advance(now_s), None)), TICK_S))
            tasks.create_task(self._keep(self._save_under_way, WINDOW_EVERY_S))
            tasks.create_task(self._keep(self._incident_intake.measure, MEASURE_EVERY_S))
            tasks.create_task(self._keep(lambda: self.learning.save(everything=False), WINDOW_EVERY_S))
            tasks.create_task(self._keep(self.results.headline, MEASURE_EVERY_S))
            tasks.create_task(self.live.run())
            tasks.create_task(self._keep(lambda: self.journal.tidy(self.clock.now()), JOURNAL_EVERY_S))
            tasks.create_task(self.committer.deposition())
            if self._intake:  # It ends only by a fault, which must not pass in silence.
                await asyncio.shield(self._intake)

    async def cycle_if_due(self) -> None:
        """Also waits for a cycle that is running."""
        async with self._planning:
            now_s = self.clock.now()
            cycle_s = self.settings.coordinator.cycle_s
            if self._next_cycle_s - cycle_s <= now_s < self._next_cycle_s:
                return
            self._next_cycle_s = (now_s // cycle_s + 1) * cycle_s
            try:
                await self._cycle()
            except Exception:
                self.metrics.cycle_failures.labels(self.name).inc()
                self._log.exception("the cycle failed; the last plan stands")

    async def _keep(self, chore: Callable[[], Awaitable[object]], every_s: float) -> None:
        while True:
            try:
                await chore()
            except Exception:
                self._log.exception("a regular step failed, and will be tried again")
            await asyncio.sleep(every_s)

    async def save_everything(self) -> None:
        """Also what is otherwise stored only now and then."""
        await self._save_under_way()
        await self.learning.save(everything=True)

    async def _save_under_way(self) -> None:
        self.committer.add(Commit(window=await self.read(lambda coordinator: coordinator.window.to_bytes())))
        await self._decide(lambda c, _: (Changes(records=c.recorder.unsaved_records(everything=True)), None))
        await self.results.save()

    async def _cycle(self) -> None:
        started = time.monotonic()
        budget_s = self.settings.budget_s
        cycle = await self._decide(Coordinator.begin_cycle)
        deadline = self._preemption.deadline(started, budget_s)
        await self._aside("the cycle", lambda: cycle.run(deadline), budget_s)
        await self._decide(lambda coordinator, now_s: (coordinator.finish_cycle(cycle, now_s), None))
        with contextlib.suppress(StoreError):  # The committer has logged it, and keeps trying.
            await self.committer.posted()
        report = cycle.report
        self.last_cycle_s = time.monotonic() - started
        self.metrics.record_cycle(self.name, report, self.last_cycle_s, budget_s)
        if report.vehicles:
            figures = {key: getattr(report, key) for key in LOGGED}
            (self._log.warning if self.last_cycle_s > budget_s else self._log.info)(
                "cycle", seconds=round(self.last_cycle_s, 3), **figures
            )

    async def _decide(self, step: Callable[..., tuple[Changes, T]], act: Act = BY_DAEMON) -> T:
        """Run `step(coordinator, now)` and hand its changes to the committer, even if the caller goes away."""
        return await asyncio.shield(self._decide_in_turn(step, act))

    async def _decide_in_turn(self, step: Callable[..., tuple[Changes, T]], act: Act) -> T:
        def work(
            coordinator: Coordinator,
        ) -> tuple[Commit, Changes, tuple[list[TripRows], list[TripRows]], list[JournalBatch], T]:
            changes, result = step(coordinator, now_s := self.clock.now())
            for labels, count in Counter((a.reason, a.status) for a in changes.assignments).items():
                self.metrics.assignments.labels(self.name, *labels).inc(count)
            self.metrics.vehicles.labels(self.name).set(len(coordinator.fleet.slots))
            self.metrics.incidents.labels(self.name).set(len(coordinator.incidents))
            changes.records |= coordinator.recorder.unsaved_records()
            if changes.alerts:
                self.live.count(changes, coordinator)
            ended = coordinator.recorder.take_ended(), coordinator.recorder.take_legs()
            commit = Commit.of(changes, coordinator.highest_version)
            return commit, changes, ended, self.journal.entries_of(changes, commit, now_s, act), result

        async with self._turn:
            commit, changes, ended, entries, result = await self.read(work)
            commit.records |= self.results.add(*ended) | self.journal.add(entries)
            self.committer.add(commit)
            self.live.add(changes)
            return result

    def _count(self, decoder: Decoder[Any], transport: str, taken: int, refused: list[Refusal]) -> None:
        kind = "position" if decoder is self.positions else "incident"
        self.metrics.messages.labels(self.name, kind, transport).inc(taken)
        for cause, count in Counter(refusal.cause for refusal in refused).items():
            self.metrics.refused.labels(self.name, kind, cause).inc(count)
        if refused:
            self._log.debug("refused", kind=kind, count=len(refused), first=refused[0].error)

    async def _aside_if_long(self, size: int, work: Callable[[], T]) -> T:
        return work() if size <= DECODE_ON_LOOP_BYTES else await self._aside("decoding", work)
