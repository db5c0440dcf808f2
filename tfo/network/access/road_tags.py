"""What OpenStreetMap's tags mean for a road's class, speed and shape."""

import functools
import math
import re
from collections.abc import Mapping

from tfo.network.road_classes import CLASS_INDEX, ROAD_CLASSES

Tags = Mapping[str, str]

ALIAS_KEYS = ("ref", "nat_ref", "int_ref", "short_name", "alt_name", "official_name")
LEVEL_KEYS = ("layer", "bridge", "tunnel")

_UNPAVED = {
    "unpaved", "compacted", "fine_gravel", "gravel", "pebblestone", "rock", "shells", "ground", "dirt", "earth", "soil",
    "grass", "mud", "sand", "clay", "woodchips", "laterite", "salt", "snow", "ice",
}  # fmt: skip
# What a surface does to a road's speed: the share of it that is left, and the most in km/h. The figures are
# judgements, in the order of OSRM's car profile. The share makes a bad surface count on a slow street too.
_SMOOTH = (1.0, math.inf)
SURFACES: Mapping[str, Mapping[str, tuple[float, float]]] = {
    "surface": {
        **dict.fromkeys(("asphalt", "paved", "concrete", "chipseal", "tarmac", "cement", "impassable"), _SMOOTH),
        **dict.fromkeys(("concrete:plates", "concrete:lanes", "paving_stones", "bricks", "brick", "metal"), (1.0, 60)),
        **dict.fromkeys(("sett", "cobblestone:flattened", "wood", "metal_grid"), (1.0, 40)),
        **dict.fromkeys(("compacted", "fine_gravel"), (0.8, 60)),
        **dict.fromkeys(("cobblestone", "unhewn_cobblestone", "grass_paver", "stone"), (0.7, 30)),
        **dict.fromkeys(("unpaved", "gravel", "pebblestone", "shells", "laterite", "salt"), (0.65, 45)),
        **dict.fromkeys(("ground", "dirt", "earth", "soil", "grass", "clay", "woodchips", "snow", "ice"), (0.5, 30)),
        **dict.fromkeys(("sand", "mud", "rock", "rocky"), (0.35, 15)),
    },
    "smoothness": {
        **dict.fromkeys(("excellent", "very_good", "good", "impassable"), _SMOOTH),
        "intermediate": (1.0, 80),
        "bad": (0.7, 40),
        "very_bad": (0.5, 20),
        "horrible": (0.35, 10),
        "very_horrible": (0.25, 5),
    },
    "tracktype": {
        "grade1": (1.0, 60), "grade2": (0.7, 40), "grade3": (0.6, 30), "grade4": (0.5, 25), "grade5": (0.4, 20),
    },
}  # fmt: skip
FORD_KPH = 10.0
_DURATION = re.compile(r"(?:(\d{1,3}):)?(\d{1,4})(?::(\d\d))?|P(?:0D)?T(?:(\d{1,3})H)?(?:(\d{1,4})M)?(?:(\d{1,5})S)?")
_SPELT_DURATION = re.compile(r"(?:(\d{1,3}(?:\.\d{1,2})?) *h(?:ours?|rs?)?)? *(?:(\d{1,4}) *min(?:ute)?s?\.?)?")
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


def is_ford(tags: Tags) -> bool:
    return tags.get("ford", "no") != "no" or tags.get("highway") == "ford"


def values_of(text: str) -> list[str]:
    """The values of a tag that may list several."""
    return [value.strip() for value in re.split("[;/]", text)]


def speed_on_surface_kph(tags: Tags, speed_kph: float) -> float:
    """What the road's surface, its state or a ford leaves of a speed. The worst of them decides."""
    if is_ferry(tags):
        return speed_kph
    effects = (
        known.get(value, _SMOOTH) for key, known in SURFACES.items() if key in tags for value in values_of(tags[key])
    )
    slowed_kph = min((min(share * speed_kph, most_kph) for share, most_kph in effects), default=speed_kph)
    return min(slowed_kph, FORD_KPH) if is_ford(tags) else slowed_kph


def speed_limit_kph(tags: Tags, side: str) -> float:
    """In one direction, `forward` or `backward`. Where none is tagged, it is the speed of the road's class."""
    limit = tags.get(f"maxspeed:{side}") or tags.get("maxspeed")
    return (parse_speed_kph(limit) if limit else None) or ROAD_CLASSES[class_index(tags)].speed_kph


def is_unpaved(tags: Tags) -> bool:
    if "surface" in tags:
        return not _UNPAVED.isdisjoint(values_of(tags["surface"]))
    return tags.get("tracktype", "grade2" if tags.get("highway") == "track" else "grade1") != "grade1"


def parse_duration_s(text: str) -> float | None:
    """Minutes, `hh:mm`, `hh:mm:ss`, ISO 8601, or words such as `1 h 30 min`."""
    if spelt := _SPELT_DURATION.fullmatch(text.strip()):
        return 3600 * float(spelt[1] or 0) + 60 * int(spelt[2] or 0) or None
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
