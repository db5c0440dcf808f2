"""The Work Zone Data Exchange: GeoJSON, in which version 4 moved some properties into `core_details`."""

import contextlib
import functools
import math
from datetime import datetime
from typing import NamedTuple

from tfo.errors import InputError
from tfo.files.text import normal_key
from tfo.network.access.road_tags import KPH_IN_MPH
from tfo_daemon.feeds.formats.base import Fit, Section, fit_if, numbered
from tfo_daemon.feeds.parsing.documents import Document, json_event
from tfo_daemon.feeds.parsing.events import Event, Fields, HeldBack, lanes_left, vocabulary
from tfo_daemon.feeds.parsing.geometry import bearing_of, towards
from tfo_daemon.protocol.messages import SIZE_LIMITS

_ALTERNATING = vocabulary("alternating-one-way flagging temporary-traffic-signal")
_SOME_CLOSED = vocabulary(
    "some-lanes-closed some-lanes-closed-merge-left some-lanes-closed-merge-right some-lanes-closed-split"
)
_OTHER_IMPACTS = vocabulary(
    "all-lanes-closed all-lanes-open all-lanes-open-shift-left all-lanes-open-shift-right unknown"
)
_STATUSES = vocabulary("planned pending active completed cancelled")
_EVENT_TYPES = vocabulary("work-zone detour restriction")
_NO_DIRECTION = ("", "unknown", "both", "both_directions")
_AS_DRAWN = vocabulary("undefined inner-loop outer-loop")
# Parts of the names of lane types, of which version 3 has many.
_NOT_FOR_CARS = ("shoulder", "sidewalk", "bike", "parking", "median")
_TURNING_OFF = ("turn", "exit", "entrance")
_UNDERSTOOD = vocabulary("no-parking no-passing local-access-only")  # the restrictions that have no value
_LOCAL_ONLY: Fields = {"kind": "no_through", "allow_emergency": True}
_LIMIT_OF = {
    "reduced_height": "max_height_m",
    "reduced_width": "max_width_m",
    "reduced_length": "max_length_m",
    "reduced_weight": "max_weight_t",
    "gross_weight_limit": "max_weight_t",
}
_METRES_IN = {"feet": 0.3048, "inches": 0.0254, "centimeters": 0.01, "meters": 1.0}
_POUND_T = 0.00045359237
_TONNES_IN = {"pounds": _POUND_T, "tons": 2000 * _POUND_T, "kilograms": 0.001}


class Wzdx:
    name = "WZDx"

    def fit(self, document: Document) -> Fit:
        declared = document.wrapper == "features" and document.members.keys() & {"feed_info", "road_event_feed_info"}
        return fit_if(certain=declared or document.first.inner("properties").get("core_details", "vehicle_impact"))

    def sections(self, document: Document) -> list[Section]:
        drawn = dict[int, set[str]]()  # for each line, the directions that are given for it
        for item in document.items:
            with contextlib.suppress(InputError):
                feature = Event(json_event(item, document.limits), None)
                if (direction := _core(feature).word("direction")) not in _NO_DIRECTION:
                    directions = drawn.setdefault(_line_key(feature), set())
                    directions |= {direction} if len(directions) < 8 else set()
        published = None
        with contextlib.suppress(InputError):
            info = document.inner("feed_info" if "feed_info" in document.members else "road_event_feed_info")
            published = info.time("update_date", "feed_update_date")
        convert = functools.partial(_convert, drawn=drawn, published=published)
        return [Section(numbered(document.items), _identify, convert)]


def _core(feature: Event) -> Event:
    facts = feature.inner("properties")
    return facts.inner("core_details") if facts.peek("core_details") else facts


def _line_key(feature: Event) -> int:
    return hash(str(feature.inner("geometry").get("coordinates")))


def _identify(feature: Event) -> str | None:
    return feature.text("id") or feature.inner("properties").text("road_event_id")


def _convert(feature: Event, drawn: dict[int, set[str]], published: datetime | None) -> list[Fields] | None:
    feature.get("type")
    facts = feature.inner("properties")
    core = _core(feature)
    if core is facts and not facts.has("vehicle_impact") and not facts.has("event_type"):
        raise InputError("it has neither `core_details` nor `vehicle_impact`")
    if core.choice("event_type", _EVENT_TYPES) == "detour":
        return None
    if (status := facts.choice("event_status", _STATUSES)) in ("cancelled", "completed"):
        return None
    if not (effects := _effects(facts)):
        return None
    starts_at = facts.time("start_date")
    if status == "planned" and not (published and starts_at and starts_at > published):
        raise HeldBack("the work is due, but its `event_status` is still `planned`")
    shared = {
        **_place(feature.inner("geometry"), core.word("direction"), drawn.get(_line_key(feature), set())),
        "starts_at": starts_at,
        "ends_at": facts.time("end_date", is_end=True),
        "description": core.text("description"),
    }
    return [effect | shared for effect in effects]


