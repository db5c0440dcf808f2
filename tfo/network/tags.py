"""What OpenStreetMap's tags mean for a car."""

import re
from collections.abc import Mapping
from typing import NamedTuple

Tags = Mapping[str, str]


class RoadClass(NamedTuple):
    name: str
    speed_kph: float  # where no limit is tagged
    lanes: int  # in each direction, where none are tagged


# An edge stores its index in this list: from the most important road down to the least.
ROAD_CLASSES = (
    RoadClass("motorway", 100, 2),
    RoadClass("trunk", 80, 2),
    RoadClass("primary", 55, 1),
    RoadClass("secondary", 50, 1),
    RoadClass("tertiary", 45, 1),
    RoadClass("motorway_link", 60, 1),
    RoadClass("trunk_link", 50, 1),
    RoadClass("primary_link", 45, 1),
    RoadClass("secondary_link", 40, 1),
    RoadClass("tertiary_link", 40, 1),
    RoadClass("road", 40, 1),
    RoadClass("unclassified", 40, 1),
    RoadClass("residential", 30, 1),
    RoadClass("living_street", 10, 1),
)
CLASS_INDEX = {road_class.name: index for index, road_class in enumerate(ROAD_CLASSES)}

ALIAS_KEYS = ("ref", "nat_ref", "int_ref", "short_name", "alt_name", "official_name")
LEVEL_KEYS = ("layer", "bridge", "tunnel")

_CAR_MODES = ("motorcar", "motor_vehicle", "vehicle", "access")  # the most specific decides
_OPEN = {"yes", "permissive", "designated", "official", "unknown", "discouraged", "public"}
_PASSABLE_BARRIERS = {
    "no", "gate", "lift_gate", "swing_gate", "sliding_gate", "toll_booth", "border_control", "cattle_grid",
    "entrance", "height_restrictor", "sally_port", "kerb", "arch", "bump_gate",
}  # fmt: skip
_ZONE_KPH = {"urban": 50.0, "rural": 90.0, "living_street": 10.0, "walk": 6.0, "bicycle_road": 30.0}
_BRITISH_MPH = {"nsl_single": 60, "nsl_dual": 70, "motorway": 70, "urban": 30, "nsl_restricted": 30}
_KPH_PER_UNIT = {"mph": 1.609344, "knots": 1.852}
_SPEED = re.compile(r"(?:[a-z]{2}:(?:zone:?)?)?(\d+(?:[.,]\d+)?) *(mph|knots|km/h|kmh|kph)?")


def _access(tags: Tags, suffix: str = "") -> bool | None:
    for mode in _CAR_MODES:
        if value := tags.get(mode + suffix):
            return any(part.strip() in _OPEN for part in value.split(";"))
    return None


def directions(tags: Tags) -> tuple[bool, bool]:
    """Whether through traffic may drive along the way, and against it."""
    if tags.get("highway") not in CLASS_INDEX or tags.get("area") == "yes" or tags.get("impassable") == "yes":
        return False, False
    implied = is_roundabout(tags) or tags["highway"] == "motorway"
    keys = ("oneway:motorcar", "oneway:motor_vehicle", "oneway:vehicle", "oneway")
    oneway = next((tags[key] for key in keys if key in tags), "yes" if implied else "no")
    if oneway == "reversible":  # The direction depends on the hour, so neither is safe.
        return False, False

    def is_open(suffix: str) -> bool:
        one_direction = _access(tags, suffix)
        return _access(tags) is not False if one_direction is None else one_direction

    forward, backward = oneway not in ("-1", "reverse"), oneway not in ("yes", "true", "1")
    return forward and is_open(":forward"), backward and is_open(":backward")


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


def blocks_cars(node: Tags) -> bool:
    """Whether a node stops cars: a bollard, say, or a private gate."""
    if "barrier" not in node:
        return False
    access = _access(node)
    if access is not None:
        return not access
    return node["barrier"] not in _PASSABLE_BARRIERS or node.get("locked") == "yes"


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


def restriction_kind(relation: Tags) -> str | None:
    """A relation's `no_*` or `only_*` value, if it binds cars. One that binds at some hours binds always."""
    excepted = {mode.strip() for mode in relation.get("except", "").split(";")}
    if excepted & set(_CAR_MODES) or relation.get("type", "").partition(":")[2] not in ("", *_CAR_MODES):
        return None
    for key in ("restriction:motorcar", "restriction:motor_vehicle", "restriction:vehicle", "restriction"):
        value = relation.get(key) or relation.get(key + ":conditional", "").partition("@")[0].strip()
        if value.startswith(("no_", "only_")) and not value.endswith("_on_red"):
            return value
    return None
