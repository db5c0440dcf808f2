"""What OpenStreetMap's tags mean for a road's class, speed and shape."""

import functools
import re
from collections.abc import Mapping

from tfo.network.road_classes import CLASS_INDEX

Tags = Mapping[str, str]

ALIAS_KEYS = ("ref", "nat_ref", "int_ref", "short_name", "alt_name", "official_name")
LEVEL_KEYS = ("layer", "bridge", "tunnel")

_UNPAVED = {
    "unpaved", "compacted", "fine_gravel", "gravel", "pebblestone", "rock", "shells", "ground", "dirt", "earth", "soil",
    "grass", "mud", "sand", "clay", "woodchips", "laterite", "salt", "snow", "ice",
}  # fmt: skip
_DURATION = re.compile(r"(?:(\d{1,3}):)?(\d{1,4})(?::(\d\d))?|PT(?:(\d{1,3})H)?(?:(\d{1,4})M)?(?:(\d{1,5})S)?")
_ZONE_KPH = {"urban": 50.0, "rural": 90.0, "living_street": 10.0, "walk": 6.0, "bicycle_road": 30.0}
_BRITISH_MPH = {"nsl_single": 60, "nsl_dual": 70, "motorway": 70, "urban": 30, "nsl_restricted": 30}
KPH_IN_MPH = 1.609344
_KPH_PER_UNIT = {"mph": KPH_IN_MPH, "knots": 1.852}
_SPEED = re.compile(r"(?:[a-z]{2}:(?:zone:?)?)?(\d+(?:[.,]\d+)?) *(mph|knots|km/h|kmh|kph)?")


def class_index(tags: Tags) -> int:
    if is_ferry(tags):
        return CLASS_INDEX["ferry"]
    return CLASS_INDEX.get(tags["highway"], CLASS_INDEX["unclassified" if tags["highway"] == "busway" else "service"])


def is_ferry(tags: Tags) -> bool:
    """A train that carries cars counts as one."""
    return tags.get("route") in ("ferry", "shuttle_train") and tags.get("highway") not in CLASS_INDEX


def is_tunnel(tags: Tags) -> bool:
    return tags.get("tunnel", "no") != "no"


def has_toll(tags: Tags) -> bool:
    return next((tags[key] for key in ("toll:motorcar", "toll:motor_vehicle", "toll") if key in tags), "no") == "yes"


def is_unpaved(tags: Tags) -> bool:
    if "surface" in tags:
        return not _UNPAVED.isdisjoint(re.split("[;/]", tags["surface"]))
    return tags.get("tracktype", "grade2" if tags.get("highway") == "track" else "grade1") != "grade1"


def parse_duration_s(text: str) -> float | None:
    """Minutes, `hh:mm`, `hh:mm:ss` or ISO 8601."""
    if not (match := _DURATION.fullmatch(text.strip())):
        return None
    return sum(int(part or 0) * unit for part, unit in zip(match.groups(), (3600, 60, 1) * 2, strict=True)) or None


def is_roundabout(tags: Tags) -> bool:
    return tags.get("junction") in ("roundabout", "circular")


def aliases(tags: Tags) -> str:
    """A road's numbers and other names, with semicolons between."""
    return ";".join(tags[key] for key in ALIAS_KEYS if tags.get(key))


def level(tags: Tags) -> int:
    """How many roads high a way runs, from -5 to 5. A bridge or a tunnel often has no `layer`."""
    if re.fullmatch(r"[+-]?[1-5]", layer := tags.get("layer", "").strip()):
        return int(layer)
    return (tags.get("bridge", "no") != "no") - (tags.get("tunnel", "no") not in ("no", "building_passage"))


@functools.lru_cache(maxsize=1024)
def parse_speed_kph(text: str) -> float | None:
    """A `maxspeed` value; of several, the lowest. None where it gives no number."""
    speeds = [_one_speed(part.strip()) for part in re.split(r"[;|]", text.lower())]
    return min((speed for speed in speeds if speed is not None and 1 <= speed <= 300), default=None)


def _one_speed(text: str) -> float | None:
    if match := _SPEED.fullmatch(text):
        unit = match[2] or ("mph" if text.startswith(("gb:", "uk:")) else "")
        return float(match[1].replace(",", ".")) * _KPH_PER_UNIT.get(unit, 1.0)
    country, _, zone = text.rpartition(":")
    if country in ("gb", "uk") and zone in _BRITISH_MPH:
        return _BRITISH_MPH[zone] * _KPH_PER_UNIT["mph"]
    return _ZONE_KPH.get(zone)


def lanes_one_way(tags: Tags, direction: str, *, two_way: bool, default: int) -> int:
    """The lanes in one `direction`, `forward` or `backward`."""
    for key, shared in ((f"lanes:{direction}", False), ("lanes", two_way)):
        if match := re.match(r"[0-9]{1,2}", tags.get(key, "")):
            return min(max(int(match[0]) // (2 if shared else 1), 1), 8)
    return default
