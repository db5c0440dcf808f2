"""Ferries and car trains, whose tags may be on their ways, on a route relation, or on both."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import osmium

from tfo.network.access.access_tags import way_facts
from tfo.network.access.road_tags import parse_duration_s
from tfo.network.geo import haversine_m
from tfo.network.loading.raw_roads import NO_NODE, RawRoads, Road
from tfo.network.road_classes import CLASS_INDEX

STAGE_S = 5400.0  # safely below `weights.MAX_EDGE_S`, the longest that the router takes any edge to last
FIRST_JUNCTION_AT_SEA = 2**61

_ROLES = ("", "forward", "backward", "main", "route")  # Others are those of piers, platforms and variants.
_CARS = ("motorcar", "motor_vehicle", "vehicle")
_NO_CROSSING = ("highway", "man_made", "amenity", "public_transport")  # keys of members that are on land


class Crossing(NamedTuple):
    """Some ways that are sailed in a known time."""

    duration_s: float
    lines: list[list[int]]  # the node ids of each way. Empty for one that the file lacks.
    timed_ways: list[int]  # the ids of those that take their speed from it


class _Way(NamedTuple):
    tags: dict[str, str]
    nodes: list[int]


class _Route(NamedTuple):
    tags: dict[str, str]
    ways: list[int]


class Ferries:
    """Collects a file's ferries. A way takes from its relations the tags that it does not have itself."""

    def __init__(self) -> None:
        self._ways: dict[int, _Way] = {}
        self._routes: list[_Route] = []
        self._routes_of = defaultdict[int, list[_Route]](list)
        self._ashore: set[int] = set()

    def add(self, item: Any) -> None:
        """A way or a relation of osmium's."""
        if item.is_way():
            self._ways[item.id] = _Way(dict(item.tags), [node.ref for node in item.nodes])
            return
        ways = (member.ref for member in item.members if member.type == "w" and member.role in _ROLES)
        route = _Route(dict(item.tags), list(dict.fromkeys(ways)))
        self._routes.append(route)
        for way_id in route.ways:
            self._routes_of[way_id].append(route)

    def add_untagged_members(self, file: Any) -> None:
        """Read the ways that only a relation makes a ferry. It takes a pass over the file, so only if it matters."""
        routes = (route for route in self._routes if _names_cars(route.tags) or "duration" in route.tags)
        if not (missing := {way_id for route in routes for way_id in route.ways} - self._ways.keys()):
            return
        reader = osmium.FileProcessor(file, osmium.osm.WAY)
        if min(missing) > 0:  # The filter takes no negative ids, which editors give to new ways.
            reader = reader.with_filter(osmium.filter.IdFilter(missing))
        way: Any
        for way in reader:
            if way.id in missing and way.visible:
                if any(key in way.tags for key in _NO_CROSSING):
                    self._ashore.add(way.id)
                else:
                    self.add(way)

    def ways(self) -> Iterator[tuple[int, dict[str, str], list[int]]]:
        """The id, the tags and the nodes of each. An untagged way is a ferry only if its relation names cars."""
        for way_id, way in self._ways.items():
            routes = self._serving(way_id)
            if "route" not in way.tags and not any(_names_cars(route.tags) for route in routes):
                continue
            inherited = dict(routes[0].tags) if routes else {}
            hours = [route.tags.get("opening_hours", "24/7") for route in routes]
            if len(routes) > 1:  # The way is open while any of its lines runs.
                inherited["opening_hours"] = "24/7" if "24/7" in hours else " || ".join(dict.fromkeys(hours))
            if any(key in way.tags for key in (*_CARS, "access")):
                inherited = {key: value for key, value in inherited.items() if key not in (*_CARS, "access", "foot")}
            yield way_id, inherited | way.tags, way.nodes

    def crossings(self, notes: Counter[str]) -> list[Crossing]:
        """A way's own duration comes before that of its relation, which is shared out by length."""

        def duration_s(tags: dict[str, str]) -> float | None:
            seconds = parse_duration_s(tags.get("duration", ""))
            if "duration" in tags and not seconds:
                notes["ferry durations that are not understood (the road class's speed is used)"] += 1
            return seconds

        own_s = {way_id: seconds for way_id, way in self._ways.items() if (seconds := duration_s(way.tags))}
        crossings = [Crossing(seconds, [self._ways[way_id].nodes], [way_id]) for way_id, seconds in own_s.items()]
        for route in self._routes:
            if not (total_s := duration_s(route.tags)):
                continue
            rest = [way_id for way_id in route.ways if way_id not in own_s and way_id not in self._ashore]
            rest_s = total_s - sum(own_s.get(way_id, 0.0) for way_id in route.ways)
            lines = [self._ways[way_id].nodes if way_id in self._ways else [] for way_id in rest]
            timed = [way_id for way_id in rest if route in self._serving(way_id)]
            crossings.append(Crossing(rest_s if rest_s > 0 else total_s, lines, timed))
        return crossings

    def _serving(self, way_id: int) -> list[_Route]:
        """The relations of a way that carry vehicles, or all of them if none does. Those that name cars come first."""
        routes = self._routes_of.get(way_id, [])
        carrying = [route for route in routes if any(way_facts(route.tags))]
        return [route for route in carrying if _names_cars(route.tags)] or carrying or routes


