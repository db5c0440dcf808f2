"""A fleet's side of each transport, written from the documented topics and routes. It uses none of TFO's code.

`heard` holds all that a client has received, in order, under each of the `ANSWERS`.
"""

import asyncio
import contextlib
import json
import time
from collections import defaultdict

import aiohttp
import aiomqtt
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition

ANSWERS = ("assignments", "incident-acks", "dead-letters", "trips")


async def soon(check, within_s=60):
    """The first true result of `check()`, which may be a coroutine."""
    deadline = time.monotonic() + within_s
    while True:
        result = check()
        if result := await result if asyncio.iscoroutine(result) else result:
            return result
        assert time.monotonic() < deadline, f"still not so after {within_s} s"
        await asyncio.sleep(0.02)


class _Client:
    topics = ANSWERS

    def __init__(self, on_message=None):
        self.heard, self.withdrawn, self._on_message = defaultdict(list), [], on_message

    def hearing(self, *topics):
        """Of these topics instead. Call it before connecting."""
        self.topics = topics
        return self

    async def __aenter__(self):
        async with contextlib.AsyncExitStack() as self._stack:
            await self._connect()
            self.listening = asyncio.create_task(self._listen())
            self._stack = self._stack.pop_all()
        return self

    async def __aexit__(self, *_):
        self.listening.cancel()
        await asyncio.gather(self.listening, return_exceptions=True)
        await self._stack.aclose()

    def _hear(self, kind, payload, key=None):
        if not payload:
            self.withdrawn.append(key)
        elif self._on_message:
            self._on_message(kind, json.loads(payload))
        else:
            self.heard[kind].append(json.loads(payload))

    async def send(self, kind, message, region="default"):
        """`kind` is "positions" or "incidents". Bytes are sent as they are."""
        await self._send(kind, message if isinstance(message, bytes) else json.dumps(message).encode(), region)

    def assignments(self, vehicle_id):
        return [assignment for assignment in self.heard["assignments"] if assignment["vehicle_id"] == vehicle_id]

    def held(self, vehicle_id):
        return max(self.assignments(vehicle_id), key=lambda assignment: assignment["version"], default=None)

    def acks(self, incident_id):
        return [ack for ack in self.heard["incident-acks"] if ack["incident_id"] == incident_id]


class HttpClient(_Client):
    """The refusals in its replies stand for dead letters."""

    def __init__(self, url):
        super().__init__()
        self._url = url

    async def _connect(self):
        self._session = await self._stack.enter_async_context(aiohttp.ClientSession(self._url))
        path = "/v1/events?after=" + f"&topics={','.join(self.topics)}" * (self.topics != ANSWERS)
        self._events = await self._stack.enter_async_context(self._session.get(path))

    async def _listen(self):
        async for line in self._events.content:
            if line.startswith(b"event:"):
                topic = line[6:].strip().decode() + "s"
            elif line.startswith(b"data:"):
                self._hear(topic, line[5:])

    async def _send(self, kind, payload, region):
        async with self._session.post(f"/v1/{kind}", data=payload, params={"region": region}) as response:
            answer = await response.json()
        if kind == "positions":
            self.heard["dead-letters"] += answer.get("refused", [])
        elif response.status != 503:
            acks = answer if isinstance(answer, list) else [answer]
            self.heard["incident-acks"] += acks
            self.heard["dead-letters"] += [ack for ack in acks if ack["incident_id"] is None]


class MqttClient(_Client):
    def __init__(self, port, on_message=None, **options):
        super().__init__(on_message)
        self._client = aiomqtt.Client("127.0.0.1", port, **options)

    async def _connect(self):
        await self._stack.enter_async_context(self._client)
        await self._client.subscribe([(f"tfo/+/{kind}/#", 1) for kind in self.topics])

    async def _listen(self):
        async for message in self._client.messages:
            _, _, kind, *vehicle = message.topic.value.split("/")
            self._hear(kind, message.payload, *vehicle)

    async def _send(self, kind, payload, region):
        await self._client.publish(f"tfo/{region}/{kind}" + "/fleet" * (kind == "positions"), payload, qos=1)


class KafkaClient(_Client):
    """It reads each partition from its start, or from where `offsets` says, and keeps that up to date.

    A broker that has lost the end of its log sends a reader back to the start. What it then reads again is skipped.
    """

    def __init__(self, address, prefix="tfo", on_message=None, offsets=None, **options):
        super().__init__(on_message)
        self._options, self._prefix = {"bootstrap_servers": address, **options}, prefix
        self._offsets, self.records = {} if offsets is None else offsets, []

    async def _connect(self):
        self.producer = AIOKafkaProducer(**self._options)
        self._consumer = AIOKafkaConsumer(**self._options, fetch_max_wait_ms=100, auto_offset_reset="earliest")
        for client in (self.producer, self._consumer):
            self._stack.push_async_callback(_stop, client)
            await client.start()
        topics = {f"{self._prefix}.{kind}" for kind in self.topics}

        async def created():
            return topics <= await self._consumer.topics()

        await soon(created)
        partitions = [TopicPartition(t, n) for t in topics for n in await self.producer.partitions_for(t)]
        self._consumer.assign(partitions)
        for partition in partitions:
            self._consumer.seek(partition, self._offsets.get(partition, 0))

    async def _listen(self):
        read = set()
        async for record in self._consumer:
            if (identity := (record.topic, record.partition, record.offset, hash(record.value))) in read:
                continue
            read.add(identity)
            self._offsets[TopicPartition(record.topic, record.partition)] = record.offset + 1
            self.records += [] if self._on_message else [record]
            self._hear(record.topic.rpartition(".")[2], record.value, (record.key or b"").decode())

    async def _send(self, kind, payload, region):
        await self.producer.send_and_wait(f"{self._prefix}.{kind}", payload, region and region.encode())


async def _stop(client):
    """With its broker away, a client would take a long while over it."""
    stopping = asyncio.ensure_future(client.stop())
    stopping.add_done_callback(lambda done: done.cancelled() or done.exception())
    await asyncio.wait([stopping], timeout=1)