def _effects(facts: Event) -> list[Fields]:
    """The event's closure, or else its slowdown and the rules of its restrictions."""
    impact = facts.choice("vehicle_impact", _ALTERNATING | _SOME_CLOSED | _OTHER_IMPACTS)
    lanes = _travel_lanes(facts)
    statuses = [_status(lane) for lane in lanes]
    closed_lanes = statuses.count("closed")
    open_lanes = [lane for lane in lanes if _status(lane) != "closed"]
    rules = _rules(facts, open_lanes or lanes)
    limit_kph = facts.number("reduced_speed_limit_kph") or KPH_IN_MPH * (facts.number("reduced_speed_limit") or 0)
    slowdown: Fields = {"kind": "slowdown", "speed_kph": limit_kph or None}
    is_alternating = impact in _ALTERNATING or any("alternating" in status for status in statuses)
    if impact == "all_lanes_closed" or (impact in ("", "unknown") and lanes and not open_lanes):
        if _LOCAL_ONLY not in rules:  # With that rule, the road is closed to through traffic only.
            _check_closure(facts, has_only_closed_lanes=bool(lanes) and not open_lanes)
            return [{"kind": "closure"}]
    elif closed_lanes or is_alternating or (impact in _SOME_CLOSED and not _has_only_roadside_closed(facts)):
        return [slowdown | {"speed_factor": lanes_left(len(open_lanes), closed_lanes)}, *rules]
    return [slowdown, *rules] if limit_kph else rules


def _check_closure(facts: Event, *, has_only_closed_lanes: bool) -> None:
    if facts.each("lanes") and not has_only_closed_lanes:
        raise HeldBack("`vehicle_impact` says that all lanes are closed, but its `lanes` do not")
    if facts.word("work_zone_type") == "planned_moving_area":
        raise HeldBack("the closure moves, and is somewhere within a `planned-moving-area`")


def _type(lane: Event) -> str:
    """Version 2 puts `lane_` before each field of a lane."""
    return lane.word("type", "lane_type")


def _status(lane: Event) -> str:
    return lane.word("status", "lane_status")


def _is_for_cars(lane: Event) -> bool:
    return not any(word in _type(lane) for word in _NOT_FOR_CARS)


def _travel_lanes(facts: Event) -> list[Event]:
    """The through lanes, or, on a ramp, the ramp's lanes."""
    lanes = list(filter(_is_for_cars, facts.each("lanes")))
    through = [lane for lane in lanes if not any(word in _type(lane) for word in _TURNING_OFF)]
    return through or [lane for lane in lanes if "ramp" in _type(lane)]


def _has_only_roadside_closed(facts: Event) -> bool:
    closed = [lane for lane in facts.each("lanes") if _status(lane) == "closed"]
    return bool(closed) and not any(map(_is_for_cars, closed))


def _rules(facts: Event, lanes: list[Event]) -> list[Fields]:
    """What the restrictions of the road and of the lanes that can be driven amount to.

    A vehicle needs one lane that admits it. Of lanes whose limits differ, the one that admits the most counts.
    """
    road = _restrictions(facts)
    by_lane = [_restrictions(lane) for lane in lanes] or [_Restrictions(set(), {})]
    roomiest = max(by_lane, key=lambda lane: [lane.limits.get(name, math.inf) for name in SIZE_LIMITS])
    limits = road.limits | {name: min(most, road.limits.get(name, most)) for name, most in roomiest.limits.items()}
    measured = {name for each in (road, *by_lane) for name in each.limits}
    for text in sorted(road.types.union(*(lane.types for lane in by_lane))):
        if (name := _LIMIT_OF.get(normal_key(text))) and name not in measured:
            facts.hold_back(f"the restriction {text[:60]!r}, which has no `value` in a known `unit`")
        elif not name and normal_key(text) not in _UNDERSTOOD:
            facts.hold_back(f"the restriction {text[:60]!r}")
    rules = [_LOCAL_ONLY] if road.is_local_only or all(lane.is_local_only for lane in by_lane) else []
    return [*rules, {"kind": "size_limit", **limits}] if limits else rules


class _Restrictions(NamedTuple):
    """Of a road or a lane."""

    types: set[str]
    limits: dict[str, float]  # by the fields of a size_limit

    @property
    def is_local_only(self) -> bool:
        return "local_access_only" in map(normal_key, self.types)


def _restrictions(holder: Event) -> _Restrictions:
    """Before version 4, a road's were plain words, and a lane's had `restriction_` before each field."""
    found = _Restrictions(set(holder.texts("restrictions")), {})
    for each in holder.objects("restrictions") + holder.objects("lane_restrictions"):
        text = each.text("type", "restriction_type") or ""
        found.types.add(text)
        if name := _LIMIT_OF.get(normal_key(text)):
            units = _TONNES_IN if name == "max_weight_t" else _METRES_IN
            value = each.number("value", "restriction_value") or 0
            most = round(value * units.get(each.word("unit", "restriction_units"), 0), 6)
            if most > 0:
                found.limits[name] = min(most, found.limits.get(name, most))
    return found


def _place(geometry: Event, direction: str, directions: set[str]) -> Fields:
    kind = geometry.word("type")
    points = geometry.get("coordinates")
    if kind not in ("line_string", "multi_point", "point") or not isinstance(points, list):
        raise InputError("its geometry must be a LineString or a MultiPoint")
    if direction not in (*_NO_DIRECTION, *_AS_DRAWN) and bearing_of(direction) is None:
        raise HeldBack(f"`direction` {direction[:60]!r} is not understood")
    if direction in ("", "unknown"):
        geometry.warn("an event whose `direction` is unknown is applied in both directions")
    points = [points] if kind == "point" else points
    place = towards(points, direction, both_ways=direction in _NO_DIRECTION, rivals=directions)
    return place | {"follow_road": True} if kind == "multi_point" and "direction" in place else place
