"""What a member of a group does besides: it watches Redis, and takes over a region when Kafka cannot assign it."""

import asyncio
import time

from tfo_daemon.runtime.region_manager import RegionManager
from tfo_daemon.settings.brokers import BrokerSettings
from tfo_daemon.stores.base import StoreError
from tfo_daemon.stores.redis import RedisStore
from tfo_daemon.telemetry.health import Connection, Health

PROBE_S = 1.0


class Standby:
    """A daemon with no region has no store open, and must still show whether it could take one over.

    Once Kafka has been away for `takeover_s`, it takes the regions that nobody has, so that a restart in an outage
    still serves HTTP and MQTT. It leaves those of an owner that fell silent: Kafka may still count it as the owner.
    """

    def __init__(self, settings: BrokerSettings, manager: RegionManager, health: Health, kafka: Connection) -> None:
        self._manager = manager
        self._kafka = kafka
        self._takeover_s = settings.takeover_s
        self._connection = health.connection("redis", *manager.names)
        self._stores = {name: RedisStore(settings.redis_options(), name) for name in manager.names}

    async def run(self) -> None:
        try:
            await self._connection.keep(self._watch, (StoreError,))
        finally:
            for store in self._stores.values():
                await store.close()

    async def _watch(self) -> None:
        kafka_seen = time.monotonic()
        while True:
            vacant = {name for name, store in self._stores.items() if await store.is_vacant()}
            self._connection.up()
            if self._kafka.is_up:
                kafka_seen = time.monotonic()
            elif time.monotonic() - kafka_seen > self._takeover_s:
                self._manager.keep(self._manager.wanted | vacant)
            await asyncio.sleep(PROBE_S)
