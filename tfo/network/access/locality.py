"""Where in the world a map lies: its time zone, its country and its side of the road."""

import functools
import importlib.resources

# ISO 3166 codes.
_LEFT_HAND_TRAFFIC = (
    "AG AI AU BB BD BM BN BS BT BW CC CK CX CY DM FJ FK GB GD GG GY HK ID IE IM IN JE JM JP KE KI KN KY LC LK LS MO MS "
    "MT MU MV MW MY MZ NA NF NP NR NU NZ PG PK PN SB SC SG SH SR SZ TC TH TK TL TO TT TV TZ UG VC VG VI WS ZA ZM ZW"
)


def time_zone_at(lat: float, lon: float) -> str:
    import tzfpy  # It is slow to load, and a cached map has its zone.

    return tzfpy.get_tz(lon, lat) or "UTC"


def country_of(time_zone: str) -> str:
    """Its ISO 3166 code, or "" at sea."""
    return _countries().get(time_zone, "")


def keeps_left(time_zone: str) -> bool:
    return country_of(time_zone) in _LEFT_HAND_TRAFFIC.split()


@functools.cache
def _countries() -> dict[str, str]:
    table = importlib.resources.files("tzdata.zoneinfo").joinpath("zone.tab").read_text(encoding="utf-8")
    rows = (line.split("\t") for line in table.splitlines() if line and not line.startswith("#"))
    return {zone: country for country, _, zone, *_ in rows}
