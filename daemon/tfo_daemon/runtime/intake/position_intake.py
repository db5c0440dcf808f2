"""A region's positions, from their queue to its coordinator."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import structlog

from tfo.files.unused_fields import MOST_NAMED
from tfo.kernels.arrays import Ints
from tfo_daemon.core.changes import Changes, Reported
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.core.profiles import DEFAULT, IDLE_FIELD, ProfileRegistry
from tfo_daemon.core.tracking.apply_fixes import OUTCOMES
from tfo_daemon.core.trips.intake import OVER_CAPACITY, UNKNOWN_PROFILE, WORK_A_STOP, routing_work
from tfo_daemon.protocol.decoding import Batch
from tfo_daemon.protocol.messages import Position, Receipt, Refusal, to_seconds
from tfo_daemon.runtime.intake.incident_intake import BROKEN, OnCoordinator
from tfo_daemon.runtime.intake.position_queue import Remark, Remarks
from tfo_daemon.runtime.region_access import RegionAccess

# A closure or a new trip waits for at most so many positions, which start at most so many plain trips.
POSITIONS_AT_ONCE = 5000
TRIPS_AT_ONCE = 5000
CITY_EDGES = 40_000  # on a larger map routes are longer, so a step takes fewer trips
MOST_WARNED = 10_000


class PositionIntake:
    """The `PositionSink` of a region. `decide` is the region's."""

    def __init__(self, region: RegionAccess, decide: OnCoordinator, profiles: Callable[[], ProfileRegistry]) -> None:
        self._region = region
        self._metrics = region.metrics
        self._decide = decide
        self._profiles = profiles
        self._log = structlog.get_logger().bind(region=region.name)
        self._warned = set[tuple[str, str]]()
        self._full = f"{region.settings.coordinator.max_vehicles} vehicles are tracked already (max_vehicles)"

    @property
    def work_at_once(self) -> int:
        return math.ceil(TRIPS_AT_ONCE * min(math.sqrt(CITY_EDGES / self._region.network.edge_count), 1))

    async def work_of(self, positions: Sequence[Position], *, unless_little: bool) -> Ints:
        most = len(positions) + WORK_A_STOP * sum(len(each.stops) for each in positions if each.stops)
        if unless_little and most <= self.work_at_once:
            return np.zeros(len(positions), np.int64)
        return await self._region.read(lambda coordinator: routing_work(coordinator.fleet, positions))

    def receipt(self, batch: Batch[Position], why: Remarks) -> Receipt:
        refused = [
            Refusal(batch.indices[index], "over_capacity" if error == self._full else "invalid", error)
            for index, (error, is_refusal) in why.items()
            if is_refusal
        ]
        idle = not self._profiles().any_defined and {p.profile for p in batch.messages} - {None, DEFAULT}
        warnings = [
            f"{batch.messages[index].vehicle_id}: {each.text}" for index, each in why.items() if not each.is_refusal
        ]
        warnings = [*[IDLE_FIELD] * bool(idle), *list(dict.fromkeys(warnings))[:MOST_NAMED]]
        return Receipt(len(batch.messages) - len(refused), batch.refused + refused, warnings)

    async def apply(self, positions: Sequence[Position]) -> Remarks:
        refused: Remarks = {}
        for start in range(0, len(positions), POSITIONS_AT_ONCE):
            refused |= await self._report(positions[start : start + POSITIONS_AT_ONCE], start)
        if positions:
            age_s = self._region.clock.now() - to_seconds(positions[len(positions) // 2].time)
            self._metrics.position_age.labels(self._region.name).observe(max(age_s, 0))
        return refused

    async def _report(self, positions: Sequence[Position], start: int) -> Remarks:
        """`start` is the index of the first."""
        self._region.clock.hear(positions)

        def report(coordinator: Coordinator, now_s: float) -> tuple[Changes, Reported]:
            reported = coordinator.report(positions, now_s)
            return reported.changes, reported

        try:
            changes, outcomes = await self._decide(report)
        except Exception:
            # Halving finds the one position at fault. Left in, a broker would deliver it again for ever.
            if half := len(positions) // 2:
                return await self._report(positions[:half], start) | await self._report(positions[half:], start + half)
            self._log.exception("a position could not be applied", vehicle=positions[0].vehicle_id)
            self._metrics.refused.labels(self._region.name, "position", "invalid").inc()
            return {start: Remark(BROKEN)}
        for outcome, count in zip(OUTCOMES, np.bincount(outcomes[outcomes >= 0]).tolist(), strict=False):
            self._metrics.positions.labels(self._region.name, outcome).inc(count)
        if full := np.flatnonzero(outcomes == OVER_CAPACITY).tolist():
            self._metrics.refused.labels(self._region.name, "position", "over_capacity").inc(len(full))
        refused = {start + index: Remark(text, False) for index, text in changes.warnings.items()}
        self._log_warnings({(positions[index].vehicle_id, text) for index, text in changes.warnings.items()})
        refused |= {start + index: Remark(self._full) for index in full}
        for index in np.flatnonzero(outcomes == UNKNOWN_PROFILE).tolist():
            self._metrics.refused.labels(self._region.name, "position", "invalid").inc()
            profiles = self._profiles()
            refused[start + index] = Remark(profiles.now.unknown(profiles.unknown_in(positions[index]) or ""))
        return refused

    def _log_warnings(self, warnings: set[tuple[str, str]]) -> None:
        """Each once for a vehicle, since a broker's positions get no answer that could hold it."""
        for vehicle_id, text in sorted(warnings - self._warned)[:MOST_NAMED]:
            self._log.warning(text, vehicle=vehicle_id)
        self._warned = warnings | self._warned if len(self._warned) < MOST_WARNED else warnings
