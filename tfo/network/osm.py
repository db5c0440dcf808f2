"""Reading OpenStreetMap files: PBF, and XML plain or compressed."""

from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import osmium

from tfo.errors import InputError
from tfo.network import tags as meaning
from tfo.network.access_tags import doubts, node_facts, restriction_rules, way_doubts, way_facts
from tfo.network.facts import NO_FACTS, Facts, Rule
from tfo.network.geo import haversine_m
from tfo.network.roads import Restriction, Road, RoadMap
from tfo.network.verdicts import binds_everyone, serves_anyone

SEAM_M = 2.0


class _Way(NamedTuple):
    id: int
    nodes: list[int]
    tags: dict[str, str]
    facts: tuple[Facts | None, Facts | None]  # along it and against it


class _Nodes(NamedTuple):
    points: dict[int, tuple[float, float]]
    facts: dict[int, Facts]
    barriers: set[int]  # those that nobody ever passes, other than gates
    signals: dict[int, str]  # the direction that each one faces, or ""


def read_osm(path: Path, file_format: str, original: Path | None = None) -> RoadMap:
    """Read the roads that some vehicle may use. `file_format` is osmium's name: pbf, osm, osm.gz or osm.bz2."""
    result = RoadMap()
    try:
        # Two passes, since editors and Overpass do not always put the nodes first.
        ways = _read_ways(osmium.io.File(str(path), file_format), result)
        nodes = _read_nodes(osmium.io.File(str(path), file_format), {n for way in ways for n in way.nodes})
    except (RuntimeError, ValueError, osmium.InvalidLocationError) as error:
        raise InputError(f"{original or path} is not a readable OpenStreetMap file: {error}") from error

    runs = [(way, run) for way in ways for run in _unbroken_runs(way, nodes, result.notes)]
    visits = Counter(node for _, run in runs for node in run)
    same_as = _across_the_antimeridian(nodes.points)
    blocked_ends = iter(range(2**62, 2**63))
    for way, run in runs:
        crossing_kph = _crossing_kph(way, run, nodes)
        for piece in _between_junctions(run, visits, nodes.facts):
            # Each side of a barrier ends at a junction of its own, so nothing connects through it.
            ends = [next(blocked_ends) if n in nodes.barriers else same_as.get(n, n) for n in (piece[0], piece[-1])]
            result.roads.extend(_roads(way, piece, ends, nodes, crossing_kph))
    for way in ways:
        if "maxspeed" in way.tags and meaning.parse_speed_kph(way.tags["maxspeed"]) is None:
            result.notes["speed limits that give no number (the road class's speed is used)"] += 1
    stated = [*nodes.facts.values(), *(Facts(bans=(each.binds,)) for each in result.restrictions)]
    for facts, count in Counter(stated).items():
        result.notes.update(dict.fromkeys(doubts(facts), count))
    return result


def _read_ways(file: Any, result: RoadMap) -> list[_Way]:
    ways = {}
    reader = osmium.FileProcessor(file, osmium.osm.WAY | osmium.osm.RELATION)
    item: Any
    for item in reader.with_filter(osmium.filter.KeyFilter("highway", "route", "type")):
        if item.is_way() and item.visible:
            tags = dict(item.tags)
            if found := way_doubts(tags):
                result.notes.update(sorted(found))
            if any(facts := way_facts(tags)):
                ways[item.id] = _Way(item.id, [ref for ref, _ in groupby(n.ref for n in item.nodes)], tags, facts)
        elif item.visible and item.tags.get("type", "").startswith("restriction"):
            for kind, rule in restriction_rules(dict(item.tags)).items():
                result.restrictions.append(_restriction(kind, rule, item.members))
    return [ways[way_id] for way_id in sorted(ways)]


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


def _read_nodes(file: Any, wanted: set[int]) -> _Nodes:
    nodes = _Nodes({}, {}, set(), {})
    reader = osmium.FileProcessor(file, osmium.osm.NODE)
    # The filter is a bitmap: it takes neither an editor's negative ids nor huge ones.
    if wanted and min(wanted) >= 0 and max(wanted) < 2**36:
        reader = reader.with_filter(osmium.filter.IdFilter(wanted))
    node: Any
    for node in reader:
        if node.id not in wanted or not node.location.valid():
            continue
        nodes.points[node.id] = (node.location.lat, node.location.lon)
        if len(node.tags):
            tags = dict(node.tags)
            if (facts := node_facts(tags)) is not NO_FACTS:
                nodes.facts[node.id] = facts
                if facts.kind != "gate" and not serves_anyone(facts):
                    nodes.barriers.add(node.id)
            if tags.get("highway") == "traffic_signals":
                nodes.signals[node.id] = tags.get("traffic_signals:direction", "")
    return nodes


