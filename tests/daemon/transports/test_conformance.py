"""What every transport must do. One real daemon speaks all three at once, with its state in Redis."""

import asyncio
import contextlib
import json
import sys
import time
import uuid
from pathlib import Path
from types import SimpleNamespace

import msgspec
import pytest
from aiokafka import AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.partitioner import DefaultPartitioner
from click.testing import CliRunner

from tests.daemon.town import DETOUR, DIRECT, SOUTHWARD, TOWN, clearing, closure, letters, position
from tests.support.brokers import RedisServer
from tests.support.clients import HttpClient, KafkaClient, MqttClient, soon
from tests.support.processes import Daemon, Mosquitto, eventually
from tfo_cli.main import tfo
from tfo_daemon.protocol.messages import Position
from tfo_daemon.settings.brokers import BrokerAccess
from tfo_daemon.transports import catalogue
from tfo_simulators.broker_links import KafkaLink, MqttLink

pytestmark = pytest.mark.xdist_group("brokers")

TRANSPORTS = ("http", *catalogue.TRANSPORTS)
PREFIX = f"all-{uuid.uuid4().hex[:8]}"


@pytest.fixture(scope="module")
def site(tmp_path_factory, shared_kafka):
    kafka = shared_kafka.revive()
    folder = tmp_path_factory.mktemp("site")
    with Mosquitto(folder) as mqtt, RedisServer(folder) as redis:
        to_kafka = ["--kafka", kafka.address, "--kafka-prefix", PREFIX]
        flags = ["--mqtt", mqtt.url, "--redis", redis.url, "--kafka-group", PREFIX, "--kafka-partitions", 3]
        flags += ["--solvers", "shortest"]  # All these vehicles stand on one spot, and must not be spread out.
        with Daemon(folder, "--map", TOWN.path, *to_kafka, *flags) as daemon:
            yield SimpleNamespace(
                daemon=daemon,
                kafka=kafka,
                flags={"http": ["--url", daemon.url], "mqtt": ["--mqtt", mqtt.url], "kafka": to_kafka},
                connect={
                    "http": lambda: HttpClient(daemon.url),
                    "mqtt": lambda: MqttClient(mqtt.port),
                    "kafka": lambda: KafkaClient(kafka.address, PREFIX),
                },
            )


@pytest.fixture
def name(site):
    """An id for the test's vehicle and its incident, which is cleared afterwards."""
    yield (fresh := uuid.uuid4().hex[:8])
    site.daemon.request("DELETE", f"/v1/incidents/{fresh}")


@pytest.fixture(params=TRANSPORTS)
async def client(request, site):
    async with site.connect[request.param]() as connected:
        yield connected


async def routed(client, vehicle_id, route):
    await soon(lambda: letters(client.held(vehicle_id)) == route)
    return client.held(vehicle_id)


async def test_a_vehicle_is_routed_and_a_closure_is_acknowledged_and_avoided(client, name):
    await client.send("positions", position(name))
    first = await routed(client, name, DIRECT)
    await client.send("incidents", closure(name))
    (ack,) = await soon(lambda: client.acks(name))
    second = await routed(client, name, DETOUR)
    assert (ack["result"], ack["edges_matched"]) == ("accepted", 2)
    assert (first["reason"], second["reason"]) == ("new_trip", "closure") and second["version"] > first["version"]


async def test_a_trip_with_stops_is_cancelled_by_a_report_or_by_an_operator(client, site, name):
    stops = [position(name, to=spot)["destination"] for spot in "59"]
    ids = f"{name}-itself", f"{name}-operator"
    await client.send("positions", [position(vehicle_id, to=None, stops=stops) for vehicle_id in ids])
    await soon(lambda: all(len((client.held(vehicle_id) or {}).get("legs", ())) == 2 for vehicle_id in ids))
    await client.send("positions", position(ids[0], to=None, cancel_trip=True))
    assert site.daemon.request("DELETE", f"/v1/assignments/{ids[1]}").ok
    await soon(lambda: all(client.held(vehicle_id)["status"] == "cancelled" for vehicle_id in ids))
    assert [client.held(vehicle_id)["geometry"] for vehicle_id in ids] == [None, None]


