"""Cutting one zone out of another, in bounded time and memory."""

from typing import Any

import numpy as np
import shapely
import shapely.geometry

from tfo.errors import InputError
from tfo.network.spatial.areas import TOO_INTRICATE, RingSides

MAX_PAIRS = 5_000_000  # of sides that lie level with one another


def polygons_less(polygons: list[Any], holes: list[Any]) -> list[Any]:
    """What is left of some polygons outside others. Each is a list of rings, as in GeoJSON."""
    try:
        kept, removed = (shapely.geometry.shape({"type": "MultiPolygon", "coordinates": p}) for p in (polygons, holes))
        _check_crossings(RingSides.of([kept, removed]))
        kept, removed = (shapely.make_valid(each, method="structure", keep_collapsed=False) for each in (kept, removed))
        parts = shapely.get_parts(shapely.difference(kept, removed))
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, OverflowError, shapely.errors.ShapelyError) as error:
        raise InputError("a zone's coordinates are not those of a polygon") from error
    rings = (shapely.get_rings(part) for part in parts if part.area)
    return [[shapely.get_coordinates(ring).tolist() for ring in each] for each in rings]


def _check_crossings(sides: RingSides) -> None:
    """GEOS makes a vertex at every crossing, and n sides can have n² of them."""
    if not (np.abs(sides) <= 180).all():
        raise ValueError("not degrees")
    low = np.sort(np.minimum(sides.y0, sides.y1))
    pairs = np.searchsorted(low, np.maximum(sides.y0, sides.y1), "right").sum() - len(low) * (len(low) + 1) // 2
    if pairs <= min(MAX_PAIRS, 100 * len(low)):
        lines = shapely.linestrings(np.column_stack(sides).reshape(-1, 2, 2))
        if shapely.STRtree(lines).query(lines, "crosses").shape[1] <= 2 * len(low) + 1000:
            return
    raise InputError(TOO_INTRICATE)
