"""CIFS, in which cities send their closures to Waze, as XML or JSON."""

import re
from collections.abc import Iterator
from typing import Any

from tfo.errors import InputError
from tfo.files.text import parse_number
from tfo_daemon.core.incidents.schedules import WEEKDAYS, time_zone
from tfo_daemon.feeds.formats.base import Fit, Section, fit_if, numbered
from tfo_daemon.feeds.formats.waze_for_cities import LEVEL_SHARES
from tfo_daemon.feeds.parsing.documents import Document
from tfo_daemon.feeds.parsing.events import Event, Fields, HeldBack, along, lanes_left
from tfo_daemon.feeds.parsing.periods import zone_at
from tfo_daemon.feeds.parsing.xml_documents import xml_parts

_CIFS_LEVELS = {"jam_light_traffic": 1, "jam_moderate_traffic": 2, "jam_heavy_traffic": 3, "jam_stand_still_traffic": 4}
_ROADSIDE = re.compile("shoulder|sidewalk|bike|bicycle|cycle|parking|median|bus")
_BOTH = "both_directions", "both"
_CIFS_TYPES = ("road_closed", "accident", "construction", "hazard", "jam", "police", "chit_chat")


class Cifs:
    name = "Waze CIFS"

    def fit(self, document: Document) -> Fit:
        possible = document.tags[:1] == ["incidents"] or document.wrapper == "incidents"
        return fit_if(certain=document.first.get("incident", "polyline"), possible=possible)

    def sections(self, document: Document) -> list[Section]:
        return [Section(numbered(_xml_events(document) if document.is_xml else document.items), _identify, _convert)]


def _xml_events(document: Document) -> Iterator[Any]:
    parts = xml_parts(document.text, lambda _, depth: depth == 2, document.limits)
    return (part for name, part in parts if name == "incident" or (name != "incidents" and isinstance(part, dict)))


def _unwrapped(item: Event) -> Event:
    return item.inner("incident") if item.get("incident") else item


def _identify(item: Event) -> str | None:
    return _unwrapped(item).text("id")


def _convert(item: Event) -> Fields | None:
    incident = _unwrapped(item)
    kind = incident.word("type")
    subtype = incident.word("subtype")
    impact = incident.inner("lane_impact")
    if kind not in _CIFS_TYPES:
        raise InputError(f"`type` must be one of {', '.join(_CIFS_TYPES).upper()}, not {kind[:40].upper()!r}")
    lanes = [lane for group in incident.each("lanes") for lane in group.each("lane") or [group]]
    shut = [lane.word("status").startswith("close") for lane in lanes if not _ROADSIDE.search(lane.word("type"))]
    effect: Fields = {"kind": "slowdown"}
    if kind == "road_closed":
        if (lanes and not (shut and all(shut))) or impact.number("total_closed_lanes"):
            raise HeldBack("the type is ROAD_CLOSED, but only some lanes are given as closed")
        effect = {"kind": "closure"}
    elif kind == "jam":
        effect["speed_factor"] = LEVEL_SHARES[_CIFS_LEVELS.get(subtype, 2)]
    elif (
        any(shut)
        or impact.number("total_closed_lanes")
        or kind in ("accident", "construction")
        or subtype in ("hazard_on_road_lane_closed", "hazard_on_road_construction")
    ):
        effect["speed_factor"] = lanes_left(len(shut) - sum(shut), sum(shut))
    else:
        return None

    location = incident if incident.get("polyline") else incident.inner("location")
    direction = (location if location.peek("direction") else incident).choice("direction", {"one_direction", *_BOTH})
    place = along(_polyline(location.text("polyline") or ""), both_ways=direction in _BOTH)
    if kind == "road_closed" and direction == "one_direction" and "direction" not in place:
        raise HeldBack("one direction is closed, and a single point does not show which")
    return {
        **effect,
        **place,
        "starts_at": incident.time("starttime"),
        "ends_at": incident.time("endtime", is_end=True),
        "schedule": _schedule(incident, place["geometry"]),
        "description": incident.text("description", "street"),
    }


def _polyline(text: str) -> list[list[float]]:
    """Latitude comes first."""
    try:
        numbers = [parse_number(word) for word in (text.replace(",", " ") if "." in text else text).split()]
    except InputError as error:
        raise InputError(f"each value of `polyline` {error}") from error
    if len(numbers) % 2:
        raise InputError("`polyline` must be pairs of latitude and longitude")
    return [[lon, lat] for lat, lon in zip(numbers[::2], numbers[1::2], strict=True)]


def _schedule(incident: Event, geometry: Fields) -> Fields | None:
    """The format names no zone for these hours. Failing a setting, it is that of `starttime` or of the place."""
    week = incident.inner("schedule")
    texts = {day: ",".join(week.texts("everyday") + week.texts(day)).replace(" ", "") for day in WEEKDAYS}
    if unread := week.unused():
        raise HeldBack(f"its `schedule` has `{min(unread)[:60]}`, which is not a day of the week")
    hours = {day: [part for part in text.split(",") if part] for day, text in texts.items() if text.strip(",")}
    if not hours:
        return None
    if incident.zone is not None:
        return {"hours": hours, "time_zone": str(incident.zone)}
    offset = re.search(r":[0-9.]+(?:Z|([+-][0-9]{2}):?([0-9]{2})?)$", incident.text("starttime") or "")
    local = zone_at(geometry)
    if not offset or not (starts_at := incident.time("starttime")):
        return {"hours": hours, "time_zone": str(local)}
    name = f"{offset[1]}:{offset[2] or '00'}" if offset[1] else "UTC"
    # An offset that was the place's own at the start stands for local time, which follows the changes of the clocks.
    is_local = offset[1] and starts_at.astimezone(local).utcoffset() == time_zone(name).utcoffset(None)
    return {"hours": hours, "time_zone": str(local) if is_local else name}
