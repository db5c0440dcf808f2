"""Kafka: positions and incidents in, for all of a daemon's regions; acknowledgements and dead letters out."""

import asyncio
import contextlib
from collections import defaultdict
from collections.abc import AsyncIterator, Sequence
from typing import Any

import structlog
from aiokafka import ConsumerRebalanceListener, TopicPartition
from aiokafka.errors import CommitFailedError, IllegalStateError, KafkaConnectionError, KafkaError

from tfo_daemon.protocol.messages import DeadLetter, encode
from tfo_daemon.runtime.region import Region
from tfo_daemon.runtime.region_manager import RegionManager
from tfo_daemon.settings.brokers import BrokerSettings
from tfo_daemon.stores.base import StoreError
from tfo_daemon.telemetry.health import Health
from tfo_daemon.transports.base import Transport
from tfo_daemon.transports.intake import EXCERPT_BYTES, BrokerIntake, dead_letter
from tfo_daemon.transports.kafka_group import RegionAssignor, home
from tfo_daemon.transports.kafka_topics import (
    ERRORS,
    REQUEST_S,
    KafkaPublisher,
    TopicProbe,
    Topics,
    create_topics,
    delivered,
    make_consumer,
    make_producer,
    started,
    why_unreachable,
)
from tfo_daemon.transports.optional_topics import Send, publish_optional_topics

log = structlog.get_logger()

RECORDS_AT_ONCE = 2000  # aiokafka unpacks them on the event loop
POLL_MS = 100
COMMIT_EVERY_S = 0.05
PROBE_S = 1.0
CONFIRM_S = 2.0


class KafkaTransport(Transport):
    """With a shared store it joins the consumer group, which tells `manager` what regions to serve.

    Without one, no other daemon could take a region over, so it reads every partition and only keeps its offsets there.
    """

    def __init__(self, settings: BrokerSettings, manager: RegionManager, health: Health) -> None:
        super().__init__(settings, manager, health)
        manager.confirm_owner = self.confirm_owner if settings.redis else None
        self.connection = health.connection("kafka", *manager.names)
        self._standby = None
        if settings.redis:
            from tfo_daemon.runtime.standby import Standby  # Redis's client is slow to import.

            self._standby = Standby(settings, manager, health, self.connection)
        self._session: _Session | None = None
        self._reachable = asyncio.Event()
        self._lost = asyncio.Event()

    async def serve(self, region: Region) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(KafkaPublisher(self.settings, region, self.reachable).run())
            tasks.create_task(
                publish_optional_topics(region, "kafka", lambda topic: self._sender(region, topic), ERRORS)
            )

    @contextlib.asynccontextmanager
    async def _sender(self, region: Region, name: str) -> AsyncIterator[Send]:
        await self.reachable()
        topic = getattr(Topics.under(self.settings.kafka_prefix), name)
        headers = [("region", region.name.encode())]
        async with started(make_producer(self.settings.kafka_options())) as producer:
            yield lambda messages: delivered(
                producer.send(topic, payload, (key if name == "vehicles" else region.name).encode(), headers=headers)
                for key, payload in messages
            )

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self.connection.keep(self._connect, ERRORS))
            if self._standby:
                tasks.create_task(self._standby.run())

    async def reachable(self) -> asyncio.Event:
        """Wait until the topics exist. The event is set when the connection that saw them has ended."""
        await self._reachable.wait()
        return self._lost

    async def confirm_owner(self, region: str) -> bool:
        """Whether the group still gives the region to this daemon."""
        return self._session is not None and await self._session.confirm_owner(region)

    async def _connect(self) -> None:
        try:
            await create_topics(self.settings)
        except KafkaConnectionError as error:
            raise KafkaError(await why_unreachable(self.settings) or str(error)) from error
        self._session = _Session(self)
        self._lost = asyncio.Event()
        self._reachable.set()
        try:
            await self._session.run()
        finally:
            self._session = None
            self._reachable.clear()
            self._lost.set()


