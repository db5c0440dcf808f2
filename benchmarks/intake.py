"""Positions through a Kafka-protocol broker into the real daemon: decoded, matched and applied, with none shed."""

import asyncio
import time
from collections.abc import Iterator

from aiokafka import AIOKafkaProducer

from benchmarks.common import Bench, Row
from benchmarks.daemons import metric, prague_daemon
from benchmarks.steady import RAMP_S, steady_fleet, steady_trips
from tests.support.brokers import any_kafka
from tests.support.processes import Daemon
from tfo_daemon.client import Client
from tfo_daemon.protocol.messages import encode
from tfo_daemon.transports.kafka_group import home
from tfo_simulators.driving import drive
from tfo_simulators.links import HttpLink

VEHICLES, SECONDS = 25_000, 20  # each reports once a second, and a cycle runs for every ten reports
TOPIC = "tfo.positions"
REGION = "default"


async def _rate(address: str, daemon: Daemon, records: list[bytes], count: int) -> float:
    """The batches are made beforehand, so that the producer takes little of the daemon's time."""
    async with AIOKafkaProducer(bootstrap_servers=address, max_batch_size=500_000) as producer:
        partition = home(REGION, len(await producer.partitions_for(TOPIC)))
        batches = [producer.create_batch()]
        for record in records:
            while not batches[-1].append(key=REGION.encode(), value=record, timestamp=None):
                batches.append(producer.create_batch())
        goal = metric(daemon, "tfo_positions_total") + count
        started = time.perf_counter()
        for batch in batches:
            await (await producer.send_batch(batch, TOPIC, partition=partition))
        while metric(daemon, "tfo_positions_total") < goal:
            if metric(daemon, "tfo_messages_shed_total"):
                raise SystemExit("the daemon shed positions")
            await asyncio.sleep(0.2)
        return count / (time.perf_counter() - started)


def run(bench: Bench) -> Iterator[Row]:
    network = bench.prague()
    fleet = steady_fleet(network, steady_trips(network, VEHICLES, 200), time.time() // 10 * 10, report_every_s=1)
    keep_all = "--clock=fleet", "--shed-after-s=600", "--max-waiting=1000000"
    with any_kafka(bench.out) as kafka, prague_daemon(bench, f"--kafka={kafka.address}", *keep_all) as daemon:
        link = HttpLink(Client(daemon.url), in_step=True)
        for size in (500, 1):
            drive(fleet, link, fleet.elapsed_s + (RAMP_S + 10 if size > 1 else 5))
            positions = [position for _ in range(SECONDS) for position in fleet.step()]
            starts = range(0, len(positions), size)
            records = [encode(positions[at : at + size] if size > 1 else positions[at]) for at in starts]
            rate = asyncio.run(_rate(kafka.address, daemon, records, len(positions)))
            yield Row(f"Positions through Kafka, {size} a record", rate, "a second")
