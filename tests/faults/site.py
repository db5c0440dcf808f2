"""The processes under test, and the faults that can be done to them."""

import asyncio
import contextlib
import signal

from tests.faults.fleet import write_map
from tests.support.brokers import Kafka, KafkaCluster, RedisServer, Sentinel
from tests.support.clients import soon
from tests.support.processes import Daemon, Mosquitto, tfo

SINGLE_FAULTS = ("kill", "short-pause", "kafka", "mqtt", "large-closure", "map-swap", "restore")
GROUP_FAULTS = (
    *SINGLE_FAULTS,
    "pause",
    "terminate",
    "kafka-node",
    "redis",
    "redis-pause",
    "redis-failover",
    "redis-and-kill",
)
FAILOVER_AFTER_S = 6  # longer than the outages that Redis is to come back from


class Site:
    """One daemon on SQLite and one Kafka node, or a *group*.

    That is two daemons that share two regions, through three Kafka nodes and a Redis with a replica and a Sentinel.
    Both also speak MQTT. Restarting Mosquitto loses all that it held.
    """

    def __init__(self, folder, *, group, takeover_s):
        self.regions = ["north", "south"] if group else ["north"]
        self.kafka, self.mqtt = (KafkaCluster if group else Kafka)(folder), Mosquitto(folder)
        self.edition, self._folder = 0, folder
        self._store = ["--state-dir", folder / "state"]
        self._map = write_map(folder / "grid.osm", self.edition)
        flags = ["--regions", ",".join(f"{region}={self._map}" for region in self.regions)]
        flags += ["--cycle-s", 2, "--budget-s", 1]
        flags += ["--kafka", self.kafka.address, "--kafka-partitions", 2, "--mqtt", self.mqtt.url]
        self.redis = self._replica = self._sentinel = None
        if group:
            self.redis, self._replica = RedisServer(folder), RedisServer(folder)
            self._sentinel = Sentinel(folder, self.redis, down_after_s=FAILOVER_AFTER_S)
            self._store = ["--redis", f"redis+sentinel://{self._sentinel.address}/main"]
            flags += [*self._store, "--takeover-s", takeover_s]
        self.daemons = [Daemon(folder, *flags) for _ in range(1 + group)]

    @contextlib.asynccontextmanager
    async def running(self):
        with contextlib.ExitStack() as stack:
            for server in filter(
                None, (self.kafka, self.mqtt, self.redis, self._replica, self._sentinel, *self.daemons)
            ):
                await asyncio.to_thread(stack.enter_context, server)
                if server is self._replica:
                    await asyncio.to_thread(server.follow, self.redis)
            yield self

    async def swap_map(self):
        self.edition += 1
        write_map(self._map, self.edition)
        for daemon in self.daemons:
            answer = await asyncio.to_thread(daemon.request, "POST", "/v1/map/reload")
            assert answer.ok, answer.text

    async def back_up(self):
        for region in self.regions:
            await self._command(
                "backup", f"{region}.backup", "--region", region, "--url", (await self.owner(region)).url
            )

    async def restore(self):
        """Stop the daemons, put the backups in the place of their state, and start them."""
        await asyncio.gather(*(asyncio.to_thread(daemon.stop) for daemon in self.daemons))
        for region in self.regions:
            await self._command("restore", f"{region}.backup", *self._store)
        await asyncio.gather(*(asyncio.to_thread(daemon.start) for daemon in self.daemons))

    async def _command(self, *arguments):
        done = await asyncio.to_thread(tfo, *arguments, cwd=self._folder)
        assert done.returncode == 0, done.stderr

    async def owner(self, region):
        """The daemon that serves the region, once all are ready and only one does."""

        def ask():
            answers = [daemon.request("GET", "/readyz").json() for daemon in self.daemons]
            owners = [daemon for daemon, said in zip(self.daemons, answers, strict=True) if region in said["regions"]]
            return all(said["ready"] for said in answers) and len(owners) == 1 and owners[0]

        return await soon(lambda: asyncio.to_thread(ask), 120)

    @contextlib.asynccontextmanager
    async def suffering(self, fault, victim, outage_s, node):
        """Do the harm. In the block, the site has all that it needs to recover; what else was lost returns after it.

        `victim` is a daemon, and `node` the number of a Kafka node.
        """
        if fault in ("kafka", "mqtt"):
            broker = getattr(self, fault)
            await asyncio.to_thread(broker.stop, signal.SIGKILL)
            await asyncio.sleep(outage_s)
            await asyncio.to_thread(broker.start)
        elif fault == "kafka-node":
            self.kafka.nodes[node].stop(signal.SIGKILL)
        elif fault == "redis-failover":
            await soon(self._sentinel.could_fail_over)
            self.redis.stop(signal.SIGKILL)
            await soon(lambda: self._sentinel.primary_port() == self._replica.port)
            self.redis, self._replica = self._replica, self.redis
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
        elif fault in ("kill", "terminate"):
            await asyncio.to_thread(victim.stop, signal.SIGKILL if fault == "kill" else signal.SIGTERM)
            if len(self.daemons) == 1:
                await asyncio.to_thread(victim.start)
        yield
        if fault == "kafka-node":
            await asyncio.to_thread(self.kafka.start)
        elif fault == "redis-failover":
            await asyncio.to_thread(lambda: self._replica.start().follow(self.redis))
        victim.process.send_signal(signal.SIGCONT)
        if victim.process.poll() is not None:
            assert fault in ("kill", "terminate", "redis-and-kill"), f"a daemon died by itself: see {victim.log}"
            await asyncio.to_thread(victim.start)
