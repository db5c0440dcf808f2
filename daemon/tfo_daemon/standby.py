"""What a member of a group does beside its regions: it watches Redis, and steps in where Kafka cannot deal them."""

import asyncio
import time

from tfo_daemon.connections import BrokerSettings
from tfo_daemon.health import Connection, Health
from tfo_daemon.host import Host
from tfo_daemon.stores.base import StoreError
from tfo_daemon.stores.redis import RedisStore

PROBE_S = 1.0


class Standby:
    """A daemon with no region has no store open, and must still show whether it could take one over.

    Once Kafka has been away for `takeover_s`, it takes the regions that nobody has, so that a restart in an outage
    still serves HTTP and MQTT. It leaves those of an owner that fell silent: Kafka may still be vouching for that one.
    """

    def __init__(self, settings: BrokerSettings, host: Host, health: Health, kafka: Connection) -> None:
        self._host, self._kafka, self._takeover_s = host, kafka, settings.takeover_s
        self._connection = health.connection("redis", *host.names)
        self._stores = {name: RedisStore(settings.redis_options(), name) for name in host.names}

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
                self._host.keep(self._host.wanted | vacant)
            await asyncio.sleep(PROBE_S)
