"""From the tags of a way, a node or a restriction to its `Facts`. Each subject has one function."""

import functools
import re
from collections.abc import Iterator

from tfo.network.access import road_tags, tag_keys
from tfo.network.access.access_rules import HEAVY_T, binds_anyone, is_known_access, serves_anyone
from tfo.network.access.conditions import (
    NOT_UNDERSTOOD,
    conditionals_by_lane,
    parse_condition,
    parse_conditional,
    parse_opening_hours,
)
from tfo.network.access.profiles import Profile
from tfo.network.access.road_tags import Tags, is_ferry, is_roundabout, parse_speed_kph
from tfo.network.access.tag_keys import LIMITS, MODES, PURPOSES, SPECIAL_MODES, TOLL_MODES
from tfo.network.access.units import parse_size
from tfo.network.facts import ALWAYS, NO_FACTS, Clause, Condition, Facts, Rule
from tfo.network.road_classes import CLASS_INDEX

NO_LIMIT = 1e9
CLEARANCE_M = 0.001  # a vehicle does not fit a road of just its own width

_CAR = Profile()
_SIDES = ("forward", "backward")
_TRANSIT = ("taxi", "bus", "psv")
_UNLIMITED = {"none", "no", "default", "unsigned", "no-sign", "no_sign", "no_indications", "unknown"}
_FOR_WALKING = {"footway", "path", "cycleway", "bridleway", "pedestrian"}
_NO_ROAD = {
    "steps", "construction", "proposed", "planned", "abandoned", "disused", "razed", "platform", "corridor", "elevator",
    "raceway", "escape", "rest_area", "services", "bus_stop", "bus_guideway", "via_ferrata", "no",
}  # fmt: skip
_GATES = {"gate", "lift_gate", "swing_gate", "sliding_gate", "bump_gate", "sally_port", "entrance"}
_PASSABLE = {"no", "toll_booth", "border_control", "cattle_grid", "height_restrictor", "arch", *_GATES}
_YES = ("yes", "designated", "permissive", "official")

Items = tuple[tuple[str, str], ...]


def way_facts(tags: Tags) -> tuple[Facts | None, Facts | None]:
    """Along the way and against it. None where no vehicle may ever drive."""
    return _way_facts(_way_rules(tags))


def node_facts(tags: Tags) -> Facts:
    return _node_facts(tuple(item for item in tags.items() if tag_keys.is_node_rule(item[0])))


def restriction_rules(relation: Tags) -> dict[str, Rule]:
    """For each of a relation's `no_*` and `only_*` values, whom it binds and when."""
    only_mode = relation.get("type", "").partition(":")[2]
    clauses = [Clause(c.value, c.mode or only_mode, c.when) for c in _clauses(relation, "restriction")]
    clauses = [clause for clause in clauses if clause.mode in MODES and not str(clause.value).endswith("_on_red")]
    excepted = {mode.strip() for mode in re.split("[;,]", relation.get("except", ""))}
    exceptions = [Clause("no", mode) for mode in MODES[:-1] if mode in excepted]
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
    return _way_doubts(_way_rules(tags))


def doubts(facts: Facts) -> Iterator[str]:
    if not all(condition.is_understood for condition in facts.conditions()):
        yield "conditions or limits that are not understood (the cautious reading is taken)"
    if not all(is_known_access(str(clause.value)) for clause in facts.access):
        yield "access values that are not known (such a road is a last resort)"


def has_hours(node: Tags) -> bool:
    """Whether a node's `opening_hours` say when it may be passed. Those of a toll booth may be its staff's."""
    return node.get("barrier") in (*_GATES, "border_control")


def _way_rules(tags: Tags) -> Items:
    return tuple(item for item in tags.items() if tag_keys.is_way_rule(item[0]))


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
            provisos=(*_opening_hours(tags), *_terrain(tags)),
            lanes=_lanes(tags, side),
            toll=tuple(_clauses(tags, "toll", side, TOLL_MODES)),
            ford=road_tags.is_ford(tags),
        )
        for side in _SIDES
    )


