import asyncio

import pytest
from aiokafka import TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.client import AIOKafkaClient
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.produce import ProduceRequest

from tests.daemon.inside import serving
from tests.daemon.town import position
from tests.support.clients import KafkaClient, soon
from tfo_daemon.settings.brokers import BrokerSettings
from tfo_daemon.transports import kafka_topics
from tfo_daemon.transports.kafka_topics import EMPTY_FETCH_S, create_topics, make_consumer, started

pytestmark = pytest.mark.xdist_group("brokers")


@pytest.fixture
def requests(monkeypatch):
    sent, send = [], AIOKafkaClient.send

    async def noted(client, node, request, **options):
        sent.append(request)
        return await send(client, node, request, **options)

    monkeypatch.setattr(AIOKafkaClient, "send", noted)
    return lambda kind: [request for request in sent if isinstance(request, kind)]


async def test_an_idle_consumer_does_not_spin_on_a_broker_that_never_waits(on_kafka, prefix, requests):
    settings = BrokerSettings(**on_kafka, kafka_partitions=1)
    await create_topics(settings)
    async with started(make_consumer(settings.kafka_options(), fetch_max_wait_ms=0)) as consumer:
        began_s = asyncio.get_running_loop().time()
        consumer.assign([TopicPartition(f"{prefix}.positions", 0)])
        while not requests(FetchRequest):
            await consumer.getmany(timeout_ms=500)
        assert len(requests(FetchRequest)) <= 2 + (asyncio.get_running_loop().time() - began_s) / EMPTY_FETCH_S


async def test_segments_are_short_and_too_few_copies_are_warned_of_at_every_start(on_kafka, prefix, logged):
    for replicas, warnings in ((3, 1), (3, 2), (1, 2)):
        await create_topics(BrokerSettings(**on_kafka, kafka_partitions=1, kafka_replicas=replicas))
        assert logged().count("fewer copies") == warnings
    async with started(AIOKafkaAdminClient(bootstrap_servers=on_kafka["kafka"])) as admin:
        for topic in ("assignments", "positions"):
            (answer,) = await admin.describe_configs([ConfigResource(ConfigResourceType.TOPIC, f"{prefix}.{topic}")])
            assert {name: value for name, value, *_ in answer.resources[0][4]}["segment.ms"] == "600000"


async def test_the_probe_asks_only_after_the_daemons_own_topics(tmp_path, on_kafka, prefix, requests):
    async with serving(tmp_path, on_kafka):
        before = len(requests(MetadataRequest))
        probes = await soon(lambda: requests(MetadataRequest)[before:])
    assert all(probe._topics == [f"{prefix}.positions", f"{prefix}.incidents"] for probe in probes)


async def test_a_producer_that_stalls_is_replaced(tmp_path, on_kafka, prefix, monkeypatch, logged):
    stalled, over, send = [], asyncio.Event(), AIOKafkaClient.send

    async def stalling(client, node, request, **options):
        if isinstance(request, ProduceRequest) and request._topics[0][0] == f"{prefix}.assignments" and not stalled:
            stalled.append(request)
            await over.wait()
        return await send(client, node, request, **options)

    monkeypatch.setattr(AIOKafkaClient, "send", stalling)
    monkeypatch.setattr(kafka_topics, "DELIVERY_S", 2)
    async with serving(tmp_path, on_kafka) as daemon, KafkaClient(on_kafka["kafka"], prefix) as client:
        await daemon.post("positions", position("av-1"))
        await soon(lambda: client.held("av-1"))
        over.set()
    assert stalled and "has not confirmed a write in 2 s" in logged()
