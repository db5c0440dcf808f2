"""A message that ends the daemon twice is set aside."""

import asyncio
import contextlib
import re
import subprocess

import pytest

from tests.daemon.hanging import FaultyDaemon
from tests.daemon.inside import serving
from tests.daemon.town import DETOUR, closure, letters, position
from tests.support.clients import soon
from tfo_daemon.runtime.assignment_log import AssignmentLog
from tfo_daemon.runtime.committer import Committer
from tfo_daemon.runtime.intake.poison_messages import PoisonDetector
from tfo_daemon.stores.sqlite import SqliteStore
from tfo_daemon.telemetry.health import Health
from tfo_daemon.telemetry.metrics import Metrics

pytestmark = pytest.mark.xdist_group("brokers")


@pytest.mark.parametrize(
    ("broker", "kind", "poison"),
    [("kafka", "positions", position("crash")), ("mqtt", "incidents", closure("hang"))],
    ids=["crash", "hang"],
    indirect=["broker"],
)
async def test_a_message_that_ends_the_daemon_twice_is_a_dead_letter_and_the_rest_are_taken(
    tmp_path, broker, kind, poison
):
    async with serving(tmp_path, broker.settings):
        pass  # The broker now keeps messages for the daemon.
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in broker.settings.items()]
    daemon = FaultyDaemon(tmp_path, *flags, "--stall-s", 2)
    async with broker.client() as client:
        await client.send("incidents", closure("works"))
        await client.send("positions", position("before"))
        await client.send(kind, poison)
        await client.send("positions", position("after"))
        for _ in range(2):
            ended = await asyncio.to_thread(subprocess.run, daemon.command, env=daemon.environment, timeout=240)
            assert ended.returncode != 0
        with daemon:
            await soon(lambda: all(letters(client.held(name)) == DETOUR for name in ("before", "after")))
            letter, *_ = await soon(lambda: client.heard["dead-letters"])
            assert "twice" in letter["error"] and re.search('"(crash|hang)"', letter["payload"])
            assert 'tfo_poison_messages_total{region="default"} 1.0' in daemon.request("GET", "/metrics").text


class Crash(Exception):
    pass


async def run(path, payloads, poison):
    """One life of a daemon that reads these, and dies at the poison. Returns what it set aside."""
    health = Health(Metrics())
    committer = Committer("north", SqliteStore(path), AssignmentLog(), health, 10)
    probation = PoisonDetector("north", committer, health)
    probation.begin(await committer.load())
    await committer.start()

    async def read(some):
        if poison in some:
            probation.stop()
            raise Crash

    aside = list(filter(probation.is_poison, payloads))
    rest = [payload for payload in payloads if payload not in aside]
    with contextlib.suppress(Crash):
        for group in () if probation.after_clean_stop else probation.groups(rest):
            await probation.attempt(rest[group], lambda group=group: read(rest[group]))
        await read(rest)
        probation.end()
    await committer.close()
    return aside


async def test_in_a_long_batch_only_the_poison_is_set_aside_and_a_clean_stop_forgets_it(tmp_path):
    payloads = [b"%d" % n for n in range(100)]
    set_aside = [await run(tmp_path / "state", payloads, b"40") for _ in range(5)]
    assert set_aside == [[], [], [], [b"40"], []]
