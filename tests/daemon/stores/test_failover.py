"""Redis's primary changes under a running daemon."""

import asyncio
import contextlib
import signal

import pytest
from redis import Redis

from tests.daemon.inside import serving
from tests.daemon.town import closure, position
from tests.support.brokers import RedisServer, Sentinel
from tests.support.clients import soon
from tests.support.processes import free_port
from tests.support.tls import pipe

pytestmark = pytest.mark.xdist_group("brokers")


@pytest.fixture
def pair(tmp_path):
    with RedisServer(tmp_path) as primary, RedisServer(tmp_path) as replica:
        replica.follow(primary)
        yield primary, replica


async def acknowledged(daemon, name):
    async def is_taken():
        return (await daemon.post("incidents", closure(name))).status == 200

    await soon(is_taken)


async def test_sentinel_leads_the_daemon_to_the_new_primary_and_nothing_is_lost(tmp_path, pair):
    primary, replica = pair
    with Sentinel(tmp_path, primary, "requirepass sesame") as sentinel:
        url = f"redis+sentinel://127.0.0.1:{free_port()},{sentinel.address}/main/1"  # The first is away.
        brokers = {"redis": url, "redis_sentinel_password": "sesame"}
        async with serving(tmp_path, brokers) as daemon:
            await acknowledged(daemon, "before")
            await daemon.post("positions", position("av-1"))
            await soon(lambda: "+slave" in sentinel.log.read_text())
            primary.stop(signal.SIGKILL)
            await acknowledged(daemon, "after")
            held = await daemon.held("av-1")
        async with serving(tmp_path, {"redis": f"{replica.url}/1"}) as daemon:
            assert sorted(await daemon.incidents()) == ["after", "before"] and await daemon.held("av-1") == held


async def test_when_an_address_moves_to_a_replica_that_lagged_the_daemon_follows_and_fills_it(tmp_path, pair):
    primary, replica = pair
    behind_the_address = [primary]

    async def forward(reader, writer):
        from_server, to_server = await asyncio.open_connection("127.0.0.1", behind_the_address[0].port)
        with contextlib.suppress(OSError):
            await asyncio.gather(pipe(reader, to_server), pipe(from_server, writer))

    port = free_port()
    with contextlib.closing(await asyncio.start_server(forward, "127.0.0.1", port)):
        async with serving(tmp_path, {"redis": f"redis://127.0.0.1:{port}"}) as daemon:
            with Redis(port=replica.port) as promoted, Redis(port=primary.port) as demoted:
                promoted.replicaof("NO", "ONE")
                await acknowledged(daemon, "never-replicated")
                behind_the_address[0] = replica
                demoted.replicaof("127.0.0.1", replica.port)
            await acknowledged(daemon, "after")
    async with serving(tmp_path, {"redis": replica.url}) as daemon:
        assert sorted(await daemon.incidents()) == ["after", "never-replicated"]


async def test_a_sentinel_that_refuses_says_why(tmp_path, redis, logged):
    with Sentinel(tmp_path, redis, "requirepass sesame") as sentinel:
        async with serving(tmp_path, {"redis": f"redis+sentinel://{sentinel.address}/main"}, ready=False):
            await soon(lambda: "authenticat" in logged().lower())
