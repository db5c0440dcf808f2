"""The processes under test, and the faults that can be done to them."""

import asyncio
import contextlib
import signal

from tests.faults.fleet import write_map
from tests.support.brokers import Noida, RedisServer, Tansu
from tests.support.clients import soon
from tests.support.processes import Daemon, Mosquitto

GROUP_FAULTS = ("kill", "pause", "short-pause", "terminate", "kafka", "mqtt", "redis", "redis-pause", "redis-and-kill")
SINGLE_FAULTS = ("kill", "short-pause", "kafka", "mqtt")


class Site:
    """A *group* is two daemons that share two regions through Tansu and Redis; else one daemon on SQLite and noida-db.

    Both also speak MQTT. Restarting Tansu or Mosquitto loses all that it held.
    """

    def __init__(self, folder, *, group, takeover_s):
        self.regions = ["north", "south"] if group else ["north"]
        self.kafka, self.mqtt = (Tansu if group else Noida)(folder), Mosquitto(folder)
        self.redis = RedisServer(folder) if group else None
        self.kafka_offsets = {}  # the fleet's own, which it must forget when Kafka does
        self.kafka_restarted = asyncio.Event()
        town = write_map(folder / "grid.osm")
        flags = ["--regions", ",".join(f"{region}={town}" for region in self.regions), "--cycle-s", 2, "--budget-s", 1]
        flags += ["--kafka", self.kafka.address, "--kafka-partitions", 2, "--mqtt", self.mqtt.url]
        flags += ["--redis", self.redis.url, "--takeover-s", takeover_s] if group else []
        self.daemons = [Daemon(folder, *flags) for _ in range(1 + group)]

    @contextlib.asynccontextmanager
    async def running(self):
        with contextlib.ExitStack() as stack:
            for server in filter(None, (self.kafka, self.mqtt, self.redis, *self.daemons)):
                await asyncio.to_thread(stack.enter_context, server)
            yield self

    async def owner(self, region):
        """The daemon that serves the region, once all are ready and only one does."""

        def ask():
            answers = [daemon.request("GET", "/readyz").json() for daemon in self.daemons]
            owners = [daemon for daemon, said in zip(self.daemons, answers, strict=True) if region in said["regions"]]
            return all(said["ready"] for said in answers) and len(owners) == 1 and owners[0]

        return await soon(lambda: asyncio.to_thread(ask), 120)

    @contextlib.asynccontextmanager
    async def suffering(self, fault, victim, outage_s):
        """Do the harm. In the block, the site has all that it needs to recover; a lost daemon returns only after it."""
        if fault in ("kafka", "mqtt"):
            broker = getattr(self, fault)
            await asyncio.to_thread(broker.stop, signal.SIGTERM if isinstance(broker, Noida) else signal.SIGKILL)
            await asyncio.sleep(outage_s)
            await asyncio.to_thread(broker.start)
            if isinstance(broker, Tansu):
                self.kafka_restarted.set()
        elif fault in ("redis", "redis-and-kill"):
            self.redis.stop(signal.SIGKILL)
            await asyncio.sleep(outage_s)
            if fault == "redis-and-kill":  # It dies with routes published that Redis never saw.
                victim.stop(signal.SIGKILL)
            await asyncio.to_thread(self.redis.start)
        elif fault in ("short-pause", "redis-pause"):
            process = (victim if fault == "short-pause" else self.redis).process
            process.send_signal(signal.SIGSTOP)
            await asyncio.sleep(outage_s)
            process.send_signal(signal.SIGCONT)
        elif fault == "pause":
            victim.process.send_signal(signal.SIGSTOP)
        else:
            await asyncio.to_thread(victim.stop, signal.SIGKILL if fault == "kill" else signal.SIGTERM)
            if len(self.daemons) == 1:
                await asyncio.to_thread(victim.start)
        yield
        victim.process.send_signal(signal.SIGCONT)
        if victim.process.poll() is not None:
            assert fault in ("kill", "terminate", "redis-and-kill"), f"a daemon died by itself: see {victim.log}"
            await asyncio.to_thread(victim.start)
