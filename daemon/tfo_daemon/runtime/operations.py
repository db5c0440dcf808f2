"""What an operator asks of a region's fleet: changing a profile, and cancelling a trip."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

import msgspec
import structlog

from tfo.network.access.profiles import Profile
from tfo_daemon.core.changes import Changes
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.protocol.journal import ProfileChange
from tfo_daemon.protocol.live import Alert
from tfo_daemon.runtime.archives.journal import Act
from tfo_daemon.runtime.committer import Committer

T = TypeVar("T")
Step = Callable[[Coordinator, float], tuple[Changes, T]]


class Operations:
    """Each returns once its effect is stored and posted."""

    def __init__(
        self,
        region: str,
        read: Callable[[Callable[[Coordinator], Any]], Awaitable[Any]],
        decide: Callable[[Step[Any], Act], Awaitable[Any]],
        committer: Committer,
    ) -> None:
        self._read = read
        self._decide = decide
        self._committer = committer
        self._log = structlog.get_logger().bind(region=region)

    async def put_profile(self, name: str, profile: Profile, source: str) -> int:
        """Returns how many vehicles it rerouted."""
        registry = await self._read(lambda coordinator: coordinator.profiles)
        profile_map = await asyncio.to_thread(registry.lay_out, profile)
        act = Act(source, ProfileChange(name, msgspec.to_builtins(profile)))
        rerouted = await self._store(lambda coordinator, now_s: coordinator.put_profile(name, profile_map, now_s), act)
        self._log.info("profile set", name=name, source=source, rerouted=rerouted)
        return rerouted

    async def delete_profile(self, name: str, source: str) -> int:
        act = Act(source, ProfileChange(name, None))
        rerouted = await self._store(lambda coordinator, now_s: coordinator.delete_profile(name, now_s), act)
        self._log.info("profile deleted", name=name, source=source, rerouted=rerouted)
        return rerouted

    async def cancel_trip(self, vehicle_id: str, source: str) -> bool:
        """Returns whether the vehicle had one."""
        if had_trip := await self._store(lambda coordinator, now_s: coordinator.cancel(vehicle_id, now_s), Act(source)):
            self._log.info("trip cancelled", vehicle=vehicle_id, source=source)
        return had_trip

    async def acknowledge_alert(self, alert_id: str, source: str) -> Alert | None:
        act = Act(source, alert_id=alert_id)
        return await self._store(lambda coordinator, _: coordinator.acknowledge(alert_id, source), act)

    async def dismiss_alert(self, alert_id: str, source: str) -> Alert | None:
        act = Act(source, alert_id=alert_id)
        return await self._store(lambda coordinator, now_s: coordinator.dismiss(alert_id, source, now_s), act)

    async def _store(self, step: Step[T], act: Act) -> T:
        result: T = await self._decide(step, act)
        await self._committer.stored(patient=False)
        await self._committer.posted()
        return result
