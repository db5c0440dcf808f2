"""MQTT: positions and incidents in; assignments, acknowledgements, live states, alerts, records and dead letters out.

A region has several connections, so that a flood of positions can be held back without delaying an incident or a
route. Their client ids name the region, so a new owner inherits the sessions and the broker cuts the former one off.
"""

import asyncio
import contextlib
import math
from collections.abc import AsyncIterator, Sequence
from socket import IPPROTO_TCP, TCP_NODELAY
from typing import Any
from urllib.parse import quote

import aiomqtt
import structlog
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from tfo_daemon.protocol.messages import encode
from tfo_daemon.runtime.assignment_log import LogEntry
from tfo_daemon.runtime.region import Region
from tfo_daemon.settings.brokers import BrokerSettings
from tfo_daemon.transports.base import Transport
from tfo_daemon.transports.intake import BrokerIntake
from tfo_daemon.transports.mqtt_client import MqttClient, Subscription
from tfo_daemon.transports.optional_topics import Send, publish_optional_topics
from tfo_daemon.transports.publishing import follow_log

log = structlog.get_logger()

IN_FLIGHT = 100
WINDOW = 65_535  # messages that may await our acknowledgement. Some brokers send far fewer, whatever we ask.
SESSION_LIFE_S = 7 * 86_400
KEEPALIVE_S = 15
# With a time limit of its own, aiomqtt can swallow a cancellation on Python 3.11. The keepalive finds a dead broker.
NO_LIMIT = math.inf


def topic_level(vehicle_id: str) -> str:
    """An id as one level of a topic: percent-encoded, so that `/`, `+` and `#` mean nothing."""
    return quote(vehicle_id, safe=":@")


class MqttTransport(Transport):
    async def serve(self, region: Region) -> None:
        await _RegionLink(self.settings, region).run()


class _RegionLink:
    name = "mqtt"

    def __init__(self, settings: BrokerSettings, region: Region) -> None:
        self._options = settings.mqtt_options()
        self._version = settings.mqtt_version
        self._region = region
        self._root = f"tfo/{region.name}"
        self._connection = region.health.connection(self.name, region.name)

    async def run(self) -> None:
        """Stay connected, for ever."""
        with contextlib.closing(self._connection):
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._connection.keep(self._session, (aiomqtt.MqttError,)))
                tasks.create_task(publish_optional_topics(self._region, self.name, self._sender, (aiomqtt.MqttError,)))

    @contextlib.asynccontextmanager
    async def _sender(self, topic: str) -> AsyncIterator[Send]:
        await self._region.committer.ownership()
        async with self._client(topic, lasting=False) as client, asyncio.TaskGroup() as tasks:
            tasks.create_task(anext(client.messages))  # It raises on a disconnection.

            def address(key: str) -> str:
                return f"{self._root}/{topic}" + (f"/{topic_level(key)}" if topic == "vehicles" else "")

            yield lambda messages: client.publish_all((address(key), payload) for key, payload in messages)

    def _client(self, role: str, *, lasting: bool) -> MqttClient:
        session: dict[str, Any] = {"clean_session": not lasting}
        if self._version == "5":
            properties = Properties(PacketTypes.CONNECT)
            properties.SessionExpiryInterval = SESSION_LIFE_S * lasting
            properties.ReceiveMaximum = WINDOW
            session = {"protocol": aiomqtt.ProtocolVersion.V5, "clean_start": not lasting, "properties": properties}
        session["socket_options"] = [(IPPROTO_TCP, TCP_NODELAY, 1)]
        identifier = f"tfo-{self._region.name}-{role}"
        return MqttClient(**self._options, **session, identifier=identifier, keepalive=KEEPALIVE_S)

    async def _session(self) -> None:
        region = self._region
        await region.committer.ownership()
        self._out = self._client("out", lasting=False)
        positions, incidents = (Subscription(self._client(role, lasting=True)) for role in ("positions", "incidents"))
        async with self._out, positions.client, incidents.client, asyncio.TaskGroup() as tasks:
            if not self._out.retains:
                log.warning(
                    "the MQTT broker retains no messages, so a vehicle gets only the routes issued while it listens"
                )
            for client in (self._out, positions.client, incidents.client):
                tasks.create_task(anext(client.messages))  # It raises on a disconnection.
            for subscription, topic in ((positions, "positions/#"), (incidents, "incidents")):
                intake = BrokerIntake(region, self.name)
                tasks.create_task(self._receive(subscription, intake, subscription is positions))
                (granted,) = await subscription.client.subscribe(f"{self._root}/{topic}", 1, timeout=NO_LIMIT)
                if getattr(granted, "is_failure", False):
                    raise aiomqtt.MqttError(f"the broker refuses a subscription to {self._root}/{topic}: {granted}")
            tasks.create_task(follow_log(region, self.name, self._publish, IN_FLIGHT))
            self._connection.up()

    async def _receive(self, subscription: Subscription, intake: BrokerIntake, reads_positions: bool) -> None:
        owed: list[int] = []
        is_owed = asyncio.Event()
        settled = asyncio.Event()
        read = intake.positions if reads_positions else intake.incidents

        async def settle() -> None:
            while True:
                await is_owed.wait()
                is_owed.clear()
                ids = owed[:]
                owed[:] = []
                # Unacknowledged positions would soon fill a broker's window, and stop all routing while Redis is away.
                acks, letters = await intake.settle(durably=not reads_positions)
                await self._send_all("incident-acks", acks)
                await self._send_all("dead-letters", letters)
                subscription.acknowledge(ids)
                settled.set()

        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(settle())
            while True:
                while intake.owes_too_much:
                    settled.clear()
                    await settled.wait()
                messages = await subscription.take()
                if reads_positions:
                    self._region.metrics.lag.labels(self._region.name, self.name).set(len(messages))
                    await self._region.position_queue.room()
                # An empty message is how a retained one is deleted.
                full = [message for message in messages if message.payload]
                again = any(message.dup or message.retain for message in full)
                letters = await read([m.topic for m in full], [bytes(m.payload) for m in full], again)
                await self._send_all("dead-letters", letters)
                owed += [message.mid for message in messages if message.qos]
                is_owed.set()
                if reads_positions:
                    self._region.metrics.lag.labels(self._region.name, self.name).set(len(subscription.unread))

    async def _send_all(self, topic: str, messages: Sequence[object]) -> None:
        address = f"{self._root}/{topic}"
        for start in range(0, len(messages), IN_FLIGHT):
            await self._out.publish_all((address, encode(message)) for message in messages[start : start + IN_FLIGHT])

    async def _publish(self, entries: list[LogEntry]) -> None:
        routes = ((f"{self._root}/assignments/{topic_level(p.vehicle_id)}", p.payload) for p in entries)
        await self._out.publish_all(routes, retain=self._out.retains)
