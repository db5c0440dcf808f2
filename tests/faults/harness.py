"""Rounds of faults under load: `python -m tests.faults.harness --help`."""

import argparse
import asyncio
import contextlib
import dataclasses
import itertools
import json
import logging
import math
import random
import statistics
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import aiohttp
import aiomqtt
from aiokafka.errors import KafkaError

from tests.faults.checker import Checker, Closure
from tests.faults.fleet import CLOSABLE, SIDE, Vehicle, lon_lat, node_id, way_id
from tests.faults.site import GROUP_FAULTS, SINGLE_FAULTS, Site
from tests.support.clients import KafkaClient, MqttClient, soon

TICK_S = 0.25
REPORT_EVERY_TICKS = 4
NEW_TRIPS_A_REPORT = 0.1
GIVE_UP_S = 120
STALLED_S = 10
BROKER_ERRORS = (aiomqtt.MqttError, KafkaError, OSError)


class Harness:
    """The seed fixes the faults, their victims and their lengths. How they fall among the messages is up to the OS."""

    def __init__(self, site, seed, vehicles):
        self.site, self.checker, self.recoveries = site, Checker(), defaultdict(list)
        self._plan, self._rng = random.Random(seed), random.Random(f"load {seed}")
        names = [(f"{region}-{n}", region) for region in site.regions for n in range(vehicles)]
        self._vehicles = {name: Vehicle(name, region, self._rng, hops=name.endswith("0")) for name, region in names}
        self._clients, self._roaming, self._churning = {}, True, True
        self._unanswered, self._numbers = {}, itertools.count()
        self._ways = {}  # by closure
        self._sent_s = {}  # when each channel last took a message

    async def run(self, faults, note=lambda line: None):
        """Returns the violations."""
        async with aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(3)) as self._http, asyncio.TaskGroup() as tasks:
            jobs = [self._connect("kafka"), self._connect("mqtt"), self._drive(), *map(self._churn, self.site.regions)]
            background = [tasks.create_task(job) for job in jobs]
            await self._all_served()
            await self._raise_alerts()
            for number, fault in enumerate(faults, start=1):
                seconds = await self._round(fault)
                note(f"round {number}: {fault}, {seconds:.1f} s, {len(self.checker.violations)} violations so far")
            for task in background:
                task.cancel()
        return self.checker.verdict()

    async def _round(self, fault):
        victim = await self.site.owner(self._plan.choice(self.site.regions))
        self._roaming = self._churning = True
        await asyncio.sleep(self._plan.uniform(0.5, 1.5))
        started, outage_s = time.monotonic(), self._plan.uniform(0.5, 4)
        async with self.site.suffering(fault, victim, outage_s, self._plan.randrange(3)):
            if fault == "large-closure":
                await self._close_everything()
            elif fault == "map-swap":
                await self._stop_churning()  # A closure on its way would name the ids of either map.
                await self.site.swap_map()
            elif fault == "restore":
                await self._restore(outage_s)
            if fault not in ("kill", "pause", "terminate", "kafka-node"):
                started = time.monotonic()  # Nothing can recover before what went away is back.
            await self._all_served()
            seconds = time.monotonic() - started
            self.checker.recovered(fault, seconds)
            self.recoveries[fault].append(seconds)
            self._roaming = True
        await self._inspect()
        return seconds

    async def _raise_alerts(self):
        """In each region, of a vehicle that is bound for a place off the map."""
        lon, lat = lon_lat((0, 0))
        for region in self.site.regions:
            report = {"vehicle_id": f"{region}-astray", "time": time.time(), "lat": lat, "lon": lon}
            await self._answer(region, "POST", "/v1/positions", report | {"destination": {"lat": 0, "lon": 0}})
            await self._inspect_records(region)

    async def _inspect_records(self, region):
        """The alerts, of which one is then acknowledged, and the leg records."""
        alerts = await self._answer(region, "GET", "/v1/alerts?since=2000-01-01T00:00:00Z")
        self.checker.alerted(region, alerts)
        if name := next((alert["alert_id"] for alert in alerts if not alert["acknowledged_by"]), None):
            self.checker.alerts[region][name] = await self._answer(region, "POST", f"/v1/alerts/{name}/ack")
        legs = await self._answer(region, "GET", "/v1/trips?per=leg")
        self.checker.recorded(region, legs, {(v.name, trip) for v in self._vehicles.values() for trip in v.reached})

    async def _answer(self, *request):
        return (await soon(lambda: self._ask(*request), GIVE_UP_S))[0]

    async def _close_everything(self):
        """Until every vehicle has asked for a new trip, and been told that there is no way."""
        corners = [lon_lat(corner) for corner in ((-1, -1), (SIDE, -1), (SIDE, SIDE), (-1, SIDE), (-1, -1))]
        closure = {"kind": "closure", "geometry": {"type": "Polygon", "coordinates": [corners]}}
        names = {region: f"everything-{next(self._numbers)}" for region in self.site.regions}
        for region, name in names.items():
            self.checker.closures[name] = Closure(region, nodes=None)
            await self._until_answered(region, closure | {"incident_id": name})
        started = time.monotonic()
        await self._all_served()
        self.checker.recovered("large-closure", time.monotonic() - started)
        for region, name in names.items():
            await self._clear(region, name)

    async def _restore(self, age_s):
        """Go back to a backup that was taken under load. As the guide says, later incidents are then sent again."""
        closures = self.checker.closures
        before = {name: dataclasses.replace(closure) for name, closure in closures.items()}
        await self.site.back_up()
        await asyncio.sleep(age_s)
        await self._stop_churning()
        changed = {name: closure for name, closure in closures.items() if closure != before.get(name)}
        for name, closure in changed.items():
            if not closure.cleared:  # It binds until now, and again once it is acknowledged anew.
                closures[f"{name}, until restore {next(self._numbers)}"] = dataclasses.replace(
                    closure, lifted_s=time.time()
                )
                closure.acknowledged_s = math.inf
        await self.site.restore()
        for name, closure in changed.items():
            if closure.cleared:
                closure.cleared = False
                await self._until_answered(closure.region, {"incident_id": name, "status": "cleared"})
            else:
                await self._close(closure.region, name)

    async def _stop_churning(self):
        self._churning = False
        await soon(lambda: not self._unanswered, GIVE_UP_S)

    async def _all_served(self):
        """Give every vehicle a new destination, and wait until each has a route to it."""
        self._roaming = False
        for vehicle in self._vehicles.values():
            vehicle.new_trip()
        with contextlib.suppress(AssertionError):
            await soon(lambda: all(vehicle.is_served for vehicle in self._vehicles.values()), GIVE_UP_S)

    async def _inspect(self):
        """Come to rest, and show the checker what the daemons and the vehicles hold."""
        for region in self.site.regions:
            await self.site.owner(region)
        self._roaming = False
        await self._stop_churning()
        for region in self.site.regions:
            listed = await self._answer(region, "GET", "/v1/incidents")
            self.checker.listed(region, {incident["incident_id"] for incident in listed})
            await self._inspect_records(region)
        # The last routes may still be on their way, so look at the vehicles until nothing is amiss, or time is up.
        trial = Checker()
        trial.closures = self.checker.closures

        def show(checker):
            for v in self._vehicles.values():
                checker.holding(v.region, v.name, v.destination, v.held, v.nodes_ahead)
            found, trial.violations = trial.violations, []
            return not found

        with contextlib.suppress(AssertionError):
            await soon(lambda: show(trial), 30)
        show(self.checker)

    async def _connect(self, channel):
        site = self.site

        def hear(kind, message):
            if kind == "assignments":
                region, _, number = message["vehicle_id"].partition("-")
                self.checker.delivered(channel, region, message)
                if number != "astray":
                    self._vehicles[message["vehicle_id"]].take(message)
            elif kind == "incident-acks":
                self._answered(message)
            elif kind == "dead-letters":
                self.checker.violations.append(f"dead letter: {message}")

        offsets = {}
        while True:
            client = MqttClient(site.mqtt.port, hear)
            if channel == "kafka":
                client = KafkaClient(site.kafka.address, "tfo", hear, offsets, request_timeout_ms=5000)
            try:
                async with client:
                    self._clients[channel] = client
                    self._sent_s[channel] = time.monotonic()
                    # As the daemon does, the fleet connects anew if its producer stalls.
                    while not client.listening.done() and time.monotonic() < self._sent_s[channel] + STALLED_S:
                        await asyncio.wait([client.listening], timeout=1)
                    del self._clients[channel]
                    if client.listening.done():
                        client.listening.result()
            except BROKER_ERRORS:
                await asyncio.sleep(0.3)

    async def _send(self, channel, kind, message, region):
        """Once, as well as it goes. Vehicles report again anyway, and incidents are sent until they are answered."""
        with contextlib.suppress(*BROKER_ERRORS):
            if client := self._clients.get(channel):
                await asyncio.wait_for(client.send(kind, message, region), 1)
                self._sent_s[channel] = time.monotonic()

    async def _ask(self, region, method, path, body=None):
        """The answer, in a list, of whichever daemon serves the region."""
        for daemon in self._rng.sample(self.site.daemons, len(self.site.daemons)):
            with contextlib.suppress(aiohttp.ClientError, TimeoutError):
                async with self._http.request(method, daemon.url + path, params={"region": region}, json=body) as reply:
                    if reply.status not in (404, 503):
                        return [await reply.json()]
        return None

    async def _drive(self):
        """Every other vehicle reports by Kafka, and the rest by MQTT."""
        vehicles = list(self._vehicles.values())
        async with asyncio.TaskGroup() as sending:
            for tick in itertools.count():
                await asyncio.sleep(TICK_S)
                batches = defaultdict(list)
                for n, vehicle in enumerate(vehicles[tick % REPORT_EVERY_TICKS :: REPORT_EVERY_TICKS]):
                    vehicle.drive(TICK_S * REPORT_EVERY_TICKS)
                    has_arrived = vehicle.is_served and vehicle.held["status"] == "arrived"
                    if self._roaming and (has_arrived if vehicle.hops else self._rng.random() < NEW_TRIPS_A_REPORT):
                        vehicle.new_trip()
                    batches[("kafka", "mqtt")[n % 2], vehicle.region].append(vehicle.report())
                for (channel, region), batch in batches.items():
                    sending.create_task(self._send(channel, "positions", batch, region))

    async def _churn(self, region):
        """Close roads and open them again, by every way in."""
        standing = {}
        while True:
            await asyncio.sleep(self._rng.uniform(0, 0.4))
            if not self._churning:
                continue
            if name := standing.pop(road := self._rng.choice(CLOSABLE), None):
                await self._clear(region, name)
            else:
                name = standing[road] = f"closure-{next(self._numbers)}"
                self.checker.closures[name] = Closure(region, frozenset(map(node_id, road)))
                self._ways[name] = way_id(road, self.site.edition)
                await self._close(region, name)

    async def _close(self, region, name):
        await self._until_answered(region, {"incident_id": name, "kind": "closure", "osm_way_ids": [self._ways[name]]})

    async def _clear(self, region, name):
        self.checker.closures[name].lifted_s = time.time()
        await self._until_answered(region, {"incident_id": name, "status": "cleared"})

    async def _until_answered(self, region, message):
        message["updated_at"] = time.time()
        answered = self._unanswered[message["incident_id"]] = asyncio.Event()
        while not answered.is_set():
            if (way := self._rng.choice(("kafka", "mqtt", "http"))) != "http":
                await self._send(way, "incidents", message, region)
            elif reply := await self._ask(region, "POST", "/v1/incidents", message):
                self._answered(reply[0])
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(answered.wait(), 1)

    def _answered(self, ack):
        closure = self.checker.closures.get(ack["incident_id"])  # A message that was not read has no id.
        if ack["result"] == "refused":
            self.checker.violations.append(f"incident refused: {ack}")
        elif ack["result"] == "accepted" and closure.acknowledged_s == math.inf:
            closure.acknowledged_s = time.time()
        elif ack["result"] == "cleared" and not closure.cleared:
            closure.cleared = True
        else:
            return
        self._unanswered.pop(ack["incident_id"], asyncio.Event()).set()


