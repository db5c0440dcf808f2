"""Open511 road events, as JSON or XML."""

from collections.abc import Iterator
from datetime import datetime, timedelta, tzinfo
from typing import Any

from tfo.errors import InputError
from tfo.files.dates import at_clock, parse_clock
from tfo_daemon.core.incidents.schedules import time_zone
from tfo_daemon.feeds.formats.base import Fit, Section, fit_if, numbered
from tfo_daemon.feeds.parsing.documents import Document
from tfo_daemon.feeds.parsing.events import Event, Fields, HeldBack, along, lanes_left, vocabulary
from tfo_daemon.feeds.parsing.geometry import Unplaced, bearing_of, facing, gml_points, gml_polygons, towards
from tfo_daemon.feeds.parsing.periods import Period, check_count, during, weekly, without, zone_at
from tfo_daemon.feeds.parsing.xml_documents import xml_parts
from tfo_daemon.protocol.times import parse_time

_STATES = ("", "closed", "some_lanes_closed", "single_lane_alternating", "all_lanes_open")
_SYSTEMS = vocabulary("ROAD SIDEWALK BIKELANE PARKING")
_BOTH = ("", "both", "none")


class Open511:
    name = "Open511"

    def fit(self, document: Document) -> Fit:
        is_json = "events" in document.members and document.wrapper is None
        return fit_if(certain=document.tags[:1] == ["open511"], possible=is_json)

    def sections(self, document: Document) -> list[Section]:
        if not document.is_xml:
            document.next_page = document.inner("pagination").text("next_url")
        items = _xml_events(document) if document.is_xml else document.listed("events")
        return [Section(numbered(items), lambda event: event.text("id", "url"), _convert)]


def _xml_events(document: Document) -> Iterator[Any]:
    has_events = False
    for name, part in xml_parts(document.text, lambda name, _: name == "event", document.limits):
        has_events |= name in ("event", "events")
        if name == "event":
            yield part
        elif name == "link" and isinstance(part, dict) and part.get("rel") == "next":
            document.next_page = part.get("href")
    if not has_events:
        raise InputError("this Open511 document lists no `events`")


def _convert(event: Event) -> list[Fields] | None:
    if event.choice("status", {"active", "archived"}) == "archived":
        return None
    every_road = event.each("roads", "road")
    roads = [(road, effect) for road in every_road if (effect := _effect(road))]
    if not roads:
        return None
    closed = {road.text("name") for road, effect in roads if effect["kind"] == "closure"}
    if closed and event.word("certainty") == "possible":
        raise HeldBack("the closure's `certainty` is only POSSIBLE")
    geometry = _geometry(event)
    is_area = "Polygon" in str(geometry["type"])
    others = {road.text("name") for road in every_road if road.word("state")} - closed - {None}
    if closed - {None} and others and not (is_area or event.peek("closure_geometry")):
        raise HeldBack("one `geography` stands for several roads, of which only some are closed")
    headline = next(iter(event.texts("headline")), None)
    directions = {road.word("direction") for road in every_road}
    effects = {}
    for road, effect in roads:
        street = {"street": road.text("name")} if is_area else {}  # In an area, only the road itself is meant.
        effects[road.word("direction"), str(effect | street)] = effect | street
    parts = list[Fields]()
    for (direction, _), effect in effects.items():
        try:
            places = _places(geometry, direction, directions)
        except HeldBack as reason:
            event.hold_back(reason)
            continue
        parts += [effect | place | {"description": headline} for place in places]
        check_count(len(parts))
    name = event.text("timezone")
    return during(parts, _periods(event, time_zone(name) if name else event.zone or zone_at(geometry)))


def _effect(road: Event) -> Fields | None:
    state = road.word("state")
    if state not in _STATES:
        raise InputError(f"`state` must be one of {', '.join(_STATES[1:]).upper()}, not {state[:40].upper()!r}")
    systems = [system.lower() for system in road.texts("impacted_systems", "impacted_system")]
    if systems and "road" not in systems:
        if unknown := set(systems) - _SYSTEMS:
            road.hold_back(f"`impacted_systems` {min(unknown)[:40].upper()!r} is not understood")
        return None
    if not state:
        road.warn("a road with no `state` is taken to be open, whatever the event's description says")
    effect: Fields = {}
    for restriction in road.each("restrictions", "restriction"):
        if (kind := restriction.word("restriction_type")) == "speed" and restriction.number("value"):
            effect["speed_kph"] = restriction.number("value")
        else:
            road.hold_back(f"the restriction {kind[:40].upper()!r}")
    if state == "closed":
        if road.number("lanes_open"):
            raise HeldBack("a road is `CLOSED`, but has `lanes_open`")
        return {"kind": "closure"}
    closed_lanes = int(road.number("lanes_closed") or 0)
    if closed_lanes or state in ("some_lanes_closed", "single_lane_alternating"):
        effect["speed_factor"] = lanes_left(int(road.number("lanes_open") or 0), closed_lanes)
    return effect | {"kind": "slowdown"} if effect else None