@functools.lru_cache(maxsize=2**12)
def _node_facts(items: Items) -> Facts:
    tags = dict(items)
    barrier = tags.get("barrier")
    kind = _node_kind(tags)
    facts = Facts(
        access=_node_access(tags),
        limits=_node_limits(tags),
        kind=kind,
        provisos=_opening_hours(tags) if barrier == "border_control" else (),
        toll=(*_clauses(tags, "toll", modes=TOLL_MODES), *[Clause("yes")] * (barrier == "toll_booth"))
        if kind == "toll"
        else (),
        halt=_halt(tags),
        ford=road_tags.is_ford(tags),
    )
    return NO_FACTS if facts in (NO_FACTS, Facts(kind="gate")) else facts


def _node_kind(tags: Tags) -> str:
    if tags.get("railway") == "level_crossing":
        return "level_crossing"
    if tags.get("barrier") == "toll_booth":
        return "toll"
    if any(clause.value != "no" for clause in _clauses(tags, "toll", modes=TOLL_MODES)):
        return "toll"
    if tags.get("barrier") in _GATES:
        return "gate"
    return "mini_roundabout" if tags.get("highway") == "mini_roundabout" else ""


def _halt(node: Tags) -> str:
    """An `entrance` is only a gap in a wall, and the barrier of a level crossing is open most of the time."""
    barrier = node.get("barrier", "no")
    if barrier in ("toll_booth", "border_control"):
        return barrier
    must_open = barrier in _GATES - {"entrance"} or node.get("bollard") == "rising"
    return "gate" if must_open and node.get("railway") != "level_crossing" else ""


def _node_access(tags: Tags) -> Rule:
    access = _access(tags, "")
    if tags.get("barrier") in _GATES and tags.get("opening_hours", "24/7") != "24/7":
        usual = next((c.value for c in access if c.mode not in SPECIAL_MODES and c.when == ALWAYS), "yes")
        timed = (clause for clause in access if clause.mode in SPECIAL_MODES or clause.when != ALWAYS)
        access = (*timed, Clause(usual, when=parse_condition(tags["opening_hours"])), Clause("no"))
    if tags.get("locked") == "yes":
        access += (Clause("private"),)
    if _is_solid(tags):
        access += (Clause("yes", "bus"), Clause("no")) if tags["barrier"] == "bus_trap" else (Clause("no"),)
    return () if all(clause.value in _YES for clause in access) else access


def _node_limits(tags: Tags) -> tuple[tuple[str, Rule], ...]:
    """A limit for one direction holds for both. A height restrictor with no height admits a car and nothing higher."""
    if tags.get("barrier") == "height_restrictor" and not any(key.startswith("maxheight") for key in tags):
        tags = {**tags, "maxheight": "below_default"}
    return tuple(dict.fromkeys(limit for side in _SIDES for limit in _limits(tags, side)))


def _opening_hours(tags: Tags) -> tuple[Rule, ...]:
    """Hours that cannot be read make a last resort: to shut a ferry for good could cut off an island."""
    if tags.get("opening_hours", "24/7") == "24/7":
        return ()
    when = parse_opening_hours(tags["opening_hours"])
    return ((Clause("yes", when=when), Clause("no")) if when.is_understood else (Clause("discouraged", when=when),),)


def _terrain(tags: Tags) -> tuple[Rule, ...]:
    """A road that needs four-wheel drive is shut to other vehicles, and one that nearly does is their last resort."""
    if tags.get("4wd_only") == "yes":
        return ((Clause("yes", "4wd"), Clause("no")),)
    if tags.get("4wd_only") == "recommended" or tags.get("smoothness") in ("horrible", "very_horrible"):
        return ((Clause("yes", "4wd"), Clause("discouraged")),)
    return ()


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


