"""A region's incidents, on their way to its coordinator, and the watch on what they cut off.

The roads under them are found on other threads, and a long batch is applied in steps. So new trips wait for no more
than one step, whatever the batch holds.
"""

import asyncio
import itertools
import time
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import structlog

from tfo.network.spatial.spans import Spans
from tfo_daemon.core.changes import Changes
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.core.incidents.cut_off import CutOff
from tfo_daemon.core.incidents.registry import MOST_SPANS, IncidentRegistry
from tfo_daemon.core.incidents.survey import Survey
from tfo_daemon.protocol.messages import Incident, IncidentAck
from tfo_daemon.runtime.archives.journal import Act
from tfo_daemon.runtime.intake.closures import Closures
from tfo_daemon.stores.base import StoreError
from tfo_daemon.telemetry.health import Health

T = TypeVar("T")

INCIDENTS_AT_ONCE = 2000
# Time for the matching of each step. The first are in force soon, and a long batch reroutes the fleet seldom.
STEPS_S = (1.0, 2.0, 4.0, 8.0)
THREADS = 3  # so that one closure need not wait for a long import
BROKEN = "the daemon failed on this message; its log says why"

OnCoordinator = Callable[..., Awaitable[Any]]


class IncidentIntake:
    """`read` and `decide` are the region's."""

    def __init__(self, region: str, health: Health, read: OnCoordinator, decide: OnCoordinator) -> None:
        self._region = region
        self._health = health
        self._read = read
        self._decide = decide
        self._threads = ThreadPoolExecutor(THREADS, "tfo-incidents")
        self._log = structlog.get_logger().bind(region=region)

    async def apply(self, incidents: Sequence[Incident], source: str, *, may_repeat: bool) -> list[IncidentAck]:
        acks: list[IncidentAck] = []
        steps_s = itertools.chain(STEPS_S, itertools.repeat(STEPS_S[-1]))
        while some := incidents[len(acks) : len(acks) + INCIDENTS_AT_ONCE]:
            registry = await self._read(lambda coordinator: coordinator.incidents)
            survey = await self._aside(_survey_first, registry, some, next(steps_s))
            for ack in await self._apply(survey, survey.incidents, Act(source), may_repeat):
                facts = {"id": ack.incident_id, "result": ack.result, "edges": ack.edges_matched, "error": ack.error}
                self._log.info("incident", source=source, **facts)
                self._health.metrics.refused.labels(self._region, "incident", "invalid").inc(ack.result == "refused")
                acks.append(ack)
        pairs = zip(incidents, acks, strict=True)
        await self._warn([ack for incident, ack in pairs if incident.kind == "closure" and ack.result == "accepted"])
        return acks

    async def measure(self) -> None:
        closures, misfits = await self._read(lambda c: (Closures.of(c), c.incidents.misfits()))
        self._show(await self._aside(Closures.cut_off, closures), len(misfits))

    def close(self) -> None:
        """The threads end once nothing refers to them. Shut down, they would refuse a request that is under way."""
        self._show(CutOff(0.0, 0, 0), 0)

    async def _apply(
        self, survey: Survey, incidents: Sequence[Incident], act: Act, may_repeat: bool
    ) -> list[IncidentAck]:
        def step(coordinator: Coordinator, now_s: float) -> tuple[Changes, list[IncidentAck]]:
            with coordinator.incidents.using(survey):
                return coordinator.update_incidents(incidents, now_s, may_repeat=may_repeat)

        try:
            return list(await self._decide(step, act))
        except StoreError:
            raise
        except Exception:
            if half := len(incidents) // 2:
                halves = incidents[:half], incidents[half:]
                return [ack for some in halves for ack in await self._apply(survey, some, act, may_repeat)]
            self._log.exception("an incident could not be applied", id=incidents[0].incident_id)
            return [IncidentAck(incidents[0].incident_id, "refused", error=BROKEN)]

    async def _warn(self, closures: list[IncidentAck]) -> None:
        """Those that start later count as if they had."""

        def look(coordinator: Coordinator) -> tuple[Closures, list[Spans]]:
            names = {ack.incident_id or "" for ack in closures}
            registry = coordinator.incidents
            return Closures.of(coordinator), [registry.spans(name) for name in names if name in registry]

        if closures and (warning := (await self._aside(Closures.cut_off, *await self._read(look))).warning):
            self._log.warning(warning, id=closures[0].incident_id, closures=len(closures))
            for ack in closures:
                ack.warnings.append(warning)
            await self.measure()

    def _show(self, cut_off: CutOff, misfits: int) -> None:
        self._health.misfits.labels(self._region).set(misfits)
        self._health.cut_off.labels(self._region, "roads").set(cut_off.roads)
        self._health.cut_off.labels(self._region, "fleet").set(cut_off.fleet)

    async def _aside(self, work: Callable[..., T], *arguments: Any) -> T:
        watched = self._health.watchdog.watched(self._region, "incidents", work, STEPS_S[-1])
        return await asyncio.get_running_loop().run_in_executor(self._threads, watched, *arguments)


def _survey_first(registry: IncidentRegistry, incidents: Sequence[Incident], within_s: float) -> Survey:
    """Of as many as make one step, and of one at least."""
    survey = Survey(registry.cover)
    until = time.monotonic() + within_s
    for incident in incidents:
        survey.add(incident)
        if survey.span_count > MOST_SPANS or time.monotonic() > until:
            break
    return survey
