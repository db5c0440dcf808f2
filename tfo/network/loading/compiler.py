"""Compiling a reader's roads into a `RoadNetwork`."""

import dataclasses
from typing import Any

import numpy as np

from tfo.errors import InputError
from tfo.kernels.arrays import Floats, Ints, distinct, offsets, owners, ranges
from tfo.network.access import locality
from tfo.network.access.calendar import knows_holidays
from tfo.network.access.profiles import Profile
from tfo.network.access.rulebook import Rulebook
from tfo.network.facts import FactTable
from tfo.network.geo import Frame, haversine_m
from tfo.network.graph import Edges, Grid, RoadNetwork, Shapes, Ways
from tfo.network.loading.ferries import in_stages
from tfo.network.loading.raw_roads import RawRoads, RoadMap
from tfo.network.loading.turn_graph import build_turns
from tfo.network.permissions import Uses

MIN_LENGTH_M = 0.1  # so that no edge takes no time
CELL_M = 60.0
MAX_CELLS = 4_000_000
AT_ONCE = 200_000  # points, where working on all would take much memory


def cut(road_map: RoadMap, center: tuple[float, float] | None, radius_km: float) -> None:
    """Keep the roads with both ends inside the circle. Its centre defaults to the map's middle."""
    roads = road_map.roads
    ends = np.stack([roads.first[:-1], roads.first[1:] - 1], axis=1)
    middle = Frame.around(roads.lat[ends.ravel()], roads.lon[ends.ravel()])
    lat, lon = center or middle
    inside = (haversine_m(lat, lon, roads.lat[ends], roads.lon[ends]) <= radius_km * 1000).all(axis=1)
    if not inside.any():
        raise InputError(
            f"no road lies within {radius_km:g} km of {lat:.4f},{lon:.4f}; "
            f"the map's middle is at {middle.lat:.4f},{middle.lon:.4f} (latitude first)"
        )
    road_map.roads = roads.take(np.flatnonzero(inside))


def compile_network(road_map: RoadMap) -> RoadNetwork:
    roads = road_map.roads = in_stages(road_map.roads)
    frame = Frame.around(roads.lat, roads.lon)
    length_m, offset_m = _measure(roads)
    shapes = Shapes(roads.first, roads.lat, roads.lon, *frame.to_xy(roads.lat, roads.lon), offset_m, roads.node_id)

    used, kind = np.unique(roads.kind, return_inverse=True)
    kinds = [roads.kinds[number] for number in used.tolist()]

    def by_edge(values: list[Any], dtype: type) -> Any:
        return np.array(values, dtype)[kind]

    tail, head = np.unique([roads.tail, roads.head], return_inverse=True)[1].reshape(2, -1).astype(np.int32)
    names = {name: index for index, name in enumerate(sorted({each.name for each in kinds}))}
    aliases = {text: index for index, text in enumerate(sorted({each.aliases for each in kinds}))}
    refs = {text: index for index, text in enumerate(sorted({each.ref for each in kinds}))}
    facts = FactTable()
    at_ends, end = np.unique(roads.end_facts, return_inverse=True)
    starts = roads.lat[roads.first[:-1]], roads.lon[roads.first[:-1]]
    time_zone = locality.time_zone_of_map(frame, *starts)
    keeps_left = np.where(
        locality.keeps_left(*starts, time_zone),
        by_edge([each.driving_side not in ("right", "opposite") for each in kinds], bool),
        by_edge([each.driving_side in ("left", "opposite") for each in kinds], bool),
    )
    edges = Edges(
        tail=tail,
        head=head,
        twin=_twins(roads, tail, head),
        length_m=length_m,
        speed_mps=by_edge([each.speed_kph / 3.6 for each in kinds], float),
        lanes=by_edge([each.lanes for each in kinds], np.int32),
        road_class=by_edge([each.road_class for each in kinds], np.int32),
        name=by_edge([names[each.name] for each in kinds], np.int32),
        signal=roads.signal,
        roundabout=by_edge([each.roundabout for each in kinds], bool),
        bridge=by_edge([each.bridge for each in kinds], bool),
        along_way=by_edge([each.along_way for each in kinds], bool),
        level=by_edge([each.level for each in kinds], np.int32),
        aliases=by_edge([aliases[each.aliases] for each in kinds], np.int32),
        ref=by_edge([refs[each.ref] for each in kinds], np.int32),
        toll=by_edge([each.toll for each in kinds], bool),
        tunnel=by_edge([each.tunnel for each in kinds], bool),
        unpaved=by_edge([each.unpaved for each in kinds], bool),
        keeps_left=keeps_left,
        facts=by_edge([facts.number(each.facts) for each in kinds], np.int32),
        end_facts=np.array([facts.number(roads.node_facts[number]) for number in at_ends.tolist()], np.int32)[end],
    )
    ways = Ways(roads.way_id, owners(roads.first_way).astype(np.int64))
    turns, obeyed = build_turns(road_map, edges, shapes, facts, is_named=edges.name != names.get("", -1))
    on_holidays = sum(any("PH" in hours for hours in each.hours()) for each in facts.listed())
    if on_holidays and not knows_holidays(time_zone):
        road_map.notes["rules that name public holidays, which are not known for this country"] = on_holidays
    network = RoadNetwork(
        frame=frame,
        edges=edges,
        shapes=shapes,
        turns=turns,
        ways=ways,
        grid=_grid(shapes),
        names=[*names],
        notes=dict(road_map.notes),
        unread_tags=dict(road_map.unread_tags.most_common()),
        restriction_count=obeyed,
        aliases=[*aliases],
        refs=[*refs],
        facts=facts.listed(),
        time_zone=time_zone,
        for_cars=Uses(np.zeros(roads.size, np.int8), np.zeros(len(turns.to), np.int8)),
    )
    return dataclasses.replace(network, for_cars=Rulebook(network, Profile()).timeless())


