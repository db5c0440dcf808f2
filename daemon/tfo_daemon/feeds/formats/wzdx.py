"""The Work Zone Data Exchange, version 4: GeoJSON whose features have `core_details`."""

from tfo.errors import InputError
from tfo_daemon.feeds.documents import Document
from tfo_daemon.feeds.events import Event, Fields, along, lanes_left
from tfo_daemon.feeds.formats.base import Fit, Section, fit_if, numbered

_NARROWED = ("some_lanes_closed", "alternating_one_way", "flagging", "temporary_traffic_signal")


class Wzdx:
    name = "WZDx"

    def fit(self, document: Document) -> Fit:
        declared = document.wrapper == "features" and document.members.keys() & {"feed_info", "road_event_feed_info"}
        return fit_if(certain=declared or document.first.inner("properties").get("core_details", "vehicle_impact"))

    def sections(self, document: Document) -> list[Section]:
        return [Section(numbered(document.items), _identify, _convert)]


def _identify(feature: Event) -> str | None:
    return feature.text("id") or feature.inner("properties").text("road_event_id")


def _convert(feature: Event) -> Fields | None:
    facts = feature.inner("properties")
    geometry = feature.inner("geometry")
    core = facts.inner("core_details")
    impact = facts.word("vehicle_impact")
    if not core.values:
        raise InputError("it has no `core_details`: WZDx before version 4 is not read")
    if core.word("event_type") == "detour" or facts.word("event_status") in ("cancelled", "completed"):
        return None
    lanes = [lane.word("status") for lane in facts.each("lanes") if lane.word("type") == "general"]
    closed_lanes = lanes.count("closed")
    limit_kph = facts.number("reduced_speed_limit_kph")
    effect: Fields = {"kind": "slowdown", "speed_kph": limit_kph or None}
    if impact == "all_lanes_closed":
        effect = {"kind": "closure"}
    elif impact.startswith(_NARROWED) or closed_lanes:
        effect["speed_factor"] = lanes_left(len(lanes) - closed_lanes, closed_lanes)
    elif not limit_kph:
        return None

    points = geometry.get("coordinates")
    if geometry.word("type") not in ("line_string", "multi_point", "point") or not isinstance(points, list):
        raise InputError("its geometry must be a LineString or a MultiPoint")
    both_ways = core.word("direction") in ("", "undefined", "unknown")
    place = along([points] if geometry.word("type") == "point" else points, both_ways=both_ways)
    return {
        **effect,
        **place,
        "follow_road": geometry.word("type") == "multi_point" and "direction" in place,
        "starts_at": facts.time("start_date"),
        "ends_at": facts.time("end_date", is_end=True),
        "description": core.text("description"),
    }