@pytest.mark.parametrize("transport", TRANSPORTS)
async def test_live_states_and_alerts_are_streamed_without_routes(site, name, transport):
    def newest(topic):
        return ([{}] + [each for each in client.heard[topic] if each["vehicle_id"] == name])[-1]

    async with site.connect[transport]().hearing("vehicles", "alerts") as client:
        stop = position(name)["destination"] | {"id": "door", "arrive_by": time.time() + 5}
        await client.send("positions", position(name, to=None, stops=[stop], trip_id="ride"))
        state, alert = await soon(lambda: newest("vehicles")), await soon(lambda: newest("alerts"))
        assert (state["state"], state["trip_id"], state["legs"][0]["stop_id"]) == ("driving", "ride", "door")
        assert alert["kind"] == "late" and "geometry" not in state and not client.heard["assignments"]
        assert site.daemon.request("POST", f"/v1/alerts/{alert['alert_id']}/ack").ok
        await soon(lambda: newest("alerts")["acknowledged_by"])
        await client.send("positions", position(name, to=None, cancel_trip=True))
        await soon(lambda: newest("alerts")["ended_at"] and newest("vehicles")["state"] == "idle")


async def test_duplicates_and_reordering_change_nothing(client, site, name):
    early, late, now = position(name, to="9"), position(name, to="5", time=time.time() + 1), time.time()
    for message in (late, early, late, [early, late], position(f"{name}-last")):
        await client.send("positions", message)
    await routed(client, f"{name}-last", DIRECT)
    await routed(client, name, SOUTHWARD)
    assert site.daemon.request("GET", f"/v1/assignments/{name}").json() == client.assignments(name)[0]

    closed, cleared = closure(name, updated_at=now), clearing(name, updated_at=now + 1)
    for message in (cleared, closed, cleared, closed):
        await client.send("incidents", message)
    await soon(lambda: len(client.acks(name)) == 4)
    assert [ack["result"] for ack in client.acks(name)] == ["cleared", "stale", "cleared", "stale"]
    assert site.daemon.request("GET", "/v1/incidents").json() == []


@pytest.mark.parametrize("kind", ["positions", "incidents"])
async def test_an_unreadable_message_is_a_dead_letter_with_its_reason_and_spoils_no_other(client, name, kind):
    good = position(name) if kind == "positions" else closure(name)
    bad = {b"{" + name.encode(): "malformed", b"\xff" + name.encode(): "malformed"}
    bad[json.dumps(good | {"lat": 91, "kind": "flood"}).encode()] = "$.lat" if kind == "positions" else "$.kind"
    bad[json.dumps(good | {"region": "atlantis"}).encode()] = "atlantis"
    await asyncio.gather(*(client.send(kind, payload) for payload in (*bad, good)))

    def errors():
        return [letter["error"] for letter in client.heard["dead-letters"] if name in letter.get("payload", name)]

    await soon(lambda: (client.held(name) or client.acks(name)) and len(errors()) == len(bad))
    assert all(any(reason in error for error in errors()) for reason in bad.values())


async def test_a_batch_keeps_its_good_items(client, name):
    await client.send("positions", [position(f"{name}-1"), position(name, lon=181), position(f"{name}-2")])
    await soon(lambda: client.held(f"{name}-1") and client.held(f"{name}-2"))
    await soon(lambda: any("$.lon" in letter["error"] for letter in client.heard["dead-letters"]))
    assert not client.held(name)


@pytest.mark.parametrize("transport", TRANSPORTS)
async def test_a_client_that_comes_late_finds_the_route_whatever_the_id(site, transport, name):
    awkward = f"{name}/+#é %"
    site.daemon.request("POST", "/v1/positions", json=position(awkward))
    async with site.connect[transport]() as late:
        await routed(late, awkward, DIRECT)


@pytest.mark.parametrize(("positions", "incidents"), [("kafka", "http"), ("mqtt", "kafka"), ("http", "mqtt")])
async def test_transports_mix(site, name, positions, incidents):
    async with contextlib.AsyncExitStack() as stack:
        clients = {transport: await stack.enter_async_context(site.connect[transport]()) for transport in TRANSPORTS}
        await clients[positions].send("positions", position(name))
        await routed(clients[incidents], name, DIRECT)
        await clients[incidents].send("incidents", closure(name))
        first, *others = [await routed(client, name, DETOUR) for client in clients.values()]
    assert others == [first, first]