def _measure(roads: RawRoads) -> tuple[Floats, Floats]:
    """Each edge's length, and each point's distance along its edge. A length given by the map wins."""
    first = roads.first
    along = np.zeros(len(roads.lat))
    for start in range(0, len(along) - 1, AT_ONCE):
        lat, lon = (degrees[start : start + AT_ONCE + 1] for degrees in (roads.lat, roads.lon))
        along[start + 1 : start + len(lat)] = np.maximum(haversine_m(lat[:-1], lon[:-1], lat[1:], lon[1:]), 1e-4)
    along[first[:-1]] = 0
    np.cumsum(along, out=along)
    points = np.diff(first)
    along -= np.repeat(along[first[:-1]], points)
    drawn = along[first[1:] - 1]
    length_m = np.maximum(np.where(roads.length_m > 0, roads.length_m, drawn), MIN_LENGTH_M)
    along /= np.repeat(drawn, points)
    along *= np.repeat(length_m, points)
    return length_m, along


def _twins(roads: RawRoads, tail: Ints, head: Ints) -> Ints:
    """Pair each edge with one that runs back through the same points. A sum of hashes stands for the points."""
    point = _mixed(_mixed(roads.lat.view(np.uint64)) + roads.lon.view(np.uint64))
    step = _mixed(point[:-1] + np.uint64(3) * point[1:]), _mixed(point[1:] + np.uint64(3) * point[:-1])
    keys = []
    for steps, (start, end) in zip(step, ((tail, head), (head, tail)), strict=True):
        steps[roads.first[1:-1] - 1] = 0
        ends = _mixed(start.astype(np.uint64) << np.uint64(32) | end.astype(np.uint64))
        keys.append(np.add.reduceat(steps, roads.first[:-1]) + ends)
    twin = np.full(roads.size, -1, np.int32)
    waiting: dict[int, list[int]] = {}
    for edge, (forward, backward) in enumerate(zip(keys[0].data, keys[1].data, strict=True)):
        if partners := waiting.get(backward):
            twin[edge] = partner = partners.pop()
            twin[partner] = edge
            if not partners:
                del waiting[backward]
        else:
            waiting.setdefault(forward, []).append(edge)
    return twin


def _mixed(bits: Ints) -> Ints:
    bits = (bits ^ bits >> np.uint64(31)) * np.uint64(0x9E3779B97F4A7C15)
    bits ^= bits >> np.uint64(29)
    return bits


def _grid(shapes: Shapes) -> Grid:
    """List each segment in the cells that its pieces' bounding boxes touch."""
    west, south = float(shapes.x.min()), float(shapes.y.min())
    width, height = float(shapes.x.max()) - west, float(shapes.y.max()) - south
    cell_m = max(CELL_M, (width * height / MAX_CELLS) ** 0.5)
    columns, rows = int(width / cell_m) + 2, int(height / cell_m) + 2
    x, y = (shapes.x - west) / cell_m, (shapes.y - south) / cell_m

    segments = ranges(shapes.first[:-1], shapes.first[1:] - 1)
    starts = range(0, len(segments), AT_ONCE)
    keys = np.concatenate([_in_cells(x, y, columns, segments[start : start + AT_ONCE]) for start in starts])
    keys.sort()
    first = offsets(np.bincount(keys // len(x), minlength=columns * rows))
    segment = (keys % len(x)).astype(np.int32)
    return Grid(west, south, cell_m, columns, rows, first, segment, owners(shapes.first)[segment])


def _in_cells(x: Floats, y: Floats, columns: int, segments: Ints) -> Ints:
    """Each pair of a cell and one of these segments, as one number."""
    pieces = np.hypot(x[segments + 1] - x[segments], y[segments + 1] - y[segments]).astype(np.int64) + 1
    segment = np.repeat(segments, pieces)
    count = np.repeat(pieces, pieces)
    piece = ranges(np.zeros_like(pieces), pieces)
    shares = (piece / count, (piece + 1) / count)
    piece_columns, piece_rows = (
        [(axis[segment] + share * (axis[segment + 1] - axis[segment])).astype(np.int64) for share in shares]
        for axis in (x, y)
    )
    keys = [(row * columns + column) * len(x) + segment for row in piece_rows for column in piece_columns]
    return distinct(np.concatenate(keys))
