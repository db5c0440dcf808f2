"""MQTT: positions and incidents in; assignments, acknowledgements and dead letters out.

A region has three connections, so that a flood of positions can be held back without delaying an incident or a
route. Their client ids name the region, so a new owner inherits the sessions and the broker cuts the former one off.
"""

import asyncio
import contextlib
import math
from collections.abc import Iterable, Sequence
from socket import IPPROTO_TCP, TCP_NODELAY
from typing import Any
from urllib.parse import quote

import aiomqtt
from paho.mqtt.client import MQTT_ERR_SUCCESS, MQTTMessage
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from tfo_daemon.protocol.messages import encode
from tfo_daemon.runtime.assignment_log import LogEntry
from tfo_daemon.runtime.region import Region
from tfo_daemon.settings.brokers import BrokerSettings
from tfo_daemon.transports.base import Transport
from tfo_daemon.transports.intake import Intake, Read
from tfo_daemon.transports.publishing import follow_log

IN_FLIGHT = 100
MAX_UNREAD = 5000
MAX_UNREAD_BYTES = 16 * 2**20
PACKETS_AT_ONCE = 200
WINDOW = 65_535  # messages that may await our acknowledgement: the most that MQTT allows
SESSION_LIFE_S = 7 * 86_400
KEEPALIVE_S = 15
# With a time limit of its own, aiomqtt can swallow a cancellation on Python 3.11. The keepalive finds a dead broker.
NO_LIMIT = math.inf


def topic_level(vehicle_id: str) -> str:
    """An id as one level of a topic: percent-encoded, so that `/`, `+` and `#` mean nothing."""
    return quote(vehicle_id, safe=":@")


class _Client(aiomqtt.Client):
    async def publish_all(self, messages: Iterable[tuple[str, bytes | None]], *, retain: bool = False) -> None:
        """As `publish` at QoS 1, for topics with their payloads, but without the cost of a task for each."""
        confirmations = []
        for topic, payload in messages:
            sent = self._client.publish(topic, payload, 1, retain)
            if sent.rc != MQTT_ERR_SUCCESS:
                raise aiomqtt.MqttCodeError(sent.rc, "Could not publish message")
            confirmations.append(self._pending_publishes.setdefault(sent.mid, asyncio.Event()))
        for confirmation in reversed(confirmations):
            await confirmation.wait()

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """As aiomqtt's own, which however starts to watch a socket even if it has been closed meanwhile."""

        def write() -> None:
            try:
                client.loop_write()
            except OSError as error:
                if not self._disconnected.done():
                    self._disconnected.set_exception(error)

        def watch() -> None:
            if client.socket() is sock:
                self._loop.add_writer(sock.fileno(), write)

        self._loop.call_soon_threadsafe(watch)


class _Subscription:
    """Messages in bulk, acknowledged only on request, and left with the broker while too many are unread.

    aiomqtt offers none of the three, so this takes the reading over from it, through its paho client.
    """

    def __init__(self, client: aiomqtt.Client) -> None:
        self.client = client
        self._paho = client._client
        self._paho.manual_ack_set(True)
        self._paho.on_message = self._keep
        self.unread: list[MQTTMessage] = []
        self._bytes = 0
        self._arrived = asyncio.Event()

    async def take(self) -> list[MQTTMessage]:
        if socket := self._paho.socket():
            asyncio.get_running_loop().add_reader(socket.fileno(), self._read)
            self._read()
        await self._arrived.wait()
        self._arrived.clear()
        messages = self.unread
        self.unread = []
        self._bytes = 0
        return messages

    def acknowledge(self, ids: Iterable[int]) -> None:
        for message_id in ids:
            self._paho.ack(message_id, 1)

    def _keep(self, _client: Any, _userdata: Any, message: MQTTMessage) -> None:
        self.unread.append(message)
        self._bytes += len(message.payload)
        self._arrived.set()

    def _read(self) -> None:
        loop = asyncio.get_running_loop()
        for _ in range(PACKETS_AT_ONCE):
            if not (socket := self._paho.socket()):
                return
            if len(self.unread) >= MAX_UNREAD or self._bytes >= MAX_UNREAD_BYTES:
                loop.remove_reader(socket.fileno())
                return
            before = len(self.unread)
            if self._paho.loop_read() != MQTT_ERR_SUCCESS or len(self.unread) == before:
                break
        if (socket := self._paho.socket()) and getattr(socket, "pending", int)():
            loop.call_soon(self._read)  # TLS has decrypted more, of which the selector knows nothing.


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
            await self._connection.keep(self._session, (aiomqtt.MqttError,))

    def _client(self, role: str, *, lasting: bool) -> _Client:
        session: dict[str, Any] = {"clean_session": not lasting}
        if self._version == "5":
            properties = Properties(PacketTypes.CONNECT)
            properties.SessionExpiryInterval = SESSION_LIFE_S * lasting
            properties.ReceiveMaximum = WINDOW
            session = {"protocol": aiomqtt.ProtocolVersion.V5, "clean_start": not lasting, "properties": properties}
        session["socket_options"] = [(IPPROTO_TCP, TCP_NODELAY, 1)]
        identifier = f"tfo-{self._region.name}-{role}"
        return _Client(**self._options, **session, identifier=identifier, keepalive=KEEPALIVE_S)

    async def _session(self) -> None:
        region = self._region
        await region.committer.ownership()
        self._out = self._client("out", lasting=False)
        positions, incidents = (_Subscription(self._client(role, lasting=True)) for role in ("positions", "incidents"))
        async with self._out, positions.client, incidents.client, asyncio.TaskGroup() as tasks:
            for client in (self._out, positions.client, incidents.client):
                tasks.create_task(anext(client.messages))  # It raises on a disconnection.
            for subscription, topic in ((positions, "positions/#"), (incidents, "incidents")):
                intake = Intake(region, self.name)
                read = intake.positions if subscription is positions else intake.incidents
                tasks.create_task(self._receive(subscription, intake, read))
                (granted,) = await subscription.client.subscribe(f"{self._root}/{topic}", 1, timeout=NO_LIMIT)
                if getattr(granted, "is_failure", False):
                    raise aiomqtt.MqttError(f"the broker refuses a subscription to {self._root}/{topic}: {granted}")
            tasks.create_task(follow_log(region, self.name, self._publish, IN_FLIGHT))
            self._connection.up()

    async def _receive(self, subscription: _Subscription, intake: Intake, read: Read) -> None:
        owed: list[int] = []
        is_owed = asyncio.Event()
        settled = asyncio.Event()
        reads_positions = read == intake.positions

        async def settle() -> None:
            while True:
                await is_owed.wait()
                is_owed.clear()
                ids = owed[:]
                owed[:] = []
                acks, letters = await intake.settle()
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
                letters = await read([m.topic for m in full], [bytes(m.payload) for m in full])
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
        await self._out.publish_all(routes, retain=True)
