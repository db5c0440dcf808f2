"""Kafka's topics: their names, their creation, and writing to them."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from typing import Any, NamedTuple

import structlog
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.conn import collect_hosts, create_conn
from aiokafka.errors import KafkaError, TopicAlreadyExistsError, for_code
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.produce import ProduceRequest

from tfo_daemon.runtime.assignment_log import LogEntry
from tfo_daemon.runtime.region import Region
from tfo_daemon.settings.brokers import BrokerSettings
from tfo_daemon.stores.base import StoreError
from tfo_daemon.transports.kafka_group import home
from tfo_daemon.transports.publishing import follow_log

ERRORS = (KafkaError, OSError)  # TimeoutError is an OSError
REQUEST_S = 10
DELIVERY_S = 2 * REQUEST_S  # by which a working producer has delivered a record, or given it up
STOP_S = 3.0
EMPTY_FETCH_S = 0.02
ENTRIES_AT_ONCE = 250  # aiokafka packs them on the event loop
MAX_REQUEST_BYTES = 8 * 2**20
POSITIONS_KEPT_MS = 3_600_000
# Kafka neither compacts nor deletes the segment that it is writing, and by default writes one for a week.
SEGMENT_MS = 600_000
PROBE_ANSWER_S = 3.0

_stopping: set[asyncio.Future[Any]] = set()


class Topics(NamedTuple):
    positions: str
    incidents: str
    assignments: str
    incident_acks: str
    dead_letters: str
    trips: str
    vehicles: str
    alerts: str

    @classmethod
    def under(cls, prefix: str) -> "Topics":
        return cls(*(f"{prefix}.{name.replace('_', '-')}" for name in cls._fields))


@contextlib.asynccontextmanager
async def started(client: Any) -> AsyncIterator[Any]:
    """An aiokafka client in use. Stopping one can take a whole timeout if the broker is away, so it is left to it."""
    try:
        await client.start()
        yield client
    finally:
        _stopping.add(stop := asyncio.ensure_future(client.stop() if hasattr(client, "stop") else client.close()))
        stop.add_done_callback(_stopping.discard)
        stop.add_done_callback(lambda done: done.cancelled() or done.exception())
        await asyncio.wait([stop], timeout=STOP_S)


def make_consumer(options: dict[str, Any], **settings: Any) -> AIOKafkaConsumer:
    """Its fetches are paced. Some brokers answer an empty one at once, and asking again at once would fill a core."""
    consumer = AIOKafkaConsumer(**options, **settings)
    send_request = consumer._client.send

    async def paced(node: int, request: Any, **options: Any) -> Any:
        started = time.monotonic()
        response = await send_request(node, request, **options)
        if isinstance(request, FetchRequest) and not _has_records(response):
            await asyncio.sleep(started + EMPTY_FETCH_S - time.monotonic())
        return response

    consumer._client.send = paced
    return consumer


def _has_records(response: Any) -> bool:
    return any(partition[-1] for _, partitions in response.topics for partition in partitions)


def make_producer(options: dict[str, Any]) -> AIOKafkaProducer:
    """It is not idempotent: it keeps the order of a partition anyway, and a duplicate changes nothing."""
    return AIOKafkaProducer(
        **options, acks="all", request_timeout_ms=1000 * REQUEST_S, max_batch_size=256 * 1024,
        max_request_size=MAX_REQUEST_BYTES,
    )  # fmt: skip


async def delivered(sends: Iterable[Awaitable[Any]]) -> None:
    """Hand records to a producer in order, and wait until the broker has them all.

    A producer can stall for as long as a lost node is away. The error has the caller connect anew.
    """
    futures = []
    try:
        async with asyncio.timeout(DELIVERY_S):
            for send in sends:
                futures.append(await send)
            if futures:
                await asyncio.wait(futures)
        for future in futures:
            future.result()
    except TimeoutError:
        raise KafkaError(f"the broker has not confirmed a write in {DELIVERY_S} s") from None
    finally:
        for future in futures:  # Or asyncio would log each failure that nobody looked at.
            future.cancel() or future.cancelled() or future.exception()


async def create_topics(settings: BrokerSettings) -> None:
    """Create those that are missing. One that exists is left as it is, with a warning if it has too few copies."""
    topics = Topics.under(settings.kafka_prefix)
    log = structlog.get_logger()
    async with started(AIOKafkaAdminClient(**settings.kafka_options(), request_timeout_ms=1000 * REQUEST_S)) as admin:
        copies = {
            topic["topic"]: min(len(partition["replicas"]) for partition in topic["partitions"])
            for topic in await admin.describe_topics(list(set(await admin.list_topics()) & set(topics)))
            if topic["topic"] in topics and topic["partitions"]
        }
        if missing := [name for name in topics if name not in copies]:
            replicas = min(settings.kafka_replicas, len((await admin.describe_cluster())["brokers"]))
            wanted = [
                NewTopic(name, settings.kafka_partitions, replicas, topic_configs=_configs(topics, name, replicas))
                for name in missing
            ]
            for name, code, *_ in (await admin.create_topics(wanted)).topic_errors:
                if (
                    code
                    and name in (topics.trips, topics.vehicles, topics.alerts)
                    and for_code(code) is not TopicAlreadyExistsError
                ):
                    log.warning("cannot create an optional topic", topic=name, error=for_code(code).__name__)
                    missing.remove(name)
                elif code and for_code(code) is not TopicAlreadyExistsError:
                    raise KafkaError(f"cannot create the topic {name}: {for_code(code).__name__}")
            log.info("Kafka topics created", topics=missing)
            copies |= dict.fromkeys(missing, replicas)
    if few := {name: count for name, count in copies.items() if count < settings.kafka_replicas}:
        log.warning("Kafka topics have fewer copies than kafka_replicas", copies=few, wanted=settings.kafka_replicas)


def _configs(topics: Topics, name: str, replicas: int) -> dict[str, str]:
    configs = {
        topics.assignments: {"cleanup.policy": "compact", "segment.ms": str(SEGMENT_MS)},
        topics.positions: {"retention.ms": str(POSITIONS_KEPT_MS), "segment.ms": str(SEGMENT_MS)},
        topics.vehicles: {"retention.ms": str(POSITIONS_KEPT_MS), "segment.ms": str(SEGMENT_MS)},
    }.get(name, {})
    # Otherwise a write that "all" replicas have confirmed may be on one alone.
    return configs | ({"min.insync.replicas": "2"} if replicas >= 3 else {})


class TopicProbe:
    """Asks after some topics. It keeps to one broker, and turns to the others only when that one fails."""

    def __init__(self, client: Any, topics: Iterable[str]) -> None:
        self._client = client
        self._request = MetadataRequest(list(topics), allow_auto_topic_creation=False)
        self._node = None

    async def partition_counts(self) -> dict[str, int]:
        nodes = sorted((broker.nodeId for broker in self._client.cluster.brokers()), key=lambda n: n != self._node)
        for node in nodes:
            with contextlib.suppress(*ERRORS):
                async with asyncio.timeout(PROBE_ANSWER_S if node != nodes[-1] else REQUEST_S):
                    response = await self._client.send(node, self._request)
                self._node = node
                return {name: len(partitions) for _, name, *_, partitions in response.topics}
        raise KafkaError("no broker answers")


async def why_unreachable(settings: BrokerSettings) -> str | None:
    """aiokafka says only that it cannot bootstrap, be it for a closed port, a certificate or a password."""
    options = settings.kafka_options()
    host, port, _ = collect_hosts(options.pop("bootstrap_servers"), randomize=False)[0]
    try:
        (await create_conn(host, port, request_timeout_ms=1000 * REQUEST_S, **options)).close()
    except ERRORS as error:
        return f"{host}:{port}: {str(error) or type(error).__name__}"
    return None


class KafkaPublisher:
    """One region's assignments, keyed by vehicle. A forgotten vehicle gets a tombstone.

    `reachable` waits until the topics exist, and gives an event that is set when that is in doubt again.
    """

    def __init__(
        self, settings: BrokerSettings, region: Region, reachable: Callable[[], Awaitable[asyncio.Event]]
    ) -> None:
        self._options = settings.kafka_options()
        self._topic = Topics.under(settings.kafka_prefix).assignments
        self._region = region
        self._reachable = reachable
        self._connection = region.health.connection("kafka", region.name)

    async def run(self) -> None:
        with contextlib.closing(self._connection):
            await self._connection.keep(self._session, ERRORS)

    async def _session(self) -> None:
        lost = await self._reachable()
        region = self._region
        producer = make_producer(self._options)
        headers = [("region", region.name.encode())]
        over = False
        send_request = producer.client.send

        async def fenced(node: int, request: Any, **options: Any) -> Any:
            # A record can sit in the producer through a pause, so the ownership is checked as its bytes leave.
            if isinstance(request, ProduceRequest):
                await producer.client.ready(node, **options)
                try:
                    await region.committer.ownership()
                except StoreError as error:
                    raise KafkaError(str(error)) from None
                if over:
                    raise KafkaError("a newer connection has taken this one's place")
            return await send_request(node, request, **options)

        async def send(entries: list[LogEntry]) -> None:
            count = len(await producer.partitions_for(self._topic))  # aiokafka would list them for each record.
            await delivered(
                producer.send(self._topic, payload, vehicle_id.encode(), home(vehicle_id, count), headers=headers)
                for _, vehicle_id, payload in entries
            )

        producer.client.send = fenced
        async with started(producer):
            try:
                async with asyncio.TaskGroup() as tasks:
                    following = tasks.create_task(follow_log(region, "kafka", send, ENTRIES_AT_ONCE))
                    self._connection.up()
                    await lost.wait()
                    following.cancel()
            finally:
                over = True