def _clauses(tags: Tags, key: str, side: str = "", modes: tuple[str, ...] = MODES) -> Iterator[Clause]:
    """In OpenStreetMap's order: by mode, then a direction before both, then the later condition before the plain."""
    if key != "access" and not any(name.startswith(key) for name in tags):
        return
    for mode in modes:
        stems = (key,) if not mode else (mode, f"access:{mode}") if key == "access" else (f"{key}:{mode}",)
        for name in (*(f"{stem}:{side}" for stem in stems), *stems) if side else stems:
            if conditional := tags.get(f"{name}:conditional"):
                yield from (Clause(value, mode, when) for value, when in reversed(parse_conditional(conditional)))
            if value := tags.get(name, "").strip():
                yield Clause(value, mode)


def _lanes(tags: Tags, side: str) -> tuple[Facts, ...]:
    """The facts of each lane, unless one of the lanes admits everybody."""
    special = [clause for clause in _access(tags, side) if clause.mode in SPECIAL_MODES]
    lanes = []
    for lane in _tags_by_lane(tags, side):
        own = _access(lane, side)
        access = sorted((*own, *special), key=lambda clause: MODES.index(clause.mode))
        kept_for = (c.when for c in own if c.mode in _TRANSIT and c.value == "designated")
        access += [Clause("no", when=when) for when in kept_for]
        car_pool = _car_pool({mode: tags[mode] for mode in _TRANSIT if mode in tags} | lane, side)
        facts = Facts(access=tuple(access), car_pool=car_pool, limits=_limits(lane, side))
        if not facts.limits and not facts.car_pool and all(c.value in _YES or c in special for c in access):
            return ()
        lanes.append(facts)
    return tuple(dict.fromkeys(lanes))


def _tags_by_lane(tags: Tags, side: str) -> list[dict[str, str]]:
    """The `*:lanes` tags of one direction, as the plain tags of each lane.

    On a two-way road, a tag with no direction lists the lanes of both. Its lowest limit then holds for every lane.
    """
    columns: dict[str, list[str]] = {}
    for key, text in tags.items():
        if (match := tag_keys.LANE_KEY.fullmatch(key)) and match[2] in ("", f":{side}"):
            values = conditionals_by_lane(text) if match[3] else text.split("|")
            if not match[2] and not any(_direction(tags, each) for each in _SIDES):
                is_limit = key.startswith("max")
                if not is_limit and len(set(values)) > 1:
                    continue
                values = [";".join(filter(None, values)) if is_limit else values[0]]
            columns["".join(match.groups())] = values
    count = max(map(len, columns.values()), default=0)
    for key, values in columns.items():  # A list that is too short gives no lane a way round a limit.
        values += [values[-1] if key.startswith("max") or len(values) == 1 else ""] * (count - len(values))
    return [{key: values[lane] for key, values in columns.items()} for lane in range(count)]


def _on_all_lanes(tags: Tags, key: str, side: str) -> str:
    """The value that every lane has, or ""."""
    values = set((tags.get(f"{key}:lanes:{side}") or tags.get(f"{key}:lanes", "")).split("|"))
    return values.pop() if len(values) == 1 else ""


def _access(tags: Tags, side: str) -> Rule:
    """`access=designated` beside another mode's `yes` means designated for that mode. `official` may mean officials."""
    is_for_others = any(tags.get(mode) in _YES for mode in ("taxi", "bus", "psv", "hov", "foot", "bicycle"))

    def is_reserved(clause: Clause) -> bool:
        if clause.value == "official":
            return clause.mode not in SPECIAL_MODES
        return is_for_others and (clause.mode, clause.value) == ("", "designated")

    return tuple(Clause("no", c.mode, c.when) if is_reserved(c) else c for c in _clauses(tags, "access", side))