def _geometry(event: Event) -> Fields:
    """GeoJSON or GML. The San Francisco Bay Area's feed draws a closure in a field of its own."""
    shape = event.inner("closure_geometry" if event.peek("closure_geometry") else "geography")
    if shape.get("coordinates"):
        return {"type": shape.text("type"), "coordinates": shape.get("coordinates")}
    if shape.find("polygon"):
        return gml_polygons(shape, "polygon")
    if lines := shape.find("line_string"):
        return {"type": "MultiLineString", "coordinates": [gml_points(line) for line in lines]}
    if points := shape.find("point"):
        return {"type": "MultiPoint", "coordinates": [gml_points(point)[0] for point in points]}
    raise Unplaced("it has no `geography`")


def _places(geometry: Fields, direction: str, directions: set[str]) -> list[Fields]:
    """One line serves all of an event's roads, so of two opposite directions one runs against it."""
    kind = geometry["type"]
    points = geometry["coordinates"]
    if not isinstance(points, list):
        raise InputError("its `coordinates` must be a list")
    lines = {
        "Point": [[points]],
        "MultiPoint": [[p] for p in points],
        "LineString": [points],
        "MultiLineString": points,
    }
    bearings = [bearing_of(word) for word in direction.split("_and_")]
    if direction not in _BOTH and None in bearings:
        raise HeldBack(f"`direction` {direction[:40].upper()!r} is not understood")
    bearing_deg = bearings[0] if len(bearings) == 1 else None
    if kind not in lines or not all(isinstance(line, list) for line in lines[kind]):
        if bearing_deg is not None:
            raise HeldBack("one direction of a road is meant, and the `geography` is an area")
        return [{"geometry": geometry}]
    if bearing_deg is None:
        return [along(line, both_ways=True) for line in lines[kind]]
    if rivals := [other for other in directions if bearing_of(other) == (bearing_deg + 180) % 360][:1]:
        return [towards(line, direction, rivals=rivals) for line in lines[kind]]
    return [towards(facing(line, direction), direction) for line in lines[kind]]


def _periods(event: Event, zone: tzinfo) -> list[Period]:
    """Before version 1, an event had `schedules`, each recurring or a list of `specific_dates`."""
    schedule = event.inner("schedule")
    intervals = (text.partition("/") for text in schedule.texts("intervals", "interval"))
    periods = [Period(_moment(start, zone), _moment(end, zone, is_end=True)) for start, _, end in intervals]
    exceptions = schedule.texts("exceptions", "exception")
    for rule in schedule.each("recurring_schedules", "recurring_schedule") + event.each("schedules", "schedule"):
        exceptions += rule.texts("specific_dates", "specific_date")
        if not rule.has("specific_dates"):
            hours = rule.text("daily_start_time", "start_time"), rule.text("daily_end_time", "end_time")
            span = _days(rule.text("start_date"), rule.text("end_date"), *hours, zone)
            periods.append(span._replace(schedule=weekly(rule.texts("days", "day"), [hours], zone)))
    if not (periods or exceptions):
        if unread := schedule.unused():
            raise HeldBack(f"its `schedule` has only `{min(unread)[:60]}`, which is not read")
        return [Period()]
    days = [text.split() for text in exceptions]
    periods = without(periods, [_days(day, day, None, None, zone) for day, *_ in days])
    for day, *ranges in days:
        periods += [_days(day, day, opens, closes, zone) for opens, _, closes in (r.partition("-") for r in ranges)]
    return periods


def _days(first: str | None, last: str | None, opens: str | None, closes: str | None, zone: tzinfo) -> Period:
    """From the first day's opening to the last day's closing, which may be on the morning after."""
    starts_at = _moment(first and f"{first} {opens or ''}", zone)
    ends_at = _moment(last, zone, is_end=True)
    opening, closing = (parse_clock(text or "") for text in (opens, closes))
    if ends_at and opening is not None and closing is not None:
        midnight = ends_at.astimezone(zone).replace(tzinfo=None)
        ends_at = parse_time(at_clock(midnight, closing - timedelta(days=closing > opening)), zone, is_end=True)
    return Period(starts_at, ends_at)


def _moment(text: str | None, zone: tzinfo, *, is_end: bool = False) -> datetime | None:
    try:
        return parse_time(text, zone, is_end=is_end) if text else None
    except InputError as error:
        raise InputError(f"a date of its `schedule` {error}") from error
