"""From the tags of a way, a node or a restriction to its `Facts`. Each subject has one function."""

import functools
import re
from collections.abc import Iterator

from tfo.network.access.access_rules import binds_anyone, is_known_access, serves_anyone
from tfo.network.access.conditions import NOT_UNDERSTOOD, parse_condition, parse_conditional
from tfo.network.access.profiles import CAR_SIZE
from tfo.network.access.road_tags import Tags, is_ferry, is_roundabout, parse_speed_kph
from tfo.network.access.units import parse_size
from tfo.network.facts import ALWAYS, NO_FACTS, Clause, Facts, Rule
from tfo.network.road_classes import CLASS_INDEX

NO_LIMIT = 1e9
CLEARANCE_M = 0.001  # a vehicle does not fit a road of just its own width

_SPECIAL_MODES = ("taxi", "bus", "psv", "hov", "hgv", "goods")
_MODES = (*_SPECIAL_MODES, "motorcar", "motor_vehicle", "vehicle", "")  # the most specific decides
_LIMITS = {
    "maxheight": "height_m", "maxheight:physical": "height_m", "maxwidth": "width_m", "maxwidth:physical": "width_m",
    "maxlength": "length_m", "maxweight": "weight_t", "maxweightrating": "weight_t", "maxgcweight": "weight_t",
}  # fmt: skip
_UNLIMITED = {"none", "no", "default", "unsigned", "no-sign", "no_sign", "no_indications", "unknown"}
_FOR_WALKING = {"footway", "path", "cycleway", "bridleway", "pedestrian"}
_NO_ROAD = {
    "steps", "construction", "proposed", "planned", "abandoned", "disused", "razed", "platform", "corridor", "elevator",
    "raceway", "escape", "rest_area", "services", "bus_stop", "bus_guideway", "via_ferrata", "no",
}  # fmt: skip
_GATES = {"gate", "lift_gate", "swing_gate", "sliding_gate", "bump_gate", "sally_port", "entrance"}
_PASSABLE = {"no", "toll_booth", "border_control", "cattle_grid", "height_restrictor", "arch", *_GATES}
_YES = ("yes", "designated", "permissive", "official")
_MATTERS = re.compile(
    rf"(?:access|{'|'.join(_MODES[:-1])}|oneway|max\w+)(?::.*)?|highway|route|service|area|junction|impassable|status"
    "|smoothness|construction|proposed|disused|width|est_width|foot|bicycle|barrier|bollard|kerb|sensory|locked"
    "|railway|opening_hours|surface|motorroad"
)

Items = tuple[tuple[str, str], ...]


def way_facts(tags: Tags) -> tuple[Facts | None, Facts | None]:
    """Along the way and against it. None where no vehicle may ever drive."""
    return _way_facts(_that_matter(tags))


def node_facts(tags: Tags) -> Facts:
    return _node_facts(_that_matter(tags))


def restriction_rules(relation: Tags) -> dict[str, Rule]:
    """For each of a relation's `no_*` and `only_*` values, whom it binds and when."""
    only_mode = relation.get("type", "").partition(":")[2]
    clauses = [Clause(c.value, c.mode or only_mode, c.when) for c in _clauses(relation, "restriction")]
    clauses = [clause for clause in clauses if clause.mode in _MODES and not str(clause.value).endswith("_on_red")]
    excepted = {mode.strip() for mode in re.split("[;,]", relation.get("except", ""))}
    exceptions = [Clause("no", mode) for mode in _MODES[:-1] if mode in excepted]
    if excepted & {"motorcar", "motor_vehicle", "vehicle"}:
        return {}
    rules = {
        kind: (*exceptions, *(Clause("yes" if c.value == kind else "no", c.mode, c.when) for c in clauses))
        for kind in sorted({str(clause.value) for clause in clauses})
        if kind.startswith(("no_", "only_"))
    }
    return {kind: rule for kind, rule in rules.items() if binds_anyone(rule)}


def way_doubts(tags: Tags) -> frozenset[str]:
    """Also of a road that the cautious reading shuts for good."""
    return _way_doubts(_that_matter(tags))


def doubts(facts: Facts) -> Iterator[str]:
    if not all(condition.is_understood for condition in facts.conditions()):
        yield "conditions or limits that are not understood (the cautious reading is taken)"
    if not all(is_known_access(str(clause.value)) for clause in facts.access):
        yield "access values that are not known (such a road is a last resort)"


def _that_matter(tags: Tags) -> Items:
    return tuple(item for item in tags.items() if _matters(item[0]))


@functools.lru_cache(maxsize=4096)
def _matters(key: str) -> bool:
    return bool(_MATTERS.fullmatch(key))


