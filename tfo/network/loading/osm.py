"""Reading OpenStreetMap files: PBF, and XML plain or compressed."""

import bisect
import functools
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import osmium

from tfo.errors import InputError
from tfo.kernels.arrays import Ints, distinct, offsets, ranges
from tfo.network.access import road_tags as meaning
from tfo.network.access import tag_keys
from tfo.network.access.access_rules import AccessRules, binds_everyone, serves_anyone
from tfo.network.access.access_tags import (
    Items,
    doubts,
    has_hours,
    node_facts,
    restriction_rules,
    way_doubts,
    way_facts,
)
from tfo.network.access.profiles import Profile
from tfo.network.facts import Facts, FactTable, Rule
from tfo.network.loading.ferries import Ferries
from tfo.network.loading.osm_ways import BACKWARD, BOTH, FORWARD, UNDIRECTED, Nodes, OsmWays, roads_of
from tfo.network.loading.raw_roads import Kind, Restriction, RoadMap
from tfo.network.road_classes import CLASS_INDEX, ROAD_CLASSES

_FACING = {"forward": FORWARD, "backward": BACKWARD, "both": BOTH}
_CAR = AccessRules(Profile())


class _Reading(NamedTuple):
    """Of a way's tags."""

    kinds: tuple[int, int]  # along it and against it, or -1
    two_way: bool
    notes: tuple[str, ...]
    unread_tags: tuple[str, ...]


class _Remarks(NamedTuple):
    """What a `RoadMap` counts."""

    notes: Counter[str]
    unread_tags: Counter[str]


def read_osm(path: Path, file_format: str, original: Path | None = None) -> RoadMap:
    """Read the roads that some vehicle may use. `file_format` is osmium's name: pbf, osm, osm.gz or osm.bz2."""
    remarks = _Remarks(Counter(), Counter())
    file = osmium.io.File(str(path), file_format)
    try:
        # Several passes, since editors and Overpass do not always put the nodes first.
        ways, restrictions = _read_ways(file, remarks)
        nodes = _read_nodes(file, distinct(ways.node_id), remarks.unread_tags)
    except (RuntimeError, ValueError, osmium.InvalidLocationError) as error:
        raise InputError(f"{original or path} is not a readable OpenStreetMap file: {error}") from error
    roads = roads_of(ways, nodes, remarks.notes)
    stated = Counter(dict(zip(nodes.listed, np.bincount(nodes.facts).tolist(), strict=False)))
    stated.update(Facts(bans=(each.binds,)) for each in restrictions)
    for facts, count in (+stated).items():
        remarks.notes.update(dict.fromkeys(doubts(facts), count))
    return RoadMap(roads, restrictions, *remarks)


def _read_ways(file: Any, remarks: _Remarks) -> tuple[OsmWays, list[Restriction]]:
    kinds: dict[Kind, int] = {}
    read = functools.lru_cache(2**15)(functools.partial(_read_tags, kinds))
    ids, counts, node_ids = array("q"), array("q"), array("q")
    readings = []
    restrictions = []
    ferries = Ferries()

    def add_way(way_id: int, reading: _Reading, nodes: Iterable[int]) -> None:
        if reading.notes:
            remarks.notes.update(reading.notes)
        if reading.unread_tags:
            remarks.unread_tags.update(reading.unread_tags)
        if reading.kinds != (-1, -1):
            refs = list(nodes)
            ids.append(way_id)
            counts.append(len(refs))
            node_ids.extend(refs)
            readings.append(reading)

    reader = osmium.FileProcessor(file, osmium.osm.WAY | osmium.osm.RELATION)
    item: Any
    for item in reader.with_filter(osmium.filter.KeyFilter("highway", "route", "type", "boundary")):
        if not item.visible:
            continue
        if "route" in item.tags and meaning.is_ferry(item.tags):
            ferries.add(item)
        elif item.is_way():
            add_way(item.id, read(tuple(item.tags)), (node.ref for node in item.nodes))
        elif item.tags.get("type", "").startswith("restriction"):
            tags = dict(item.tags)
            remarks.unread_tags.update(tag_keys.unread_on_restriction(tags))
            restrictions += [_restriction(kind, rule, item.members) for kind, rule in restriction_rules(tags).items()]
        else:
            remarks.unread_tags.update(tag_keys.unread_zone(item.tags))
    ferries.add_untagged_members(file)
    for ferry_id, tags, nodes in ferries.ways():
        add_way(ferry_id, read(tuple(tags.items())), nodes)

    # Of a way that is there twice, the later stands.
    way_id, from_the_end = np.unique(np.array(ids, np.int64)[::-1], return_index=True)
    order = len(ids) - 1 - from_the_end
    first = offsets(np.array(counts, np.int64))
    ways = OsmWays(
        id=way_id,
        first=offsets(np.diff(first)[order]),
        node_id=np.array(node_ids, np.int64)[ranges(first[order], first[order + 1])],
        kind=np.array([reading.kinds for reading in readings], np.int32).reshape(-1, 2)[order],
        two_way=np.array([reading.two_way for reading in readings], bool)[order],
        crossings=ferries.crossings(remarks.notes),
        kinds=[*kinds],
    )
    return ways, restrictions


