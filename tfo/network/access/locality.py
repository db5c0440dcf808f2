"""Where in the world a map lies: its time zone, its country and its side of the road."""

import functools
import importlib.resources
import statistics

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints

# ISO 3166 codes.
_LEFT_HAND_TRAFFIC = (
    "AG AI AU BB BD BM BN BS BT BW CC CK CX CY DM FJ FK GB GD GG GY HK ID IE IM IN JE JM JP KE KI KN KY LC LK LS MO MS "
    "MT MU MV MW MY MZ NA NF NP NR NU NZ PG PK PN SB SC SG SH SR SZ TC TH TK TL TO TT TV TZ UG VC VG VI WS ZA ZM ZW"
)
# `Asia/Bangkok` also covers the north of Vietnam. Laos lies between the two parts, and so does the line on which
# latitude and longitude add up to this: Thailand reaches 122.4, and Vietnam begins at 123.1.
_BETWEEN_THAILAND_AND_VIETNAM_DEG = 122.8
_CELL_DEG = 0.01


def time_zone_at(lat: float, lon: float) -> str:
    """A zone that keeps the clock of this place and belongs to its country."""
    import tzfpy  # It is slow to load, and a cached map has its zone.

    zone = tzfpy.get_tz(lon, lat) or "UTC"
    return "Asia/Ho_Chi_Minh" if zone == "Asia/Bangkok" and lat + lon > _BETWEEN_THAILAND_AND_VIETNAM_DEG else zone


def time_zone_of_map(middle: tuple[float, float], lat: Floats, lon: Floats) -> str:
    """That of the map's middle or, if the middle is out at sea, that of most of these points on land."""
    if country_of(zone := time_zone_at(*middle)):
        return zone
    step = len(lat) // 1000 + 1
    on_land = list(filter(country_of, map(time_zone_at, lat[::step].tolist(), lon[::step].tolist())))
    return statistics.mode(on_land) if on_land else zone


def country_of(time_zone: str) -> str:
    """Its ISO 3166 code, or "" at sea."""
    return _countries().get(time_zone, "")


def keeps_left(lat: Floats, lon: Floats, time_zone: str) -> Bools:
    """Whether traffic keeps left at each point of a map, which may cross a border. At sea, the map's zone decides."""
    countries = frozenset(_LEFT_HAND_TRAFFIC.split())

    def at(points: Ints) -> Bools:
        zones = map(time_zone_at, lat[points].tolist(), lon[points].tolist())
        return np.array([(country_of(zone) or country_of(time_zone)) in countries for zone in zones])

    # One point to the square kilometre shows whether the side changes at all.
    sample = at(np.unique(lat // _CELL_DEG * 1e6 + lon // _CELL_DEG, return_index=True)[1])
    return np.full(len(lat), sample[0]) if (sample == sample[0]).all() else at(np.arange(len(lat)))


@functools.cache
def _countries() -> dict[str, str]:
    table = importlib.resources.files("tzdata.zoneinfo").joinpath("zone.tab").read_text(encoding="utf-8")
    rows = (line.split("\t") for line in table.splitlines() if line and not line.startswith("#"))
    return {zone: country for country, _, zone, *_ in rows}