def in_stages(roads: RawRoads) -> RawRoads:
    """The same roads, with each long crossing cut into edges of equal length."""
    is_ferry = np.array([kind.road_class == CLASS_INDEX["ferry"] for kind in roads.kinds], bool)
    at_sea = defaultdict[tuple[object, ...], int](itertools.count(FIRST_JUNCTION_AT_SEA).__next__)
    stages = {road: _stages(roads, road, at_sea) for road in np.flatnonzero(is_ferry[roads.kind]).tolist()}
    if not (long := [road for road, own in stages.items() if own]):
        return roads
    added = RawRoads.of([stage for road in long for stage in stages[road]])
    added.end_facts[np.cumsum([len(stages[road]) for road in long]) - 1] = roads.end_facts[long]
    return roads.take(np.delete(np.arange(roads.size), long)).followed_by(added)


def _stages(roads: RawRoads, road: int, at_sea: dict[tuple[object, ...], int]) -> list[Road]:
    """Empty for a short crossing. Both directions are measured along the way, so they are cut at one point."""
    kind = roads.kinds[roads.kind[road]]
    step = 1 if kind.along_way else -1
    points = np.arange(roads.first[road], roads.first[road + 1])[::step]
    lat, lon, node_id = roads.lat[points], roads.lon[points], roads.node_id[points]
    along_m = np.append(0, haversine_m(lat[:-1], lon[:-1], lat[1:], lon[1:]).cumsum())
    count = math.ceil(3.6 * along_m[-1] / kind.speed_kph / STAGE_S)
    if count < 2:
        return []
    cuts_m = along_m[-1] * np.arange(1, count) / count
    before = np.searchsorted(along_m, cuts_m)
    lat, lon = (np.insert(degrees, before, np.interp(cuts_m, along_m, degrees))[::step] for degrees in (lat, lon))
    nodes = np.insert(node_id, before, NO_NODE)[::step].tolist()
    line = list(zip(lat.tolist(), lon.tolist(), strict=True))
    ways = tuple(roads.way_id[roads.first_way[road] : roads.first_way[road + 1]].tolist())
    cuts = [at for at, node in enumerate(nodes) if node == NO_NODE]
    junctions = [int(roads.tail[road]), *(at_sea[ways, line[at]] for at in cuts), int(roads.head[road])]
    bounds = itertools.pairwise([0, *cuts, len(line) - 1])
    return [
        Road(tail, head, nodes[start : stop + 1], line[start : stop + 1], ways, kind)
        for (tail, head), (start, stop) in zip(itertools.pairwise(junctions), bounds, strict=True)
    ]


def _names_cars(tags: dict[str, str]) -> bool:
    return next((tags[key] for key in _CARS if key in tags), "no") != "no"