def _across_the_antimeridian(points: dict[int, tuple[float, float]]) -> dict[int, int]:
    """A road is split at longitude 180, with an end on each side. For each western end, the eastern one."""
    on_it = {node: point for node, point in points.items() if abs(point[1]) > 179.9999}
    east = [node for node, (_, lon) in on_it.items() if lon > 0]
    same_as = {}
    for node in (node for node, (_, lon) in on_it.items() if lon < 0 and east):
        apart_m = haversine_m(*on_it[node], *np.array([on_it[other] for other in east]).T)
        if apart_m.min() <= SEAM_M:
            same_as[node] = east[apart_m.argmin()]
    return same_as


def _unbroken_runs(way: _Way, nodes: _Nodes, notes: Counter[str]) -> list[list[int]]:
    runs = [list(run) for present, run in groupby(way.nodes, nodes.points.__contains__) if present]
    if sum(map(len, runs)) < len(way.nodes):
        notes["ways split where the file lacks their nodes"] += 1
    return [run for run in runs if len(run) > 1]


def _between_junctions(run: list[int], visits: Counter[int], with_facts: dict[int, Facts]) -> Iterator[list[int]]:
    start = 0
    for index in range(1, len(run)):
        if index == len(run) - 1 or visits[run[index]] > 1 or run[index] in with_facts:
            yield run[start : index + 1]
            start = index


def _crossing_kph(way: _Way, run: list[int], nodes: _Nodes) -> float | None:
    """A ferry's speed, if its duration is tagged. Where the map has only a part of it, that would be too low."""
    if not meaning.is_ferry(way.tags) or len(run) < len(way.nodes):
        return None
    duration_s = meaning.parse_duration_s(way.tags.get("duration", ""))
    lat, lon = np.array([nodes.points[node] for node in run]).T
    length_m = float(haversine_m(lat[:-1], lon[:-1], lat[1:], lon[1:]).sum())
    return min(max(3.6 * length_m / duration_s, 0.1), 300) if duration_s else None


def _roads(way: _Way, piece: list[int], ends: list[int], nodes: _Nodes, crossing_kph: float | None) -> Iterator[Road]:
    class_index = meaning.class_index(way.tags)
    defaults = meaning.ROAD_CLASSES[class_index]
    two_way = all(facts and not facts.direction for facts in way.facts)
    for direction, step, facts in zip(("forward", "backward"), (1, -1), way.facts, strict=True):
        if facts is None:
            continue
        ids = piece[::step]
        tail, head = ends[::step]
        limit = way.tags.get(f"maxspeed:{direction}") or way.tags.get("maxspeed")
        yield Road(
            tail=tail,
            head=head,
            nodes=ids,
            points=[nodes.points[node] for node in ids],
            ways=(way.id,),
            speed_kph=crossing_kph or (meaning.parse_speed_kph(limit) if limit else None) or defaults.speed_kph,
            road_class=class_index,
            lanes=meaning.lanes_one_way(way.tags, direction, two_way=two_way, default=defaults.lanes),
            name=way.tags.get("name") or way.tags.get("ref", ""),
            signal=_meets_signal(ids, direction, nodes, two_way=two_way),
            roundabout=meaning.is_roundabout(way.tags),
            bridge=way.tags.get("bridge", "no") != "no",
            along_way=step == 1,
            level=meaning.level(way.tags),
            aliases=meaning.aliases(way.tags),
            ref=way.tags.get("ref", ""),
            toll=meaning.has_toll(way.tags),
            tunnel=meaning.is_tunnel(way.tags),
            unpaved=meaning.is_unpaved(way.tags),
            driving_side=way.tags.get("driving_side", ""),
            facts=facts,
            end_facts=nodes.facts.get(ids[-1], NO_FACTS),
        )


def _meets_signal(ids: list[int], direction: str, nodes: _Nodes, *, two_way: bool) -> bool:
    """On a two-way street, a signal with no direction is taken to guard the nearer junction."""
    for node in ids[1:]:
        facing = nodes.signals.get(node)
        if facing in (direction, "both"):
            return True
        if facing is not None and facing not in ("forward", "backward"):
            here, tail, head = (complex(*nodes.points[n]) for n in (node, ids[0], ids[-1]))
            if not two_way or abs(here - head) <= abs(here - tail):
                return True
    return False
