"""DATEX II situation publications, versions 2 and 3, as XML. Each situation record is an event."""

import re
from collections.abc import Iterator
from typing import Any

from tfo.errors import InputError
from tfo.files.text import normal_key
from tfo_daemon.feeds.formats.base import Fit, Section, fit_if, numbered
from tfo_daemon.feeds.formats.datex.locations import places_of
from tfo_daemon.feeds.parsing.documents import Document
from tfo_daemon.feeds.parsing.events import Event, Fields, lanes_left
from tfo_daemon.feeds.parsing.periods import Period, during, weekly, without, zone_at
from tfo_daemon.feeds.parsing.xml_documents import xml_parts

_OUTER = {"d2logicalmodel", "messagecontainer", "payloadpublication", "situationpublication", "situationrecord"}
_WHOLE_ROAD = {"road_closed", "road_blocked", "closed_permanently_for_the_winter", "overnight_closures", "impossible"}
_CARRIAGEWAY = {"carriageway_closures", "carriageway_blocked"}
_NARROWED = {
    "lane_closures", "lanes_blocked", "lanes_partially_obstructed", "carriageway_partially_obstructed",
    "road_partially_obstructed", "single_alternate_line_traffic", "contraflow", "intermittent_short_term_closures",
    "temporary_traffic_lights", "traffic_being_manually_directed", "convoy_service", "accident",
}  # fmt: skip
_DO_NOT_USE = "do_not_use_specified_lanes_or_carriageways"
_BESIDE_THE_ROAD = {
    "hard_shoulder",
    "emergency_lane",
    "verge",
    "central_reservation",
    "lay_by",
    "cycle_lane",
    "bus_lane",
}
# The middle of each range, as shares of the free speed: under 10%, 10 to 25, 25 to 75, and 75 to 90.
_TRAFFIC_SHARES = {"stationary_traffic": 0.05, "queuing_traffic": 0.18, "slow_traffic": 0.5, "heavy_traffic": 0.82}
_CARS = {"any_vehicle", "car", "car_or_light_vehicle", "passenger_car", "motor_vehicle"}


class Datex:
    name = "DATEX II"

    def fit(self, document: Document) -> Fit:
        return fit_if(certain=_OUTER & set(document.tags) or {"payload", "publicationtime"} <= set(document.tags))

    def sections(self, document: Document) -> list[Section]:
        return [Section(numbered(_records(document), "record"), lambda record: record.text("id"), _convert)]


def _records(document: Document) -> Iterator[Any]:
    """Each record, with what it must know of its situation and its publication."""
    has_situations = False
    published = None
    is_real = True
    records = list[str]()
    of_situation = dict[str, list[str]]()
    wanted = ("situationrecord", "elementreference")
    for name, part in xml_parts(document.text, lambda name, _: name in wanted, document.limits):
        attributes = part if isinstance(part, dict) else {}
        has_situations |= "situationpublication" in f"{name} {attributes.get('type')}".lower()
        if name == "situationrecord":
            has_situations = True
            records.append(str(attributes.get("id")))
            yield attributes | {"publicationTime": published} if is_real else _cancelled(attributes.get("id"))
        elif name == "situation":
            of_situation[str(attributes.get("id"))] = records
            records = []
            is_real = True
        elif name == "publicationtime":
            published = part
        elif name == "informationstatus":
            is_real = str(part).strip() == "real"
        elif name == "updatemethod" and str(part).strip().endswith("ElementUpdate"):
            document.is_partial = True
        elif name == "elementreference":
            reference = Event(attributes, None)
            if reference.word("management_status") in ("cancelled", "closed"):
                target = reference.inner("reference").text("id") or reference.inner("versioned_reference").text("id")
                yield from map(_cancelled, of_situation.pop(str(target), [target]))
    if not has_situations:
        raise InputError("this DATEX II document is not a SituationPublication")


def _cancelled(name: object) -> Fields:
    return {"id": name, "withdrawn": True}


def _convert(record: Event) -> list[Fields] | Fields | None:
    if record.peek("withdrawn"):
        return {"status": "cleared"} if record.flag("withdrawn") and record.text("id") else None
    life = record.inner("management").inner("life_cycle_management")
    if life.flag("cancel") or life.flag("end") or record.inner("validity").word("validity_status") == "suspended":
        return None
    location = record.inner("location_reference" if record.peek("location_reference") else "group_of_locations")
    words = _words(record)
    if not (effect := _effect(record, location, words)) or not _binds_cars(record):
        return None
    is_two_way = record.word("applicable_for_traffic_direction") in ("both_ways", "all_directions")
    places = places_of(location, is_whole_road=bool(words & _WHOLE_ROAD), is_two_way=is_two_way)
    comments = [text for comment in record.each("general_public_comment")[:1] for text in _texts(comment, "value")]
    parts = [effect | place | {"description": next(iter(comments), None)} for place in places]
    return during(parts, _periods(record, places[0]["geometry"]))


