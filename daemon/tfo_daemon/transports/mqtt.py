"""MQTT: positions and incidents in; assignments, acknowledgements and dead letters out."""

import asyncio
import ssl
from typing import Any
from urllib.parse import quote, unquote, urlsplit

import aiomqtt
import structlog

from tfo.errors import InputError
from tfo_daemon.decoding import Batch
from tfo_daemon.messages import DeadLetter, IncidentAck, Position, Refusal, encode
from tfo_daemon.region import Region
from tfo_daemon.stores.base import StoreError

log = structlog.get_logger()

RETRY_S = (0.2, 5.0)
IN_FLIGHT = 200
MESSAGES_AT_ONCE = 2000
MAX_WAITING = 200_000


def client_options(url: str) -> dict[str, Any]:
    """The arguments of `aiomqtt.Client` for a broker's URL."""
    try:
        parts = urlsplit(url if "://" in url else f"mqtt://{url}")
        port = parts.port
    except ValueError as error:
        raise InputError("the MQTT URL has a bad host or port") from error
    if parts.scheme not in ("mqtt", "mqtts", "tcp") or not parts.hostname:
        raise InputError("the MQTT URL must look like mqtt://[user:password@]host[:port]")
    secure = parts.scheme == "mqtts"
    return {
        "hostname": parts.hostname,
        "port": port or (8883 if secure else 1883),
        "username": parts.username and unquote(parts.username),
        "password": parts.password and unquote(parts.password),
        "tls_context": ssl.create_default_context() if secure else None,
    }


def topic_level(vehicle_id: str) -> str:
    """An id as one level of a topic: percent-encoded, so that `/`, `+` and `#` mean nothing."""
    return quote(vehicle_id, safe=":@")


class MqttTransport:
    name = "mqtt"

    def __init__(self, url: str, region: Region) -> None:
        self._options, self._region, self._root = client_options(url), region, f"tfo/{region.name}"
        self._published = 0
        self.connected = False

    async def run(self) -> None:
        """Stay connected, for ever."""
        wait_s = RETRY_S[0]
        while True:
            try:
                await self._session()
            except* (aiomqtt.MqttError, StoreError) as errors:
                wait_s = RETRY_S[0] if self.connected else min(2 * wait_s, RETRY_S[1])
                log.warning("MQTT is away", error=str(errors.exceptions[0]), retry_s=wait_s)
            self.connected = False
            await asyncio.sleep(wait_s)

    async def _session(self) -> None:
        client = aiomqtt.Client(
            **self._options,
            identifier=f"tfo-{self._region.name}",
            clean_session=False,
            max_inflight_messages=IN_FLIGHT,
            max_queued_incoming_messages=MAX_WAITING,
        )
        client.pending_calls_threshold = 2 * IN_FLIGHT
        async with client, asyncio.TaskGroup() as tasks:
            await client.subscribe([(f"{self._root}/positions/#", 1), (f"{self._root}/incidents", 1)])
            self.connected = True
            log.info("MQTT connected", host=self._options["hostname"], port=self._options["port"])
            tasks.create_task(self._receive(client))
            tasks.create_task(self._publish(client))

    async def _receive(self, client: aiomqtt.Client) -> None:
        region, positions = self._region, Batch[Position]([], [], [], True)
        async for message in client.messages:
            topic, payload = message.topic.value, bytes(message.payload)
            if topic == f"{self._root}/incidents":
                batch = await region.decode(region.incidents, payload, self.name)
                acks = await region.take_incidents(batch.messages, self.name, may_repeat=True)
                for ack in acks + [IncidentAck(None, "refused", error=refusal.error) for refusal in batch.refused]:
                    await client.publish(f"{self._root}/incident-acks", encode(ack), qos=1)
            else:
                batch = await region.decode(region.positions, payload, self.name)
                positions.messages.extend(batch.messages)
                positions.indices.extend(batch.indices)
            for refusal in batch.refused:
                await self._dead_letter(client, topic, payload, refusal)
            if not len(client.messages) or len(positions.messages) >= MESSAGES_AT_ONCE:
                await region.take_positions(positions)
                positions = Batch([], [], [], True)

    async def _dead_letter(self, client: aiomqtt.Client, topic: str, payload: bytes, refusal: Refusal) -> None:
        letter = DeadLetter(topic, refusal.error, payload[:1024].decode(errors="replace"))
        await client.publish(f"{self._root}/dead-letters", encode(letter), qos=1)

    async def _publish(self, client: aiomqtt.Client) -> None:
        while True:
            postings = await self._region.board.wait(self._published)
            for start in range(0, len(postings), IN_FLIGHT):
                chunk = postings[start : start + IN_FLIGHT]
                async with asyncio.TaskGroup() as sending:
                    for posting in chunk:
                        topic = f"{self._root}/assignments/{topic_level(posting.vehicle_id)}"
                        sending.create_task(client.publish(topic, posting.payload, qos=1, retain=True))
                self._published = chunk[-1].sequence
