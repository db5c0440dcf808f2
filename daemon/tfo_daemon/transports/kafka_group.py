"""How the daemons of a consumer group share the regions.

A region's *home* in a topic is the partition that Kafka's default partitioner picks for its name. The group's leader
gives each region to one member, with its homes; Kafka's own assignors would deal out partitions, and might give one
daemon every busy one.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import msgspec
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment, ConsumerProtocolMemberMetadata
from aiokafka.partitioner import murmur2

Offers = Mapping[str, Mapping[str, int]]  # by member, the regions whose map it has, each with its term there or 0


def home(key: str, partitions: int) -> int:
    return int(murmur2(key.encode()) & 0x7FFFFFFF) % partitions


def share(offers: Offers, partition_counts: Sequence[int]) -> dict[str, str]:
    """The member that gets each region: evenly, and moving as few as that allows.

    Regions with a home in common go together.
    """
    bundles: list[set[str]] = []
    for region in sorted({region for offer in offers.values() for region in offer}):
        near = [b for b in bundles if any(home(region, n) == home(r, n) for r in b for n in partition_counts)]
        bundles = [bundle for bundle in bundles if bundle not in near] + [{region}.union(*near)]
    able = []
    load = dict.fromkeys(offers, 0)
    owner = {}
    for bundle in bundles:
        most = max(len(bundle & offer.keys()) for offer in offers.values())
        able.append([member for member in sorted(offers) if len(bundle & offers[member].keys()) == most])
    terms = [{m: max(offers[m].get(r, 0) for r in b) for m in ms} for b, ms in zip(bundles, able, strict=True)]
    for at in sorted(range(len(bundles)), key=lambda at: (not any(terms[at].values()), len(able[at]))):
        owner[at] = max(able[at], key=lambda member: (terms[at][member], -load[member]))
        load[owner[at]] += 1
    for at in range(len(bundles)):
        idlest = min(able[at], key=load.__getitem__)
        if load[owner[at]] > load[idlest] + 1:
            load[owner[at]] -= 1
            load[idlest] += 1
            owner[at] = idlest
    return {region: owner[at] for at, bundle in enumerate(bundles) for region in bundle if region in offers[owner[at]]}


class RegionAssignor:
    """An assignor for aiokafka. `regions` holds this member's share after each rebalance."""

    name = "tfo-regions-1"

    def __init__(self, offer: Callable[[], Mapping[str, int]]) -> None:
        self._offer = offer
        self.regions = list[str]()

    def metadata(self, topics: Iterable[str]) -> ConsumerProtocolMemberMetadata:
        return ConsumerProtocolMemberMetadata(0, sorted(topics), msgspec.json.encode(self._offer()))

    def assign(self, cluster: Any, members: Mapping[str, Any]) -> dict[str, ConsumerProtocolMemberAssignment]:
        offers = {member: msgspec.json.decode(metadata.user_data) for member, metadata in members.items()}
        topics = sorted({topic for metadata in members.values() for topic in metadata.subscription})
        counts = {topic: count for topic in topics if (count := len(cluster.partitions_for_topic(topic) or ()))}
        owners = share(offers, list(counts.values()))
        given: dict[str, dict[str, list[int]]] = {member: defaultdict(list) for member in members}
        for topic, count in counts.items():
            homes = {home(region, count): member for region, member in owners.items()}
            for partition in range(count):
                # One that is nobody's home may still get records, from a producer with another partitioner.
                given[homes.get(partition, owners[min(owners)])][topic].append(partition)
        return {
            member: ConsumerProtocolMemberAssignment(
                0, sorted(given[member].items()), msgspec.json.encode([r for r in owners if owners[r] == member])
            )
            for member in members
        }

    def on_assignment(self, assignment: ConsumerProtocolMemberAssignment) -> None:
        self.regions = msgspec.json.decode(assignment.user_data) if assignment.user_data else []
