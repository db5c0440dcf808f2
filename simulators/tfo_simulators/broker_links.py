"""The links by which a simulated fleet reaches a daemon through a broker."""

import asyncio
import contextlib
import logging
import queue
import threading
from collections.abc import Coroutine, Sequence
from typing import Any

import aiomqtt
import msgspec
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaError

from tfo.errors import InputError
from tfo_daemon.protocol.messages import Assignment, Incident, Position, encode
from tfo_daemon.settings.brokers import BrokerAccess
from tfo_daemon.transports.kafka_topics import Topics, delivered, make_consumer, make_producer, started

POSITIONS_IN_A_MESSAGE = 500


class BrokerLink:
    """Base of the links whose client needs an event loop, which runs on a thread beside the simulation."""

    def __init__(self, broker: str) -> None:
        self._broker = broker
        self._inbox = queue.SimpleQueue[bytes]()
        self._decode = msgspec.json.Decoder(Assignment).decode
        self._clients = contextlib.AsyncExitStack()
        self._listening: asyncio.Task[None] | None = None
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        try:
            self._call(self._connect())
        except InputError:
            self.close()
            raise

    async def _connect(self) -> None:
        """Enter the clients on `_clients`, and start `_listening`, which fills `_inbox`."""
        raise NotImplementedError

    async def _send(self, positions: list[bytes], incidents: list[bytes]) -> None:
        raise NotImplementedError

    def _call(self, work: Coroutine[Any, Any, None]) -> None:
        try:
            asyncio.run_coroutine_threadsafe(work, self._loop).result()
        except (aiomqtt.MqttError, KafkaError, OSError) as error:
            raise InputError(f"{self._broker}: {error}") from error

    async def _exchange(self, positions: list[bytes], incidents: list[bytes]) -> None:
        if self._listening and self._listening.done():
            self._listening.result()
        await self._send(positions, incidents)

    async def _disconnect(self) -> None:
        if self._listening:
            self._listening.cancel()
            await asyncio.gather(self._listening, return_exceptions=True)
        await self._clients.aclose()

    def exchange(self, now_s: float, positions: Sequence[Position], incidents: Sequence[Incident]) -> list[Assignment]:
        starts = range(0, len(positions), POSITIONS_IN_A_MESSAGE)
        batches = [encode(positions[start : start + POSITIONS_IN_A_MESSAGE]) for start in starts]
        self._call(self._exchange(batches, [encode(incident) for incident in incidents]))
        return [self._decode(self._inbox.get()) for _ in range(self._inbox.qsize())]

    def close(self) -> None:
        try:
            self._call(self._disconnect())
        finally:
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()


class MqttLink(BrokerLink):
    def __init__(self, access: BrokerAccess, region: str) -> None:
        self._options = access.mqtt_options()
        self._root = f"tfo/{region}"
        super().__init__(f"MQTT broker {self._options['hostname']}:{self._options['port']}")

    async def _connect(self) -> None:
        self._client = await self._clients.enter_async_context(aiomqtt.Client(**self._options))
        await self._client.subscribe(f"{self._root}/assignments/#", qos=0)
        self._listening = asyncio.create_task(self._listen())

    async def _listen(self) -> None:
        async for message in self._client.messages:
            if message.payload and not message.retain:
                self._inbox.put(bytes(message.payload))

    async def _send(self, positions: list[bytes], incidents: list[bytes]) -> None:
        for topic, payloads in (("positions/simulator", positions), ("incidents", incidents)):
            for payload in payloads:
                await self._client.publish(f"{self._root}/{topic}", payload, qos=1)


class KafkaLink(BrokerLink):
    def __init__(self, access: BrokerAccess, region: str) -> None:
        self._options = access.kafka_options()
        self._topics = Topics.under(access.kafka_prefix)
        self._key = region.encode()
        logging.getLogger("aiokafka").setLevel(logging.CRITICAL)  # It logs each error that it also raises.
        super().__init__(f"Kafka at {access.kafka}")

    async def _connect(self) -> None:
        self._producer = await self._clients.enter_async_context(started(make_producer(self._options)))
        consumer = make_consumer(self._options, fetch_max_wait_ms=100)
        await self._clients.enter_async_context(started(consumer))
        topic = self._topics.assignments
        if topic not in await consumer.topics():
            raise KafkaError(f"there is no topic {topic}: is `tfo serve --kafka` running?")
        partitions = [TopicPartition(topic, number) for number in await self._producer.partitions_for(topic)]
        consumer.assign(partitions)
        await consumer.seek_to_end(*partitions)
        self._listening = asyncio.create_task(self._listen(consumer))

    async def _listen(self, consumer: AIOKafkaConsumer) -> None:
        async for record in consumer:
            if record.value and ("region", self._key) in record.headers:
                self._inbox.put(record.value)

    async def _send(self, positions: list[bytes], incidents: list[bytes]) -> None:
        for topic, payloads in ((self._topics.positions, positions), (self._topics.incidents, incidents)):
            await delivered(self._producer.send(topic, payload, self._key) for payload in payloads)
