"""Compiling a reader's roads into a `RoadNetwork`."""

import dataclasses
from collections import defaultdict

import numpy as np

from tfo.arrays import Floats, Ints, offsets, owners, ranges
from tfo.errors import InputError
from tfo.network import locality
from tfo.network.calendar import knows_holidays
from tfo.network.facts import FactTable
from tfo.network.geo import Frame, haversine_m
from tfo.network.graph import Edges, Grid, RoadNetwork, Shapes, Ways
from tfo.network.permissions import Uses
from tfo.network.profiles import Profile
from tfo.network.roads import Road, RoadMap
from tfo.network.rulebook import Rulebook
from tfo.network.turns import build_turns

MIN_LENGTH_M = 0.1  # so that no edge takes no time
CELL_M = 60.0
MAX_CELLS = 4_000_000


def cut(road_map: RoadMap, center: tuple[float, float] | None, radius_km: float) -> None:
    """Keep the roads with both ends inside the circle. Its centre defaults to the map's middle."""
    ends = np.array([(road.points[0], road.points[-1]) for road in road_map.roads])
    middle = Frame.around(ends[:, :, 0].ravel(), ends[:, :, 1].ravel())
    lat, lon = center or middle
    inside = (haversine_m(lat, lon, ends[:, :, 0], ends[:, :, 1]) <= radius_km * 1000).all(axis=1)
    if not inside.any():
        raise InputError(
            f"no road lies within {radius_km:g} km of {lat:.4f},{lon:.4f}; "
            f"the map's middle is at {middle.lat:.4f},{middle.lon:.4f} (latitude first)"
        )
    road_map.roads = [road for road, keep in zip(road_map.roads, inside, strict=True) if keep]


def compile_network(road_map: RoadMap) -> RoadNetwork:
    roads = road_map.roads
    first = offsets(np.array([len(road.points) for road in roads]))
    lat, lon = np.array([point for road in roads for point in road.points]).T.copy()
    frame = Frame.around(lat, lon)
    length_m, offset_m = _measure(roads, first, lat, lon)
    node_id = np.array([node for road in roads for node in road.nodes], np.int64)
    shapes = Shapes(first, lat, lon, *frame.to_xy(lat, lon), offset_m, node_id)

    ends = np.array([[road.tail for road in roads], [road.head for road in roads]], np.int64)
    tail, head = np.unique(ends, return_inverse=True)[1].reshape(2, -1).astype(np.int32)
    names = {name: index for index, name in enumerate(sorted({road.name for road in roads}))}
    aliases = {text: index for index, text in enumerate(sorted({road.aliases for road in roads}))}
    refs = {text: index for index, text in enumerate(sorted({road.ref for road in roads}))}
    facts = FactTable()
    time_zone = locality.time_zone_at(frame.lat, frame.lon)
    left_sides = ("left", "" if locality.keeps_left(time_zone) else "opposite")
    edges = Edges(
        tail=tail,
        head=head,
        twin=_twins(roads),
        length_m=length_m,
        speed_mps=np.array([road.speed_kph / 3.6 for road in roads]),
        lanes=np.array([road.lanes for road in roads], np.int32),
        road_class=np.array([road.road_class for road in roads], np.int32),
        name=np.array([names[road.name] for road in roads], np.int32),
        signal=np.array([road.signal for road in roads]),
        roundabout=np.array([road.roundabout for road in roads]),
        bridge=np.array([road.bridge for road in roads]),
        along_way=np.array([road.along_way for road in roads]),
        level=np.array([road.level for road in roads], np.int32),
        aliases=np.array([aliases[road.aliases] for road in roads], np.int32),
        ref=np.array([refs[road.ref] for road in roads], np.int32),
        toll=np.array([road.toll for road in roads]),
        tunnel=np.array([road.tunnel for road in roads]),
        unpaved=np.array([road.unpaved for road in roads]),
        keeps_left=np.array([road.driving_side in left_sides for road in roads]),
        facts=np.array([facts.number(road.facts) for road in roads], np.int32),
        end_facts=np.array([facts.number(road.end_facts) for road in roads], np.int32),
    )
    pairs = np.array([(way, edge) for edge, road in enumerate(roads) for way in road.ways], np.int64)
    ways = Ways(*pairs.reshape(-1, 2).T.copy())
    turns, obeyed = build_turns(road_map, edges, shapes, facts)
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
        restriction_count=obeyed,
        aliases=[*aliases],
        refs=[*refs],
        facts=facts.listed(),
        time_zone=time_zone,
        for_cars=Uses(np.zeros(len(roads), np.int8), np.zeros(len(turns.to), np.int8)),
    )
    return dataclasses.replace(network, for_cars=Rulebook(network, Profile()).timeless())


def _measure(roads: list[Road], first: Ints, lat: Floats, lon: Floats) -> tuple[Floats, Floats]:
    """Each edge's length, and each point's distance along its edge. A length given by the map wins."""
    edge = owners(first)
    step = np.append(0.0, np.maximum(haversine_m(lat[:-1], lon[:-1], lat[1:], lon[1:]), 1e-4))
    step[first[:-1]] = 0
    along = np.cumsum(step)
    along -= along[first[edge]]
    drawn = along[first[1:] - 1]
    given = np.array([road.length_m or 0.0 for road in roads])
    length_m = np.maximum(np.where(given > 0, given, drawn), MIN_LENGTH_M)
    return length_m, along / drawn[edge] * length_m[edge]


def _twins(roads: list[Road]) -> Ints:
    """Pair each edge with one that runs back through the same points."""
    twin = np.full(len(roads), -1, np.int32)
    waiting: dict[tuple[object, ...], list[int]] = defaultdict(list)
    for edge, road in enumerate(roads):
        if partners := waiting.get((road.head, road.tail, *road.points[::-1])):
            twin[edge] = partners.pop()
            twin[twin[edge]] = edge
        else:
            waiting[(road.tail, road.head, *road.points)].append(edge)
    return twin


def _grid(shapes: Shapes) -> Grid:
    """List each segment in the cells that its pieces' bounding boxes touch."""
    west, south = float(shapes.x.min()), float(shapes.y.min())
    width, height = float(shapes.x.max()) - west, float(shapes.y.max()) - south
    cell_m = max(CELL_M, (width * height / MAX_CELLS) ** 0.5)
    columns, rows = int(width / cell_m) + 2, int(height / cell_m) + 2
    x, y = (shapes.x - west) / cell_m, (shapes.y - south) / cell_m

    segments = ranges(shapes.first[:-1], shapes.first[1:] - 1)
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
    cell, segment = np.divmod(np.unique(np.concatenate(keys)), len(x))
    first = offsets(np.bincount(cell, minlength=columns * rows))
    edge = owners(shapes.first)[segment]
    return Grid(west, south, cell_m, columns, rows, first, segment.astype(np.int32), edge)