def draw_faults(kinds, rounds, seed):
    """Each kind equally often, in a seeded order."""
    faults = list(itertools.islice(itertools.cycle(kinds), rounds))
    random.Random(seed).shuffle(faults)
    return faults


async def main():
    parser = argparse.ArgumentParser(description="Do faults to real daemons and brokers, and check the guarantees.")
    parser.add_argument("--rounds", type=int, default=50)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--vehicles", type=int, default=200, help="in each region")
    parser.add_argument("--takeover-s", type=float, default=10)
    parser.add_argument("--single", action="store_true", help="one daemon on SQLite, instead of two on Redis")
    parser.add_argument("--faults", help=f"some of {','.join(GROUP_FAULTS)}")
    given = parser.parse_args()
    logging.disable(logging.ERROR)  # The clients complain of every fault.
    kinds = given.faults.split(",") if given.faults else SINGLE_FAULTS if given.single else GROUP_FAULTS
    if unknown := set(kinds) - set(SINGLE_FAULTS if given.single else GROUP_FAULTS):
        parser.error(f"this site has no fault {unknown.pop()}")
    folder = Path(tempfile.mkdtemp(prefix="tfo-faults-"))
    print(f"The logs are in {folder}", file=sys.stderr)
    async with Site(folder, group=not given.single, takeover_s=given.takeover_s).running() as site:
        harness = Harness(site, given.seed, given.vehicles)
        faults = draw_faults(kinds, given.rounds, given.seed)
        violations = await harness.run(faults, lambda line: print(line, file=sys.stderr))
    recoveries = {
        fault: {"rounds": len(times), "median_s": round(statistics.median(times), 1), "worst_s": round(max(times), 1)}
        for fault, times in harness.recoveries.items()
    }
    counts = {"routes": harness.checker.routes_seen, "closures": len(harness.checker.closures)}
    counts |= {name: sum(map(len, getattr(harness.checker, name).values())) for name in ("alerts", "legs")}
    print(json.dumps(counts | {"recovery": recoveries, "violations": violations}, indent=1))
    return bool(violations)


if __name__ == "__main__":
    sys.exit(asyncio.run(main()))
