"""The Work Zone Data Exchange: GeoJSON, in which version 4 moved some properties into `core_details`."""

import contextlib
import functools
from datetime import datetime

from tfo.errors import InputError
from tfo.files.text import normal_key
from tfo.network.access.road_tags import KPH_IN_MPH
from tfo_daemon.feeds.formats.base import Fit, Section, fit_if, numbered
from tfo_daemon.feeds.parsing.documents import Document, json_event
from tfo_daemon.feeds.parsing.events import Event, Fields, HeldBack, lanes_left, vocabulary
from tfo_daemon.feeds.parsing.geometry import bearing_of, towards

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
_BAR_NO_VEHICLE = vocabulary("no-parking no-passing")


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


def _convert(feature: Event, drawn: dict[int, set[str]], published: datetime | None) -> Fields | None:
    feature.get("type")
    facts = feature.inner("properties")
    core = _core(feature)
    if core is facts and not facts.has("vehicle_impact") and not facts.has("event_type"):
        raise InputError("it has neither `core_details` nor `vehicle_impact`")
    if core.choice("event_type", _EVENT_TYPES) == "detour":
        return None
    if (status := facts.choice("event_status", _STATUSES)) in ("cancelled", "completed"):
        return None
    if not (effect := _effect(facts)):
        return None
    starts_at = facts.time("start_date")
    if status == "planned" and not (published and starts_at and starts_at > published):
        raise HeldBack("the work is due, but its `event_status` is still `planned`")
    return {
        **effect,
        **_place(feature.inner("geometry"), core.word("direction"), drawn.get(_line_key(feature), set())),
        "starts_at": starts_at,
        "ends_at": facts.time("end_date", is_end=True),
        "description": core.text("description"),
    }


def _effect(facts: Event) -> Fields | None:
    impact = facts.choice("vehicle_impact", _ALTERNATING | _SOME_CLOSED | _OTHER_IMPACTS)
    restrictions = _report_restrictions(facts)
    lanes = _travel_lanes(facts)
    closed_lanes = lanes.count("closed")
    limit_kph = facts.number("reduced_speed_limit_kph") or KPH_IN_MPH * (facts.number("reduced_speed_limit") or 0)
    if impact == "all_lanes_closed" or (impact in ("", "unknown") and 0 < closed_lanes == len(lanes)):
        if "local_access_only" in restrictions:  # The road is closed to through traffic only.
            return None
        if facts.each("lanes") and not 0 < closed_lanes == len(lanes):
            raise HeldBack("`vehicle_impact` says that all lanes are closed, but its `lanes` do not")
        if facts.word("work_zone_type") == "planned_moving_area":
            raise HeldBack("the closure moves, and is somewhere within a `planned-moving-area`")
        return {"kind": "closure"}
    effect: Fields = {"kind": "slowdown", "speed_kph": limit_kph or None}
    is_alternating = impact in _ALTERNATING or any("alternating" in status for status in lanes)
    if closed_lanes or is_alternating or (impact in _SOME_CLOSED and not _has_only_roadside_closed(facts)):
        return effect | {"speed_factor": lanes_left(len(lanes) - closed_lanes, closed_lanes)}
    return effect if limit_kph else None


def _lanes(facts: Event) -> list[tuple[str, str]]:
    """The type and the status of each. Version 2 puts `lane_` before each field."""
    return [(lane.word("type", "lane_type"), lane.word("status", "lane_status")) for lane in facts.each("lanes")]


def _travel_lanes(facts: Event) -> list[str]:
    """The statuses of the through lanes, or, on a ramp, of the ramp's lanes."""
    lanes = [(kind, status) for kind, status in _lanes(facts) if not any(word in kind for word in _NOT_FOR_CARS)]
    through = [status for kind, status in lanes if not any(word in kind for word in _TURNING_OFF)]
    return through or [status for kind, status in lanes if "ramp" in kind]


def _has_only_roadside_closed(facts: Event) -> bool:
    closed = [kind for kind, status in _lanes(facts) if status == "closed"]
    return bool(closed) and all(any(word in kind for word in _NOT_FOR_CARS) for kind in closed)


def _report_restrictions(facts: Event) -> set[str]:
    """No restriction of the road or of a lane is applied. Before version 4, the road's were plain words."""
    names = facts.texts("restrictions")
    for holder in (facts, *facts.each("lanes")):
        listed = holder.objects("restrictions") + holder.objects("lane_restrictions")
        names += [each.text("type", "restriction_type") or "" for each in listed]
    for name in names:
        if normal_key(name) not in _BAR_NO_VEHICLE:
            facts.hold_back(f"the restriction {name[:60]!r}")
    return set(map(normal_key, names))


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
