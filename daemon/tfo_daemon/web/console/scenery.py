"""The water and the parks of a map file, as GeoJSON for the console's background.

Run as a program, with the file and the west, south, east and north of what is wanted, it prints them. A large file
takes seconds and much memory, and so the daemon leaves it to another process.
"""

import contextlib
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import osmium
import shapely

from tfo.network.loading.archives import checked_start, compression

AREAS = {
    "water": {"natural": {"water", "bay"}, "waterway": {"riverbank", "dock"}, "landuse": {"reservoir", "basin"}},
    "park": {
        "leisure": {"park", "garden", "golf_course", "common"},
        "landuse": {"forest", "recreation_ground", "village_green", "cemetery"},
        "natural": {"wood"},
    },
}
RIVERS = {"river", "canal"}
TOLERANCE_DEG = 3e-5  # about 3 m
SHORE_DEG = 1e-6
MOST_SHAPES = 6000  # of each kind, the largest


def scenery(path: Path, bounds: tuple[float, float, float, float]) -> dict[str, Any]:
    """Each feature's `kind` is water, park or river. A file that is not OpenStreetMap's PBF or XML has none."""
    box = shapely.box(*bounds)
    shapes: dict[str, list[Any]] = {"park": [], "water": [], "river": [], "coast": []}
    for kind, shape in _shapes(path):
        if shape.intersects(box):
            shapes[kind].append(shape)
    shapes["water"] += _sea(shapes.pop("coast"), box)
    features = []
    for kind, found in shapes.items():
        for shape in sorted(found, key=lambda each: -(each.area or each.length))[:MOST_SHAPES]:
            drawn = shapely.transform(
                shapely.clip_by_rect(shape.simplify(TOLERANCE_DEG), *bounds), lambda at: at.round(5)
            )
            if not drawn.is_empty:
                features.append({"type": "Feature", "properties": {"kind": kind}, "geometry": drawn.__geo_interface__})
    return {"type": "FeatureCollection", "features": features}


def _shapes(path: Path) -> Iterator[tuple[str, Any]]:
    start = checked_start(path)
    file_format = "pbf" if b"OSMHeader" in start[:32] else "osm" + compression(path) if b"<osm" in start else None
    if not file_format:
        return
    keys = osmium.filter.KeyFilter("natural", "waterway", "landuse", "leisure")
    factory = osmium.geom.WKBFactory()
    item: Any
    for item in osmium.FileProcessor(osmium.io.File(str(path), file_format)).with_areas(keys).with_filter(keys):
        tags = item.tags
        if item.is_area():
            for kind, wanted in AREAS.items():
                if any(tags.get(key) in values for key, values in wanted.items()):
                    with contextlib.suppress(RuntimeError):  # Its rings are broken.
                        yield kind, shapely.from_wkb(factory.create_multipolygon(item))
                    break
        elif item.is_way() and (tags.get("natural") == "coastline" or tags.get("waterway") in RIVERS):
            points = [(node.lon, node.lat) for node in item.nodes if node.location.valid()]
            if len(points) > 1 and tags.get("tunnel", "no") == "no":
                yield "river" if "waterway" in tags else "coast", shapely.LineString(points)


def _sea(coast: list[Any], box: Any) -> list[Any]:
    """A coastline has the water on its right. Where it stops short of the box's rim, it parts nothing from the land."""
    if not coast:
        return []
    ends = np.array([line.coords[:2] for line in coast])
    middle = ends.mean(axis=1)
    along = ends[:, 1] - ends[:, 0]
    right = SHORE_DEG * along[:, ::-1] * [1, -1] / np.maximum(np.hypot(*along.T), 1e-12)[:, None]
    faces = shapely.get_parts(shapely.polygonize([shapely.union_all([*coast, box.exterior])]))

    def votes(face: Any, points: np.ndarray) -> int:
        return int(shapely.contains_xy(face, *points.T).sum())

    return [face for face in faces if votes(face, middle + right) > 4 * votes(face, middle - right)]


if __name__ == "__main__":
    west, south, east, north = map(float, sys.argv[2:])
    json.dump(scenery(Path(sys.argv[1]), (west, south, east, north)), sys.stdout, separators=(",", ":"))