def _read_tags(kinds: dict[Kind, int], items: Items) -> _Reading:
    """It adds to `kinds`."""
    tags = dict(items)
    notes = sorted(way_doubts(tags))
    if not any(both := way_facts(tags)):
        unread = tag_keys.unread_on_way(tags) if tags.get("highway") in CLASS_INDEX else tag_keys.unread_zone(tags)
        return _Reading((-1, -1), False, tuple(notes), tuple(unread))
    if "maxspeed" in tags and meaning.parse_speed_kph(tags["maxspeed"]) is None:
        notes.append("speed limits that give no number (the road class's speed is used)")
    two_way = all(facts and not facts.direction for facts in both)
    along, against = (
        kinds.setdefault(_kind(tags, direction, facts, two_way=two_way), len(kinds)) if facts else -1
        for direction, facts in zip(("forward", "backward"), both, strict=True)
    )
    return _Reading((along, against), two_way, tuple(notes), tuple(tag_keys.unread_on_way(tags)))


def _kind(tags: dict[str, str], direction: str, facts: Facts, *, two_way: bool) -> Kind:
    class_index = meaning.class_index(tags)
    return Kind(
        speed_kph=meaning.speed_on_surface_kph(tags, meaning.speed_limit_kph(tags, direction)),
        road_class=class_index,
        lanes=meaning.lanes_one_way(tags, direction, two_way=two_way, default=ROAD_CLASSES[class_index].lanes),
        name=tags.get("name") or tags.get("ref", ""),
        roundabout=meaning.is_roundabout(tags),
        bridge=tags.get("bridge", "no") != "no",
        along_way=direction == "forward",
        level=meaning.level(tags),
        aliases=meaning.aliases(tags),
        ref=tags.get("ref", ""),
        toll=_CAR.pays_toll(facts),
        tunnel=meaning.is_tunnel(tags),
        unpaved=meaning.is_unpaved(tags),
        driving_side=tags.get("driving_side", ""),
        facts=facts,
    )


def _restriction(kind: str, rule: Rule, members: Any) -> Restriction:
    listed = [(member.role, member.type, member.ref) for member in members]

    def refs(role: str, member_type: str) -> tuple[int, ...]:
        return tuple(ref for r, t, ref in listed if (r, t) == (role, member_type))

    return Restriction(
        only=kind.startswith("only_"),
        u_turn=kind.endswith("u_turn"),
        from_ways=refs("from", "w"),
        via_node=next(iter(refs("via", "n")), None),
        via_ways=refs("via", "w"),
        to_ways=refs("to", "w"),
        binds=() if binds_everyone(rule) else rule,
    )


def _read_nodes(file: Any, wanted: Ints, unread_tags: Counter[str]) -> Nodes:
    lat, lon = np.full((2, len(wanted)), np.nan)
    table = FactTable()
    facts = np.zeros(len(wanted), np.int32)
    signal = np.zeros(len(wanted), np.int8)
    node: Any
    for number, node in _among(wanted, osmium.FileProcessor(file, osmium.osm.NODE)):
        if (location := node.location).valid():
            lat[number], lon[number] = location.lat, location.lon
    tagged = osmium.FileProcessor(file, osmium.osm.NODE).with_filter(osmium.filter.EmptyTagFilter())
    for number, node in _among(wanted, tagged):
        tags = dict(node.tags)
        facts[number] = table.number(node_facts(tags))
        unread_tags.update(tag_keys.unread_on_node(tags, hours_are_read=has_hours(tags)))
        if tags.get("highway") == "traffic_signals":
            signal[number] = _FACING.get(tags.get("traffic_signals:direction", ""), UNDIRECTED)
    listed = table.listed()
    is_barrier = np.array([each.kind != "gate" and not serves_anyone(each) for each in listed])
    return Nodes(wanted, lat, lon, facts, is_barrier[facts], signal, listed)


def _among(wanted: Ints, nodes: Any) -> Iterator[tuple[int, Any]]:
    """The wanted nodes, each with its place among those. Most files have them in order, which spares the search."""
    ids = np.append(wanted, np.iinfo(np.int64).max).data
    number = 0
    for node in nodes:
        node_id = node.id
        if node_id != ids[number] and not (number and ids[number - 1] < node_id < ids[number]):
            number = bisect.bisect_left(ids, node_id)
        if node_id == ids[number] and number < len(wanted):
            yield number, node
            number += 1
