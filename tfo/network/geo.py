"""Distances on the globe, and a flat frame in metres around a city."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

EARTH_RADIUS_M = 6_371_008.8
METRES_PER_DEGREE = EARTH_RADIUS_M * np.pi / 180


def haversine_m(lat1: ArrayLike, lon1: ArrayLike, lat2: ArrayLike, lon2: ArrayLike) -> Any:
    """Great-circle distance, element by element."""
    north, east = np.radians(np.subtract(lat2, lat1)), np.radians(np.subtract(lon2, lon1))
    across = np.cos(np.radians(lat1)) * np.cos(np.radians(lat2))
    chord = np.sin(north / 2) ** 2 + across * np.sin(east / 2) ** 2
    return 2 * EARTH_RADIUS_M * np.arcsin(np.sqrt(np.minimum(chord, 1.0)))


def wrap_degrees(degrees: ArrayLike) -> Any:
    """The same angle, from -180 up to 180."""
    return np.add(degrees, 180.0) % 360.0 - 180.0


class Frame(NamedTuple):
    """Metres east (x) and north (y) of an origin. True to about 0.5% within 30 km of it."""

    lat: float
    lon: float

    def to_xy(self, lat: ArrayLike, lon: ArrayLike) -> tuple[Any, Any]:
        east = wrap_degrees(np.subtract(lon, self.lon)) * np.cos(np.radians(self.lat))
        return east * METRES_PER_DEGREE, np.subtract(lat, self.lat) * METRES_PER_DEGREE

    def to_lat_lon(self, x: ArrayLike, y: ArrayLike) -> tuple[Any, Any]:
        east = np.divide(x, METRES_PER_DEGREE * np.cos(np.radians(self.lat)))
        return self.lat + np.divide(y, METRES_PER_DEGREE), wrap_degrees(self.lon + east)

    @classmethod
    def around(cls, lat: Any, lon: Any) -> "Frame":
        """The frame at the middle of these points' bounding box."""
        east = wrap_degrees(lon - lon[0])
        middle = wrap_degrees(lon[0] + (east.min() + east.max()) / 2)
        return cls(float(lat.min() + lat.max()) / 2, float(middle))