def _words(record: Event) -> set[str]:
    management = record.word("road_or_carriageway_or_lane_management_type")
    if management not in {"", _DO_NOT_USE, *_WHOLE_ROAD, *_CARRIAGEWAY, *_NARROWED}:
        record.warn(f"the lane management {management[:60]!r} by itself neither closes nor slows a road")
    return {
        management,
        normal_key((record.text("type") or "").rpartition(":")[2]),
        record.word("general_network_management_type"),
        record.inner("impact").word("traffic_constriction_type"),
        record.inner("impact").word("impact_on_traffic"),
        record.word("traffic_constriction_type"),
    }


def _texts(event: Event, name: str) -> list[str]:
    return [text for holder in event.holders(name) for text in holder.texts(name)]


def _effect(record: Event, location: Event, words: set[str]) -> Fields | None:
    impact = record.inner("impact")
    share = impact.number("capacity_remaining")
    open_lanes = impact.number("number_of_operational_lanes")
    closed_lanes = impact.number("number_of_lanes_restricted")
    all_lanes = impact.number("original_number_of_lanes")
    lanes = {normal_key(lane) for name in ("lane", "lane_usage") for lane in _texts(location, name)}
    some_lanes = lanes - {"all_lanes_complete_carriageway"}
    is_beside = bool(lanes) and lanes <= _BESIDE_THE_ROAD
    is_impassable = share == 0 or (open_lanes == 0 and bool(closed_lanes or all_lanes))
    is_barred = bool(words & {*_CARRIAGEWAY, _DO_NOT_USE})
    if words & _WHOLE_ROAD or (not is_beside and (is_impassable or (is_barred and not (some_lanes or open_lanes)))):
        return {"kind": "closure"}

    effect: Fields = {}
    if limit_kph := record.number("temporary_speed_limit"):
        effect["speed_kph"] = limit_kph
    if (traffic := record.word("abnormal_traffic_type")) in _TRAFFIC_SHARES:
        effect["speed_factor"] = _TRAFFIC_SHARES[traffic]
    elif share is not None and share < 100 and not is_beside:
        effect["speed_factor"] = max(share / 100, 0.01)
    elif (closed_lanes or is_barred or words & _NARROWED) and not is_beside:
        open_lanes = open_lanes or max((all_lanes or 0) - (closed_lanes or 0), 0)
        effect["speed_factor"] = lanes_left(int(open_lanes), int(closed_lanes or max((all_lanes or 0) - open_lanes, 0)))
    return effect | {"kind": "slowdown"} if effect else None


def _binds_cars(record: Event) -> bool:
    """Not if it is only for lorries, say, or for vehicles past some size."""
    groups = record.each("for_vehicles_with_characteristics_of")
    for group in groups:
        kinds = {normal_key(kind) for kind in group.texts("vehicle_type")}
        if (not kinds or kinds & _CARS) and not group.unused():
            return True
    if groups:
        record.warn("records for some kinds of vehicle only are not applied")
    return not groups


def _periods(record: Event, geometry: Fields) -> list[Period]:
    validity = record.inner("validity")
    times = validity.inner("validity_time_specification")
    starts_at, ends_at = times.time("overall_start_time"), times.time("overall_end_time")
    published = record.time("publication_time")
    is_late = validity.word("validity_status") == "active" and ends_at and published and ends_at <= published
    if validity.flag("overrunning") or is_late:
        ends_at = None
    periods = [_period(each, geometry) for each in times.each("valid_period")] or [Period()]
    periods = [period.within(starts_at, ends_at) for period in periods]
    gaps = [_period(each, geometry) for each in times.each("exception_period")]
    if any(gap.schedule for gap in gaps):
        record.warn("an `exceptionPeriod` that recurs is not applied, so its record holds then too")
    gaps = [gap for gap in gaps if not gap.schedule and any(gap)]
    return without([period for period in periods if not period.is_empty], gaps)


def _period(period: Event, geometry: Fields) -> Period:
    days = [day for each in period.each("recurring_day_week_month_period") for day in each.texts("applicable_day")]
    hours = []
    zone: object = period.zone
    for each in period.each("recurring_time_period_of_day"):
        opens, closes = (each.text(f"{end}_time_of_period") or "" for end in ("start", "end"))
        if offset := re.search(r"(?:Z|[+-][0-9]{2}:[0-9]{2})$", opens):
            zone = offset[0].replace("Z", "UTC")
        hours.append((re.split("[Z+-]", opens)[0], re.split("[Z+-]", closes)[0]))
    schedule = weekly(days, hours, zone or zone_at(geometry)) if days or hours else None
    return Period(period.time("start_of_period"), period.time("end_of_period"), schedule)