def _way_access(tags: Tags, side: str) -> Rule:
    """The tagged clauses, then what the kind of way implies."""
    access = _access(tags, side)
    highway = tags.get("highway")
    lanes_of = [mode for mode in _TRANSIT if _on_all_lanes(tags, mode, side) == "designated"]
    if lanes_of or any(_on_all_lanes(tags, key, side) == "no" for key in ("access", "vehicle", "motor_vehicle")):
        special = (clause for clause in access if clause.mode in SPECIAL_MODES)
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
    return (*(Clause("yes", mode) for mode in _TRANSIT if tags.get(mode) in _YES), *rule)


def _limits(tags: Tags, side: str) -> tuple[tuple[str, Rule], ...]:
    limits = []
    for key, dimension in LIMITS.items():
        rule = tuple(_limit(clause, dimension) for clause in _clauses(tags, key, side))
        if any(clause.value != NO_LIMIT for clause in rule):
            limits.append((dimension, (*_exceptions(tags, side, key, rule), *rule)))
    if width_m := parse_size(tags.get("width") or tags.get("est_width", ""), "width_m"):
        limits.append(("width_m", (Clause(width_m - CLEARANCE_M),)))
    return tuple(limits)


def _exceptions(tags: Tags, side: str, key: str, limit: Rule) -> Iterator[Clause]:
    """The clauses that lift a limit for destination traffic or deliveries, other than its own conditional ones.

    An access tag does so if it speaks of the very size of the limit, as `hgv:conditional=destination @ (weight>6)` does
    beside `maxweight=6`: the two then describe one sign. Beside any other size, the limit may be a weak bridge's.
    """
    dimension = LIMITS[key]
    for purpose in PURPOSES:
        if value := tags.get(f"{key}:{purpose}"):
            if (lifted := _limit(Clause(value, when=Condition(users=(purpose,))), dimension)).when.is_understood:
                yield lifted
    if dimension == "height_m" or key.endswith(":physical") or len(limit) > 1:
        return
    for clause in _access(tags, side):
        sizes = [(of, size) for of, sign, size in clause.when.sizes if sign.startswith(">")]
        if not sizes and clause.mode == "hgv":
            sizes = [("weight_t", HEAVY_T)]
        purposes = tuple(word for word in road_tags.values_of(str(clause.value)) if word in PURPOSES)
        if purposes and sizes == [(dimension, limit[0].value)] and clause.when.is_understood:
            yield Clause(NO_LIMIT, clause.mode, Condition(clause.when.hours, users=purposes))


def _limit(clause: Clause, dimension: str) -> Clause:
    """One that gives no number is taken to admit a car, and nothing larger."""
    if clause.value in _UNLIMITED:
        return Clause(NO_LIMIT, clause.mode, clause.when)
    if size := parse_size(str(clause.value), dimension):
        return Clause(size, clause.mode, clause.when)
    return Clause(_CAR.size(dimension), clause.mode, NOT_UNDERSTOOD)


def _speeds(tags: Tags, side: str) -> Rule:
    """Those that come before the plain limit."""
    rule = []
    for clause in _clauses(tags, "maxspeed", side):
        if not clause.mode and clause.when == ALWAYS:
            break
        if speed_kph := parse_speed_kph(str(clause.value)):
            rule.append(Clause(road_tags.speed_on_surface_kph(tags, speed_kph), clause.mode, clause.when))
    return tuple(rule)


def _top_kph(tags: Tags, side: str) -> float:
    clauses = [clause for clause in _clauses(tags, "maxspeed", side) if not clause.mode]
    values = [value.strip() for clause in clauses for value in re.split("[;|]", str(clause.value))]
    if "none" in values:
        return NO_LIMIT
    top_kph = max(parse_speed_kph(value) or 0.0 for value in values) if len(values) > 1 else 0.0
    limit_kph = road_tags.speed_limit_kph(tags, side)
    return max(top_kph, limit_kph) if road_tags.speed_on_surface_kph(tags, limit_kph) < limit_kph else top_kph