@functools.lru_cache(maxsize=2**14)
def _way_facts(items: Items) -> tuple[Facts | None, Facts | None]:
    tags = dict(items)
    if not _is_drivable(tags):
        return None, None
    forward, backward = _each_way(tags)
    return forward if serves_anyone(forward) else None, backward if serves_anyone(backward) else None


@functools.lru_cache(maxsize=2**14)
def _way_doubts(items: Items) -> frozenset[str]:
    tags = dict(items)
    counts = any(_way_facts(items)) or (tags.get("highway") in CLASS_INDEX and _is_drivable(tags))
    return frozenset(doubt for facts in _each_way(tags) for doubt in doubts(facts)) if counts else frozenset()


def _each_way(tags: Tags) -> Iterator[Facts]:
    return (
        Facts(
            access=_way_access(tags, side),
            direction=_direction(tags, side),
            car_pool=_car_pool(tags, side),
            limits=_limits(tags, side),
            speed_kph=_speeds(tags, side),
            top_kph=_top_kph(tags, side),
            kind=_way_kind(tags),
        )
        for side in ("forward", "backward")
    )


@functools.lru_cache(maxsize=2**12)
def _node_facts(items: Items) -> Facts:
    tags = dict(items)
    access = _access(tags, "")
    kind = "gate" if tags.get("barrier") in _GATES else "toll" if tags.get("barrier") == "toll_booth" else ""
    if tags.get("railway") == "level_crossing":
        kind = "level_crossing"
    if kind == "gate" and tags.get("opening_hours", "24/7") != "24/7":
        usual = next((c.value for c in access if c.mode not in _SPECIAL_MODES and c.when == ALWAYS), "yes")
        timed = (clause for clause in access if clause.mode in _SPECIAL_MODES or clause.when != ALWAYS)
        access = (*timed, Clause(usual, when=parse_condition(tags["opening_hours"])), Clause("no"))
    if tags.get("locked") == "yes":
        access += (Clause("private"),)
    if _is_solid(tags):
        access += (Clause("yes", "bus"), Clause("no")) if tags["barrier"] == "bus_trap" else (Clause("no"),)
    if access and all(clause.value in _YES for clause in access):
        access = ()
    facts = Facts(access=access, limits=_limits(tags, ""), kind=kind)
    return NO_FACTS if facts in (NO_FACTS, Facts(kind="gate")) else facts


def _way_kind(tags: Tags) -> str:
    if not is_ferry(tags) and (tags["highway"] == "service" or tags["highway"] not in (*CLASS_INDEX, "busway")):
        return "service"
    return "motorroad" if tags.get("motorroad") == "yes" else ""


def _is_drivable(tags: Tags) -> bool:
    return (
        (is_ferry(tags) or tags.get("highway", "no") not in _NO_ROAD)
        and "yes" not in (tags.get("area"), tags.get("impassable"), tags.get("proposed"), tags.get("disused"))
        and "impassable" not in (tags.get("smoothness"), tags.get("surface"), tags.get("status"))
        and tags.get("construction", "no") in ("no", "minor", "widening")
    )


def _is_solid(node: Tags) -> bool:
    barrier = node.get("barrier", "no")
    if barrier == "kerb":
        return node.get("kerb") not in ("lowered", "flush", "no") and node.get("highway") != "crossing"
    is_open = node.get("bollard") == "rising" or node.get("sensory") in ("audible", "audio")
    return barrier not in _PASSABLE and not is_open


def _clauses(tags: Tags, key: str, side: str = "") -> Iterator[Clause]:
    """In OpenStreetMap's order: by mode, then a direction before both, then the later condition before the plain."""
    for mode in _MODES:
        stem = (mode or "access") if key == "access" else f"{key}:{mode}" if mode else key
        for name in (f"{stem}:{side}", stem) if side else (stem,):
            if conditional := tags.get(f"{name}:conditional"):
                yield from (Clause(value, mode, when) for value, when in reversed(parse_conditional(conditional)))
            if value := tags.get(name, "").strip():
                yield Clause(value, mode)


def _on_all_lanes(tags: Tags, key: str, side: str) -> str:
    """The value that every lane has, or ""."""
    values = set((tags.get(f"{key}:lanes:{side}") or tags.get(f"{key}:lanes", "")).split("|"))
    return values.pop() if len(values) == 1 else ""


def _access(tags: Tags, side: str) -> Rule:
    """`access=designated` beside another mode's `yes` means designated for that mode. `official` may mean officials."""
    is_for_others = any(tags.get(mode) in _YES for mode in ("taxi", "bus", "psv", "hov", "foot", "bicycle"))

    def is_reserved(clause: Clause) -> bool:
        if clause.value == "official":
            return clause.mode not in _SPECIAL_MODES
        return is_for_others and (clause.mode, clause.value) == ("", "designated")

    return tuple(Clause("no", c.mode, c.when) if is_reserved(c) else c for c in _clauses(tags, "access", side))


