"""The Work Zone Data Exchange: GeoJSON, in which version 4 moved some properties into `core_details`."""

import contextlib
import functools

from tfo.errors import InputError
from tfo.network.access.road_tags import KPH_IN_MPH
from tfo_daemon.feeds.formats.base import Fit, Section, fit_if, numbered
from tfo_daemon.feeds.parsing.documents import Document, json_event
from tfo_daemon.feeds.parsing.events import Event, Fields, lanes_left
from tfo_daemon.feeds.parsing.geometry import towards

_NARROWED = ("some_lanes_closed", "alternating_one_way", "flagging", "temporary_traffic_signal")
_NO_DIRECTION = ("", "undefined", "unknown")
_BESIDE_THE_ROAD = ("shoulder", "sidewalk", "bike", "parking", "median", "turn", "exit", "entrance")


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
        return [Section(numbered(document.items), _identify, functools.partial(_convert, drawn=drawn))]


def _core(feature: Event) -> Event:
    facts = feature.inner("properties")
    return facts.inner("core_details") if facts.peek("core_details") else facts


def _line_key(feature: Event) -> int:
    return hash(str(feature.inner("geometry").get("coordinates")))


def _identify(feature: Event) -> str | None:
    return feature.text("id") or feature.inner("properties").text("road_event_id")


def _convert(feature: Event, drawn: dict[int, set[str]]) -> Fields | None:
    feature.get("type")
    facts = feature.inner("properties")
    core = _core(feature)
    if core is facts and not facts.has("vehicle_impact") and not facts.has("event_type"):
        raise InputError("it has neither `core_details` nor `vehicle_impact`")
    if core.word("event_type") == "detour" or facts.word("event_status") in ("cancelled", "completed"):
        return None
    if not (effect := _effect(facts)):
        return None
    return {
        **effect,
        **_place(feature.inner("geometry"), core.word("direction"), drawn.get(_line_key(feature), set())),
        "starts_at": facts.time("start_date"),
        "ends_at": facts.time("end_date", is_end=True),
        "description": core.text("description"),
    }


def _effect(facts: Event) -> Fields | None:
    impact = facts.word("vehicle_impact")
    # Version 3 has many names for what 4 calls a `general` lane, and 2 puts `lane_` before each field.
    kinds = [(lane, lane.word("type", "lane_type")) for lane in facts.each("lanes")]
    lanes = [lane.word("status", "lane_status") for lane, kind in kinds if not any(w in kind for w in _BESIDE_THE_ROAD)]
    closed_lanes = lanes.count("closed")
    limit_kph = facts.number("reduced_speed_limit_kph") or KPH_IN_MPH * (facts.number("reduced_speed_limit") or 0)
    if impact == "all_lanes_closed" or (impact in ("", "unknown") and 0 < closed_lanes == len(lanes)):
        return {"kind": "closure"}
    effect: Fields = {"kind": "slowdown", "speed_kph": limit_kph or None}
    if impact.startswith(_NARROWED) or closed_lanes:
        return effect | {"speed_factor": lanes_left(len(lanes) - closed_lanes, closed_lanes)}
    return effect if limit_kph else None


def _place(geometry: Event, direction: str, directions: set[str]) -> Fields:
    kind = geometry.word("type")
    points = geometry.get("coordinates")
    if kind not in ("line_string", "multi_point", "point") or not isinstance(points, list):
        raise InputError("its geometry must be a LineString or a MultiPoint")
    points = [points] if kind == "point" else points
    place = towards(points, direction, both_ways=direction in _NO_DIRECTION, rivals=directions)
    return place | {"follow_road": True} if kind == "multi_point" and "direction" in place else place
