"""Daemons that share regions. Takeover after `kill -9` and after a pause is in tests/faults."""

import asyncio
import contextlib
from collections import Counter

import pytest
from aiokafka.partitioner import DefaultPartitioner
from hypothesis import given
from hypothesis import strategies as st

from tests.daemon.inside import serving
from tests.daemon.stores.test_conformance import shared
from tests.daemon.town import DETOUR, closure, letters, position
from tests.support.clients import KafkaClient, soon
from tfo_daemon.runtime import committer
from tfo_daemon.runtime.assignment_log import AssignmentLog
from tfo_daemon.runtime.committer import Committer
from tfo_daemon.runtime.intake.poison_messages import PoisonDetector
from tfo_daemon.stores.base import Commit, Deposed
from tfo_daemon.telemetry.health import Health
from tfo_daemon.telemetry.metrics import Metrics
from tfo_daemon.transports.kafka_group import home, share

pytestmark = pytest.mark.xdist_group("brokers")


async def test_with_one_region_a_second_daemon_stands_by_and_takes_over_unchanged(tmp_path, on_kafka, prefix, redis):
    brokers = on_kafka | {"redis": redis.url}
    async with contextlib.AsyncExitStack() as leaving:
        owner = await leaving.enter_async_context(serving(tmp_path, brokers))
        await owner.post("incidents", closure("crash"))
        await owner.post("positions", position("av-1"))
        before = await owner.held("av-1")
        async with serving(tmp_path, brokers) as standby, KafkaClient(on_kafka["kafka"], prefix) as client:
            assert (await standby.readiness())["regions"] == [] and await owner.held("av-1") == before
            assert (await standby.ask("GET", "/readyz?region=default")).status == 503
            assert (await standby.post("positions", position("av-2"))).status == 503
            await leaving.aclose()
            await client.send("positions", position("av-2"))
            await soon(lambda: letters(client.held("av-2")) == DETOUR)
            assert await standby.held("av-1") == before


async def test_two_daemons_share_four_regions_and_each_gets_all_of_its_own(tmp_path, on_kafka, prefix, redis):
    brokers = on_kafka | {"redis": redis.url, "kafka_partitions": 12}
    regions = ("north", "south", "east", "west")
    async with (
        serving(tmp_path, brokers, regions=regions) as first,
        serving(tmp_path, brokers, regions=regions) as second,
        KafkaClient(on_kafka["kafka"], prefix) as client,
    ):
        shares = {daemon: (await daemon.readiness())["regions"] for daemon in (second, first)}
        assert sorted(shares[first] + shares[second]) == sorted(regions) and len(shares[first]) == 2
        for daemon, region in [(owner, name) for owner, names in shares.items() for name in names]:
            await client.send("incidents", closure(f"in-{region}"), region)
            await client.send("positions", position(f"{region}-1"), region)
            await soon(lambda region=region: letters(client.held(f"{region}-1")) == DETOUR)
            listed = (await daemon.ask("GET", f"/v1/incidents?region={region}")).body
            assert [incident["incident_id"] for incident in listed] == [f"in-{region}"]


async def test_a_former_owner_that_wakes_posts_nothing_and_the_new_one_repeats_its_word(redis, monkeypatch):
    monkeypatch.setattr(committer, "OWNERSHIP_S", 1.5)
    boards, stores, asleep = (AssignmentLog(), AssignmentLog()), (shared(redis.url), shared(redis.url)), asyncio.Lock()
    former, owner = (
        Committer("north", store, assignment_log, Health(Metrics()), 10, lambda: asyncio.sleep(0, False))
        for store, assignment_log in zip(stores, boards, strict=True)
    )
    save = stores[0].save

    async def save_when_awake(commit):
        async with asleep:
            await save(commit)

    stores[0].save = save_when_awake
    await former.load()
    await former.start()
    async with asleep:
        await owner.load()
        await owner.start()
        owner.add(Commit({"av-1": b"new"}))
        await owner.posted()
        sequence = boards[1].sequence
        former.add(Commit({"av-1": b"stale"}))
        may_publish = asyncio.ensure_future(former.ownership())
    for waiting in (may_publish, former.deposition()):
        with pytest.raises(Deposed):
            await waiting
    assert boards[0].get("av-1") is None
    assert [entry.payload for entry in await asyncio.wait_for(boards[1].wait(sequence), 60)] == [b"new"]
    await asyncio.gather(former.close(), owner.close())


@given(st.text(min_size=1), st.integers(1, 50))
def test_a_regions_home_is_where_a_producer_puts_its_key(region, count):
    partitions = list(range(count))
    assert home(region, count) == DefaultPartitioner()(region.encode(), partitions, partitions)


@given(st.lists(st.integers(-1, 3), min_size=1, max_size=9), st.integers(1, 4))
def test_regions_are_shared_evenly_and_stay_put_once_they_are(owners, members):
    regions = [f"region-{n}" for n in range(len(owners))]
    offers = {f"m{m}": {r: int(o == m) for r, o in zip(regions, owners, strict=True)} for m in range(members)}
    dealt = share(offers, [10_007])
    loads = [Counter(dealt.values())[member] for member in offers]
    assert dealt.keys() == set(regions) and max(loads) - min(loads) <= 1
    assert share({m: {r: int(dealt[r] == m) for r in regions} for m in offers}, [10_007]) == dealt


def test_a_region_goes_only_to_a_daemon_with_its_map_and_to_the_later_of_two_owners():
    assert share({"a": {"north": 0}, "b": {"north": 0, "south": 0}}, [12]) == {"north": "a", "south": "b"}
    assert share({"a": {"north": 5}, "b": {"north": 6}}, [12]) == {"north": "b"}
    assert len(set(share({member: {"north": 0, "south": 0} for member in "ab"}, [1]).values())) == 1


@pytest.mark.parametrize("is_alive", [True, False])
async def test_a_message_is_not_blamed_for_a_region_that_moved_while_it_was_read(redis, monkeypatch, is_alive):
    monkeypatch.setattr(committer, "OWNERSHIP_S", 1.0)
    former, owner = (Committer("north", shared(redis.url), AssignmentLog(), Health(Metrics()), 10) for _ in range(2))
    before, after = (PoisonDetector("north", each, Health(Metrics())) for each in (former, owner))
    before.begin(await former.load())
    await former.start()

    async def move():
        before.stop()
        if not is_alive:
            await former.close()
        after.begin(await owner.load())
        if is_alive:
            before.end()
            await former.close()

    await before.attempt([b"closure"], move)
    await owner.start()
    after.acquit_if_handed_over()
    await owner.close()
    assert after.is_poison(b"closure") != is_alive
