"""The ways in which DATEX II says where: GML, OpenLR and plain coordinates."""

from tfo.errors import InputError
from tfo_daemon.feeds.parsing.events import Event, Fields, along
from tfo_daemon.feeds.parsing.geometry import Points, Unplaced, bearing_of, gml_points, gml_polygons, towards

_DIRECTIONS = (
    "direction_relative_on_linear_section", "direction_bound_on_linear_section", "direction_on_linear_section",
    "direction_relative_at_point", "direction_bound_at_point", "direction_at_point", "tpeg_direction",
    "tpeg_direction_road", "alert_c_direction_coded", "alert_c_affected_direction",
)  # fmt: skip
_SPOTS = ("point_coordinates", "openlr_coordinate", "openlr_coordinates")
_BOTH = {"both", "both_ways", "all_directions"}


def places_of(reference: Event, *, is_whole_road: bool, is_two_way: bool) -> list[Fields]:
    """A group often gives one place twice, in two ways, so it is enough that some of its members can be placed."""
    itinerary = reference.find("location_contained_in_itinerary")
    members = reference.find("location_contained_in_group") + itinerary
    locations = [member.inner("location") if member.peek("location") else member for member in members]
    places = [place for each in locations or [reference] for place in _places(each, is_whole_road, is_two_way)]
    if not places:
        means = "ALERT-C codes" if reference.holders("alert_c_location_table_number") else "no coordinates"
        raise Unplaced(f"its location has {means}, and cannot be placed")
    lines = [place for place in places if place["geometry"]["type"] != "Point"]
    # Beside a line, a point only marks it. An itinerary's are all meant.
    return lines if lines and len(lines) + 1 == len(places) and not itinerary else places


def _places(location: Event, is_whole_road: bool, is_two_way: bool) -> list[Fields]:
    """The most exact of the location's descriptions."""
    words = {holder.word(name) for name in _DIRECTIONS for holder in location.holders(name)} - {"", "unknown", "other"}
    compass = next((word for word in sorted(words) if bearing_of(word) is not None), "")
    is_two_way |= bool(words & _BOTH)
    both_ways = is_two_way or (is_whole_road and not words)
    if lines := location.find("gml_line_string"):
        return [towards(gml_points(line), compass, both_ways=both_ways) for line in lines]
    if areas := location.find("gml_multi_polygon"):
        return [{"geometry": gml_polygons(area, "gml_polygon")} for area in areas]
    if references := location.holders("openlr_last_location_reference_point"):
        return [_openlr(reference, is_two_way) for reference in references]
    if points := _waypoints(location):
        is_undirected = any(each.flag("directed") is False for each in location.holders("directed"))
        place = towards(points, compass, both_ways=both_ways or is_undirected)
        return [place | {"follow_road": "direction" in place}]
    spots = [spot for name in _SPOTS for spot in location.find(name)]
    if not spots and "point" in location.word("type"):
        spots = location.each("location_for_display") + location.each("coordinates_for_display")
    bearings = [point.number("bearing") for point in location.find("point_by_coordinates") if point.peek("bearing")]
    heading = {"bearing_deg": bearings[0]} if bearings and not is_two_way else {}
    return [towards([_lon_lat(spot)], compass, both_ways=is_two_way) | heading for spot in spots[:1]]


def _waypoints(location: Event) -> Points:
    """Of a TPEG segment, of a line by coordinates, or of a linear element that is made of points."""
    for first, middle, last in (
        ("from", "via", "to"),
        ("start", "intermediate", "end"),
        ("start_point_of_linear_element", "intermediate_point_on_linear_element", "end_point_of_linear_element"),
    ):
        for holder in location.holders(first):
            between = sorted(holder.each(middle), key=lambda each: each.number("index") or 0)
            stops = [holder.inner(first), *between, holder.inner(last)]
            found = [[stop] if stop.peek("latitude") else stop.holders("latitude") for stop in stops]
            if all(found):
                return [_lon_lat(each[0]) for each in found]
    return []


def _openlr(reference: Event, both_ways: bool) -> Fields:
    """The shortest road through the reference points, less the offsets. A point lies at its offset along that road."""
    stops = reference.each("openlr_location_reference_point") + reference.each("openlr_last_location_reference_point")
    points = [_lon_lat(next(iter(stop.holders("latitude")), stop)) for stop in stops]
    start_m, end_m = (
        sum(holder.number(name) or 0 for holder in reference.holders(name))
        for name in ("openlr_positive_offset", "openlr_negative_offset")
    )
    if orientation := reference.word("openlr_orientation"):
        length_m = stops[0].inner("openlr_path_attributes").number("openlr_distance_to_next_lr_point") or 0
        end_m = max(length_m - start_m, 0)
        both_ways |= orientation not in ("with_line_direction", "against_line_direction")
        if orientation == "against_line_direction":
            points.reverse()
            start_m, end_m = end_m, start_m
    place = along(points, both_ways=both_ways)
    return place | {"follow_road": True, "trim_m": [start_m, end_m]} if "direction" in place else place


def _lon_lat(point: Event) -> list[float]:
    lon, lat = point.number("longitude"), point.number("latitude")
    if lon is None or lat is None:
        raise InputError("a point needs `latitude` and `longitude`")
    return [lon, lat]
