"""aiomqtt's client, with what it lacks."""

import asyncio
import math
from collections.abc import Iterable
from typing import Any

import aiomqtt
import structlog
from paho.mqtt.client import MQTT_ERR_SUCCESS, MQTTMessage

log = structlog.get_logger()

MAX_UNREAD = 5000
MAX_UNREAD_BYTES = 16 * 2**20
PACKETS_AT_ONCE = 200
HEADER_BYTES = 10  # of a PUBLISH with no properties, at most


class MqttClient(aiomqtt.Client):
    """It keeps to the limits that an MQTT 5 broker names on connecting, and heeds a refusal. aiomqtt does neither."""

    retains = True
    _largest_packet = math.inf
    _refusal: str | None = None

    async def publish_all(self, messages: Iterable[tuple[str, bytes | None]], *, retain: bool = False) -> None:
        """As `publish` at QoS 1, for topics with their payloads, but without the cost of a task for each."""
        confirmations = []
        for topic, payload in messages:
            if (size := len(topic.encode()) + len(payload or b"") + HEADER_BYTES) > self._largest_packet:
                # The broker would hang up, at this message and at every retry of it.
                log.error(
                    "too large for the MQTT broker, and not sent", topic=topic, size=size, limit=self._largest_packet
                )
                continue
            sent = self._client.publish(topic, payload, 1, retain)
            if sent.rc != MQTT_ERR_SUCCESS:
                raise aiomqtt.MqttCodeError(sent.rc, "Could not publish message")
            confirmations.append(self._pending_publishes.setdefault(sent.mid, asyncio.Event()))
        for confirmation in reversed(confirmations):
            await confirmation.wait()
        if self._refusal:
            raise aiomqtt.MqttError(self._refusal)

    def _on_connect(self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None) -> None:
        self.retains = bool(getattr(properties, "RetainAvailable", True))
        self._largest_packet = getattr(properties, "MaximumPacketSize", math.inf)
        # paho's own setters refuse once there is a connection.
        client._max_inflight_messages = min(
            client.max_inflight_messages, getattr(properties, "ReceiveMaximum", math.inf)
        )
        client._keepalive = getattr(properties, "ServerKeepAlive", 0) or client.keepalive
        super()._on_connect(client, userdata, flags, reason_code, properties)

    def _on_publish(self, client: Any, userdata: Any, mid: int, reason_code: Any, properties: Any) -> None:
        if reason_code.is_failure:
            topic = "/".join(client._out_messages[mid].topic.split("/")[:3])  # without the vehicle
            self._refusal = f"the broker refuses a message to {topic}: {reason_code}"
        super()._on_publish(client, userdata, mid, reason_code, properties)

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


class Subscription:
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