def _way_access(tags: Tags, side: str) -> Rule:
    """The tagged clauses, then what the kind of way implies."""
    access = _access(tags, side)
    highway = tags.get("highway")
    lanes_of = [mode for mode in ("taxi", "bus", "psv") if _on_all_lanes(tags, mode, side) == "designated"]
    if lanes_of or any(_on_all_lanes(tags, key, side) == "no" for key in ("access", "vehicle", "motor_vehicle")):
        special = (clause for clause in access if clause.mode in _SPECIAL_MODES)
        return (*special, *(Clause("yes", mode) for mode in lanes_of), Clause("no"))
    if is_ferry(tags):
        is_for_passengers = tags["route"] == "ferry" and tags.get("foot") in _YES
        return (*access, Clause("no")) if is_for_passengers else access
    if highway == "busway" or (tags.get("service") == "bus" and not access):
        return (*(clause for clause in access if clause.mode), Clause("yes", "bus"), Clause("no"))
    if highway in _FOR_WALKING:  # There, plain `access` speaks of those on foot.
        for_vehicles = (c for c in access if (c.mode or c.value == "delivery") and c.value != "private")
        return (*map(_for_callers, for_vehicles), Clause("no"))
    if highway == "road":  # Nobody has seen yet whether a car gets through.
        return (*access, Clause("private"))
    if highway == "track":
        return (*map(_for_callers, access), Clause("no"))
    if highway not in CLASS_INDEX or tags.get("service") == "emergency_access":
        return (*access, Clause("no"))
    return access


def _for_callers(clause: Clause) -> Clause:
    """A path or a track that admits destination traffic serves its own addresses, and is no way to a district."""
    words = ("private" if word.strip() == "destination" else word for word in str(clause.value).split(";"))
    return Clause(";".join(words), clause.mode, clause.when)


def _direction(tags: Tags, side: str) -> Rule:
    """A reversible road is safe in neither direction, unless its hours are tagged."""
    against = ("reversible", "-1", "reverse") if side == "forward" else ("reversible", "yes", "true", "1")
    implied = [Clause("yes")] if is_roundabout(tags) or tags.get("highway") == "motorway" else []
    clauses = [*(clause for clause in _clauses(tags, "oneway") if clause.value != "alternating"), *implied]
    rule = tuple(Clause("no" if c.value in against else "yes", c.mode, c.when) for c in clauses)
    return rule if any(clause.value == "no" for clause in rule) else ()


def _car_pool(tags: Tags, side: str) -> Rule:
    rule = [Clause(c.value, when=c.when) for c in _clauses(tags, "access", side) if c.mode == "hov"]
    if _on_all_lanes(tags, "hov", side) == "designated":
        rule = [*(clause for clause in rule if clause.when != ALWAYS), Clause("designated")]
    if not any(clause.value == "designated" for clause in rule):
        return ()
    return (*(Clause("yes", mode) for mode in ("taxi", "bus", "psv") if tags.get(mode) in _YES), *rule)


def _limits(tags: Tags, side: str) -> tuple[tuple[str, Rule], ...]:
    limits = []
    for key, dimension in _LIMITS.items():
        rule = tuple(_limit(clause, dimension) for clause in _clauses(tags, key, side))
        if any(clause.value != NO_LIMIT for clause in rule):
            limits.append((dimension, rule))
    if width_m := parse_size(tags.get("width") or tags.get("est_width", ""), "width_m"):
        limits.append(("width_m", (Clause(width_m - CLEARANCE_M),)))
    return tuple(limits)


def _limit(clause: Clause, dimension: str) -> Clause:
    """One that gives no number is taken to admit a car, and nothing larger."""
    if clause.value in _UNLIMITED:
        return Clause(NO_LIMIT, clause.mode, clause.when)
    if size := parse_size(str(clause.value), dimension):
        return Clause(size, clause.mode, clause.when)
    return Clause(CAR_SIZE[dimension], clause.mode, NOT_UNDERSTOOD)


def _speeds(tags: Tags, side: str) -> Rule:
    """Those that come before the plain limit."""
    rule = []
    for clause in _clauses(tags, "maxspeed", side):
        if not clause.mode and clause.when == ALWAYS:
            break
        if speed_kph := parse_speed_kph(str(clause.value)):
            rule.append(Clause(speed_kph, clause.mode, clause.when))
    return tuple(rule)


def _top_kph(tags: Tags, side: str) -> float:
    clauses = [clause for clause in _clauses(tags, "maxspeed", side) if not clause.mode]
    values = [value.strip() for clause in clauses for value in re.split("[;|]", str(clause.value))]
    if "none" in values:
        return NO_LIMIT
    return max(parse_speed_kph(value) or 0.0 for value in values) if len(values) > 1 else 0.0
