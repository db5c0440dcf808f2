"""Waze's two formats: CIFS, which cities send to Waze, and the Waze for Cities feed, which they get back."""

import re

from tfo.errors import InputError
from tfo.text import parse_number
from tfo_daemon.core.schedules import WEEKDAYS
from tfo_daemon.feeds.events import Event, Fields, along, lanes_left

# The middle of each jam level's range: 80 to 61% of the free speed, 60 to 41, 40 to 21, and 20 to 1.
_LEVEL_SHARES = {1: 0.7, 2: 0.5, 3: 0.3, 4: 0.1}
_CIFS_LEVELS = {"jam_light_traffic": 1, "jam_moderate_traffic": 2, "jam_heavy_traffic": 3, "jam_stand_still_traffic": 4}
_CIFS_TYPES = ("road_closed", "accident", "construction", "hazard", "jam", "police", "chit_chat")
_BLOCKED = 5


def _unwrapped(item: Event) -> Event:
    return item.inner("incident") if item.get("incident") else item


def cifs_id(item: Event) -> str | None:
    return _unwrapped(item).text("id")


def convert_cifs(item: Event) -> Fields | None:
    incident = _unwrapped(item)
    kind, subtype, impact = incident.word("type"), incident.word("subtype"), incident.inner("lane_impact")
    if kind not in _CIFS_TYPES:
        raise InputError(f"`type` must be one of {', '.join(_CIFS_TYPES).upper()}, not {kind[:40].upper()!r}")
    lanes = [lane for group in incident.each("lanes") for lane in group.each("lane") or [group]]
    shut = [lane.word("status").startswith("close") for lane in lanes if "shoulder" not in lane.word("type")]
    effect: Fields = {"kind": "slowdown"}
    if kind == "road_closed":
        effect = {"kind": "closure"}
    elif kind == "jam":
        effect["speed_factor"] = _LEVEL_SHARES[_CIFS_LEVELS.get(subtype, 2)]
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
    direction = location.word("direction") or incident.word("direction")
    return {
        **effect,
        **along(_polyline(location.text("polyline") or ""), both_ways=direction == "both_directions"),
        "starts_at": incident.time("starttime"),
        "ends_at": incident.time("endtime", is_end=True),
        "schedule": _schedule(incident),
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


def _schedule(incident: Event) -> Fields | None:
    """The format names no zone for these hours. Failing a setting, they take the offset of `starttime`."""
    week = incident.inner("schedule")
    texts = {day: ",".join(week.text(name) or "" for name in ("everyday", day)).replace(" ", "") for day in WEEKDAYS}
    hours = {day: [part for part in text.split(",") if part] for day, text in texts.items() if text.strip(",")}
    if not hours:
        return None
    if incident.zone is not None:
        return {"hours": hours, "time_zone": str(incident.zone)}
    offset = re.search(r":[0-9.]+([+-][0-9]{2}:?[0-9]{2})$", incident.text("starttime") or "")
    return {"hours": hours, "time_zone": offset[1] if offset else "UTC"}


def cities_id(item: Event) -> str | None:
    return item.text("uuid", "id")


def convert_jam(jam: Event) -> Fields | None:
    level, speed_kph = jam.number("level") or 0, jam.number("speed_kmh")
    if level == _BLOCKED or jam.number("delay") == -1:
        effect: Fields = {"kind": "closure"}
    elif level in _LEVEL_SHARES and speed_kph:
        effect = {"kind": "slowdown", "speed_kph": max(speed_kph, 1.0)}
    elif level in _LEVEL_SHARES:
        effect = {"kind": "slowdown", "speed_factor": _LEVEL_SHARES[int(level)]}
    else:
        return None
    place = along([_lon_lat(point) for point in jam.each("line")], both_ways=False)
    return {**effect, **place, "description": jam.text("street")}


def convert_alert(alert: Event, drawn: set[str | None]) -> Fields | None:
    """Only a closure counts, and only if no jam draws its line. Other alerts show as the jams that they cause."""
    if alert.word("type") != "road_closed" or cities_id(alert) in drawn:
        return None
    place = along([_lon_lat(alert.inner("location"))], both_ways=True)
    return {"kind": "closure", **place, "description": alert.text("report_description", "street")}


def _lon_lat(point: Event) -> list[float]:
    lon, lat = point.number("x"), point.number("y")
    if lon is None or lat is None:
        raise InputError("a point needs `x` and `y`")
    return [lon, lat]
