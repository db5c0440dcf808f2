"""A fleet coordinator's side of TFO, over Kafka: `python fleet_coordinator.py HOST:PORT [TOPIC_PREFIX]`.

It passes on the positions that it reads from standard input, one JSON object a line, and prints each new route.
"""

import asyncio
import json
import sys

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer

REGION = b"default"


async def follow(consumer: AIOKafkaConsumer) -> None:
    versions: dict[str, int] = {}
    async for record in consumer:
        vehicle_id = record.key.decode()
        if not record.value:  # The vehicle fell silent, and TFO has forgotten it.
            versions.pop(vehicle_id, None)
            continue
        route = json.loads(record.value)
        if route["version"] > versions.get(vehicle_id, 0):  # Delivery is at least once: skip what is not newer.
            versions[vehicle_id] = route["version"]
            # This is where route["geometry"] would go to the vehicle.
            print(f"{vehicle_id}: {route['status']} ({route['reason']}), {route['distance_m']} m", flush=True)


async def main(servers: str, prefix: str = "tfo") -> None:
    # The topic is compacted, so reading it from the start gives every vehicle's present route.
    consumer = AIOKafkaConsumer(f"{prefix}.assignments", bootstrap_servers=servers, auto_offset_reset="earliest")
    async with consumer, AIOKafkaProducer(bootstrap_servers=servers) as producer, asyncio.TaskGroup() as tasks:
        following = tasks.create_task(follow(consumer))
        while position := await asyncio.to_thread(sys.stdin.buffer.readline):
            await producer.send(f"{prefix}.positions", position, key=REGION)
        await asyncio.sleep(2)  # The last routes are still on their way.
        following.cancel()


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    asyncio.run(main(*sys.argv[1:]))