async def test_kafka_topics_are_created_and_assignments_are_keyed_and_compacted(site, name):
    async with site.connect["kafka"]() as client:
        await client.send("positions", position(name))
        await routed(client, name, DIRECT)
    (record,) = [record for record in client.records if record.key == name.encode()]
    assert record.topic == f"{PREFIX}.assignments" and list(record.headers) == [("region", b"default")]
    admin = AIOKafkaAdminClient(bootstrap_servers=site.kafka.address)
    await admin.start()
    topics = {topic.removeprefix(f"{PREFIX}.") for topic in await admin.list_topics() if topic.startswith(PREFIX)}
    (described,) = await admin.describe_configs([ConfigResource(ConfigResourceType.TOPIC, record.topic)])
    await admin.close()
    optional = {"trips", "vehicles", "alerts"}
    assert topics == {"positions", "incidents", "assignments", "incident-acks", "dead-letters", *optional}
    assert ("cleanup.policy", "compact") in [tuple(entry[:2]) for entry in described.resources[0][4]]


async def test_kafka_takes_a_record_without_a_key_or_in_another_partition_but_not_one_of_an_unknown_region(site, name):
    elsewhere = (DefaultPartitioner()(b"default", [0, 1, 2], [0, 1, 2]) + 1) % 3
    async with site.connect["kafka"]() as client:
        await client.send("positions", position(f"{name}-keyless"), region=None)
        payload = json.dumps(position(f"{name}-astray")).encode()
        await client.producer.send_and_wait(f"{PREFIX}.positions", payload, b"default", elsewhere)
        await client.send("positions", position(name), region="atlantis")
        await soon(lambda: client.held(f"{name}-keyless") and client.held(f"{name}-astray"))
        (letter,) = await soon(lambda: [each for each in client.heard["dead-letters"] if name in each["payload"]])
    assert "key must be a region" in letter["error"] and not client.held(name)


@pytest.mark.parametrize("codec", ["gzip", "snappy", "lz4", "zstd"])
async def test_kafka_takes_compressed_records(site, name, codec):
    async with AIOKafkaProducer(bootstrap_servers=site.kafka.address, compression_type=codec) as producer:
        await producer.send(f"{PREFIX}.positions", json.dumps([position(name)] * 20).encode(), b"default")
    await soon(lambda: site.daemon.request("GET", f"/v1/assignments/{name}").ok)


async def test_the_example_client_keeps_the_newest_route_of_each_vehicle(site, name):
    example = Path(__file__).parents[3] / "examples" / "fleet_coordinator.py"
    pipes = {"stdin": asyncio.subprocess.PIPE, "stdout": asyncio.subprocess.PIPE}
    process = await asyncio.create_subprocess_exec(sys.executable, example, site.kafka.address, PREFIX, **pipes)

    async def next_line():
        while not (line := (await process.stdout.readline()).decode()).startswith(name):
            assert line, "the example has ended"
        return line

    try:
        async with asyncio.timeout(60):
            process.stdin.write(json.dumps(position(name)).encode() + b"\n")
            assert "new_trip" in await next_line()
            site.daemon.request("POST", "/v1/incidents", json=closure(name))
            assert "closure" in await next_line()
            process.stdin.close()
            assert await process.wait() == 0
    finally:
        with contextlib.suppress(ProcessLookupError):
            process.kill()


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_the_simulator_replays_a_recording_over_any_transport(site, transport, name, tmp_path):
    moments = [{"time": 1000 + n / 2, "positions": [], "incidents": []} for n in range(11)]  # 5 s for an answer
    moments[0]["positions"] = [position(name, time=1000)]
    lines = [{"format": "tfo-recording", "version": 1}, *moments]
    (recording := tmp_path / "fleet.jsonl").write_text("".join(json.dumps(line) + "\n" for line in lines))
    run = CliRunner().invoke(tfo, ["simulate", *site.flags[transport], "--replay", str(recording), "--json"])
    assert run.exit_code == 0 and json.loads(run.stdout)["assignments"] >= 1, run.output
    assert letters(site.daemon.request("GET", f"/v1/assignments/{name}").json()) == DIRECT


@pytest.mark.parametrize("kind", [MqttLink, KafkaLink])
def test_a_simulated_fleet_hears_its_routes_through_a_broker(site, kind, name):
    access = BrokerAccess(mqtt=site.flags["mqtt"][1], kafka=site.kafka.address, kafka_prefix=PREFIX)
    with contextlib.closing(kind(access, "default")) as link:
        reports = [msgspec.convert(position(name), Position)]
        (heard,) = eventually(lambda: [a for a in link.exchange(0, reports, []) if a.vehicle_id == name])
    assert TOWN.letters(heard.osm_node_ids) == DIRECT
