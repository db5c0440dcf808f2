import asyncio

from aiokafka import TopicPartition
from aiokafka.client import AIOKafkaClient
from aiokafka.protocol.fetch import FetchRequest

from tests.support.brokers import any_kafka
from tfo_daemon.settings.brokers import BrokerSettings
from tfo_daemon.transports.kafka_topics import EMPTY_FETCH_S, create_topics, make_consumer, started


async def test_an_idle_consumer_does_not_spin_on_a_broker_that_never_waits(tmp_path, monkeypatch):
    fetches, send = [], AIOKafkaClient.send

    async def counted(client, node, request, **options):
        fetches.append(isinstance(request, FetchRequest))
        return await send(client, node, request, **options)

    monkeypatch.setattr(AIOKafkaClient, "send", counted)
    with any_kafka(tmp_path) as kafka:
        settings = BrokerSettings(kafka=kafka.address, kafka_prefix="idle")
        await create_topics(settings)
        async with started(make_consumer(settings.kafka_options())) as consumer:
            began_s = asyncio.get_running_loop().time()
            consumer.assign([TopicPartition("idle.positions", 0)])
            while not any(fetches):
                await consumer.getmany(timeout_ms=500)
            assert sum(fetches) <= 2 + (asyncio.get_running_loop().time() - began_s) / EMPTY_FETCH_S
