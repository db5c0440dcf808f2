"""The Waze for Cities feed, of the jams and alerts that Waze's users meet."""

import contextlib
import functools

from tfo.errors import InputError
from tfo_daemon.feeds.formats.base import Fit, Section, fit_if, numbered
from tfo_daemon.feeds.parsing.documents import Document, json_event
from tfo_daemon.feeds.parsing.events import Event, Fields, HeldBack, along

# The middle of each jam level's range: 80 to 61% of the free speed, 60 to 41, 40 to 21, and 20 to 1.
LEVEL_SHARES = {1: 0.7, 2: 0.5, 3: 0.3, 4: 0.1}
_BLOCKED = 5
_LISTS = ("alerts", "jams")
_NOT_FOR_CARS = (5, 9, 10, 16, 18, 19)  # road types: trail, walkway, pedestrian, stairway, railway and runway


class WazeForCities:
    name = "Waze for Cities"

    def fit(self, document: Document) -> Fit:
        return fit_if(possible=document.members.keys() & {"alerts", "jams", "start_time_millis"})

    def sections(self, document: Document) -> list[Section]:
        nulls = [name for name in _LISTS if document.is_null(name)]
        if len(nulls) == 1 and set(_LISTS) <= document.members.keys():  # The other list is still good.
            document.why_partial = f"`{nulls[0]}` is null instead of a list"
        alerts, jams = ([] if document.why_partial and name in nulls else document.listed(name) for name in _LISTS)
        drawn = set[str | None]()
        for jam in jams:
            with contextlib.suppress(InputError):
                event = Event(json_event(jam, document.limits), None)
                drawn |= {event.text("blocking_alert_uuid")} if _convert_jam(event) else set()
        alert = functools.partial(_convert_alert, drawn=drawn - {None})
        return [
            Section(numbered(alerts, "alert"), _identify, alert),
            Section(numbered(jams, "jam"), _identify, _convert_jam),
        ]


def _identify(item: Event) -> str | None:
    return item.text("uuid", "id")


def _convert_jam(jam: Event) -> Fields | None:
    level = jam.number("level") or 0
    speed_kph = jam.number("speed_kmh") or 3.6 * (jam.number("speed") or 0)  # `speed` is in metres a second.
    jam.get("blocking_alert_uuid")  # It was read before the alerts were.
    if _is_off_road(jam):
        return None
    if level not in (0, *LEVEL_SHARES, _BLOCKED):
        raise HeldBack(f"`level` {level:g} is not understood")
    if level == _BLOCKED or jam.number("delay") == -1:
        effect: Fields = {"kind": "closure"}
    elif level in LEVEL_SHARES and speed_kph:
        effect = {"kind": "slowdown", "speed_kph": max(speed_kph, 1.0)}
    elif level in LEVEL_SHARES:
        effect = {"kind": "slowdown", "speed_factor": LEVEL_SHARES[int(level)]}
    else:
        return None
    place = along([_lon_lat(point) for point in jam.each("line")], both_ways=False)
    return {**effect, **place, "description": jam.text("street")}


def _convert_alert(alert: Event, drawn: set[str | None]) -> Fields | None:
    """Only a closure counts, and only if no jam draws its line. Other alerts show as the jams that they cause."""
    if alert.word("type") != "road_closed" or _identify(alert) in drawn or _is_off_road(alert):
        return None
    place = along([_lon_lat(alert.inner("location"))], both_ways=True)
    return {"kind": "closure", **place, "description": alert.text("report_description", "street")}


def _is_off_road(item: Event) -> bool:
    if is_off_road := item.number("road_type") in _NOT_FOR_CARS:
        item.warn("events on footpaths, railways and runways are not applied to the road")
    return is_off_road


def _lon_lat(point: Event) -> list[float]:
    lon, lat = point.number("x"), point.number("y")
    if lon is None or lat is None:
        raise InputError("a point needs `x` and `y`")
    return [lon, lat]