class _Session(ConsumerRebalanceListener):
    """One consumer's life. Each assignment of partitions starts from the committed offsets, and owes nothing."""

    def __init__(self, transport: KafkaTransport) -> None:
        self._transport = transport
        self._manager = transport.manager
        settings = transport.settings
        self._topics = Topics.under(settings.kafka_prefix)
        self._in_group = bool(settings.redis)
        self._assignor = RegionAssignor(self._manager.terms)
        options = settings.kafka_options()
        self._producer = make_producer(options)
        self._consumer = make_consumer(
            options,
            group_id=settings.kafka_group,
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            isolation_level="read_committed",
            partition_assignment_strategy=[self._assignor],
            session_timeout_ms=int(1000 * settings.takeover_s),
            heartbeat_interval_ms=1000,
            request_timeout_ms=int(1000 * (settings.takeover_s + REQUEST_S)),
            fetch_max_wait_ms=POLL_MS,
            fetch_max_bytes=8 * 2**20,
            max_partition_fetch_bytes=4 * 2**20,
        )
        self._regions: Sequence[str] = ()
        self._intakes: dict[str, BrokerIntake] = {}
        self._owed: dict[TopicPartition, int] = {}
        self._read_to: dict[TopicPartition, int] = {}
        self._backlog_end: dict[TopicPartition, int] = {}  # what lies before it, an earlier run may have read
        self._partitions: dict[str, int] = {}
        self._is_owed = asyncio.Event()
        self._generation = 0
        self._joined = False

    async def run(self) -> None:
        inputs = [self._topics.positions, self._topics.incidents]
        async with started(self._producer):
            self._partitions = {topic: len(await self._producer.partitions_for(topic)) for topic in inputs}
            async with started(self._consumer):
                if self._in_group:
                    self._consumer.subscribe(inputs, listener=self)
                else:
                    self._consumer.assign([TopicPartition(t, n) for t in inputs for n in range(self._partitions[t])])
                    self._begin(self._manager.names)
                try:
                    async with asyncio.TaskGroup() as tasks:
                        for work in (self._read, self._settle, self._probe):
                            tasks.create_task(work())
                except* KafkaError:
                    if not self._manager.closed:
                        raise
                    # The daemon is stopping. It stays in the group until its regions are stored and it is cancelled.
                    await asyncio.sleep(REQUEST_S)

    def on_partitions_revoked(self, revoked: Any) -> None:
        """The regions stay in service, since most come back. One that does not is fenced by the store."""
        self._generation += 1
        self._regions = ()
        self._owed = {}
        self._read_to = {}
        self._backlog_end = {}

    def on_partitions_assigned(self, assigned: Any) -> None:
        log.info("regions assigned", regions=self._assignor.regions)
        self._manager.keep(self._assignor.regions)
        homes = {self._home(name, topic) for name in self._assignor.regions for topic in self._partitions}
        if len(homes) < len(self._assignor.regions) * len(self._partitions):
            log.warning("some regions share a partition, and so a daemon: rename one, or use more partitions")
        self._begin(self._assignor.regions)

    def _begin(self, regions: Sequence[str]) -> None:
        self._regions = regions
        self._joined = True
        self._hold_back()
        self._transport.connection.up()

    async def confirm_owner(self, region: str) -> bool:
        """The broker takes a commit only from a member of the group's present generation."""
        if region not in self._regions:
            return False
        partition = self._home(region, self._topics.incidents)
        generation = self._generation
        try:
            async with asyncio.timeout(CONFIRM_S):
                await self._consumer.commit({partition: await self._consumer.committed(partition) or 0})
        except (*ERRORS, IllegalStateError):
            return False
        return generation == self._generation

    def _home(self, region: str, topic: str) -> TopicPartition:
        return TopicPartition(topic, home(region, self._partitions[topic]))

    def _hold_back(self) -> None:
        """Pause the partitions whose regions are not open yet, or have no room."""
        serving = self._manager.serving
        held = set()
        self._intakes = {name: intake for name, intake in self._intakes.items() if serving.get(name) is intake.region}
        assigned = self._consumer.assignment()
        homes = {self._home(name, topic) for name in self._regions for topic in self._partitions}
        for name in self._regions:
            if name not in self._manager.wanted:
                raise KafkaError(f"region {name!r} was taken over, so this daemon must join the group anew")
            if name in serving and name not in self._intakes:
                self._intakes[name] = BrokerIntake(serving[name], "kafka")
            intake = self._intakes.get(name)
            for topic, busy in (
                (self._topics.positions, not intake or intake.region.position_queue.is_full),
                (self._topics.incidents, not intake or intake.owes_too_much),
            ):
                if busy:
                    held |= {self._home(name, topic)} | {tp for tp in assigned - homes if tp.topic == topic}
        if self._regions:
            self._consumer.pause(*(held & assigned))
            self._consumer.resume(*(self._consumer.paused() - held))

    async def _read(self) -> None:
        while True:
            self._hold_back()
            # Incidents are asked for by name, or a backlog of positions would fill every answer.
            urgent = [tp for tp in self._consumer.assignment() if tp.topic == self._topics.incidents]
            found = await self._consumer.getmany(*urgent, max_records=RECORDS_AT_ONCE) if urgent else {}
            found = found or await self._consumer.getmany(timeout_ms=POLL_MS, max_records=RECORDS_AT_ONCE)
            generation = self._generation
            for partition in found.keys() - self._backlog_end.keys():
                self._backlog_end[partition] = self._consumer.highwater(partition) or 0
            for partition, records in found.items():
                await self._take(partition, records)
                if generation != self._generation:
                    break
                self._owed[partition] = self._read_to[partition] = records[-1].offset + 1
                self._is_owed.set()
            await asyncio.sleep(0)

    async def _take(self, partition: TopicPartition, records: list[Any]) -> None:
        topic = partition.topic
        names = self._manager.names
        generation = self._generation
        again = records[0].offset < self._backlog_end.get(partition, 0)
        by_key: dict[bytes | None, list[bytes]] = defaultdict(list)
        for record in records:
            if record.value:
                by_key[record.key].append(record.value)
        for key, payloads in by_key.items():
            name = key.decode(errors="replace") if key else names[0] if len(names) == 1 else None
            letters: list[DeadLetter] = []
            if generation != self._generation:
                return
            if name is None or name not in names:
                error = f"the record's key must be a region: one of {', '.join(names)}"
                letters = [dead_letter(topic, error, payload) for payload in payloads]
                key = key and key[:EXCERPT_BYTES]  # Or the letter might be more than the broker takes.
                self._transport.health.dead_letters.labels(names[0], "kafka").inc(len(letters))
            elif name in self._regions and (intake := self._intakes.get(name)):
                read = intake.positions if topic == self._topics.positions else intake.incidents
                try:
                    letters = await read([topic] * len(payloads), payloads, again)
                except StoreError as failure:
                    if generation == self._generation:
                        raise KafkaError(str(failure)) from None
            elif (rightful := self._home(name, topic)) != partition:
                await delivered(self._producer.send(topic, p, key, rightful.partition) for p in payloads)
            else:
                raise KafkaError(
                    f"region {name!r} is not open here: do all daemons of the group have the same regions?"
                )
            await delivered(self._producer.send(self._topics.dead_letters, encode(letter), key) for letter in letters)

    async def _settle(self) -> None:
        """Once what was read is stored, acknowledge its incidents, and only then commit its offsets."""
        while True:
            await self._is_owed.wait()
            self._is_owed.clear()
            generation = self._generation
            offsets = self._owed
            self._owed = {}
            settling = {name: intake.settle() for name, intake in self._intakes.items()}
            answers = await asyncio.gather(*settling.values(), return_exceptions=True)
            for name, answer in zip(settling, answers, strict=True):
                if not isinstance(answer, BaseException):
                    replies: list[tuple[str, object]] = [(self._topics.incident_acks, ack) for ack in answer[0]]
                    replies += [(self._topics.dead_letters, letter) for letter in answer[1]]
                    await delivered(self._producer.send(topic, encode(each), name.encode()) for topic, each in replies)
                elif generation == self._generation and name in self._regions:
                    raise KafkaError(str(answer))
            if offsets and generation == self._generation:
                # In a rebalance, whoever gets the partitions reads these records again.
                with contextlib.suppress(CommitFailedError, IllegalStateError):
                    await self._consumer.commit(offsets)
            await asyncio.sleep(COMMIT_EVERY_S)

    async def _probe(self) -> None:
        """aiokafka rides an outage out in silence, so ask. Also measures the lag."""
        probe = TopicProbe(self._producer.client, self._partitions)
        while True:
            await asyncio.sleep(PROBE_S)
            if await probe.partition_counts() != self._partitions:
                raise KafkaError("the topics have changed")
            if self._joined:
                self._transport.connection.up()
            for name in self._regions:
                homes = [tp for topic in self._partitions if (tp := self._home(name, topic)) in self._read_to]
                lag = sum(max((self._consumer.highwater(tp) or 0) - self._read_to[tp], 0) for tp in homes)
                self._transport.health.metrics.lag.labels(name, "kafka").set(lag)
