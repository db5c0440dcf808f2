"""The ways in which DATEX II says where: GML, OpenLR, distances along a linear element, and plain coordinates."""

import math
from typing import Any

import numpy as np
import shapely
import shapely.ops

from tfo.errors import InputError
from tfo.network.geo import Frame
from tfo.network.spatial.stretches import LEAST_LEFT_M, MAX_WINDING
from tfo_daemon.feeds.formats.datex.directions import BOTH, RELATIVE, Site, compass_of, directions_in, is_both
from tfo_daemon.feeds.parsing.events import FEED_RADIUS_M, Event, HeldBack
from tfo_daemon.feeds.parsing.geometry import Points, Unplaced, gml_points, gml_polygons, is_drawn_against

_SPOTS = ("point_coordinates", "openlr_coordinate", "openlr_coordinates")
# These hold coordinates that are not the place of the event.
_ELSEWHERE = ("destination", "tpeg_area_location", "openlr_area_location_reference")
_ALONG_ELEMENTS = ("linear_within_linear_element", "point_along_linear_element")


def sites_of(location: Event) -> list[Site]:
    """The most exact of the location's descriptions. Raises `Unplaced` if none has coordinates."""
    location.set_aside(*_ELSEWHERE)
    directions = directions_in(location)
    sections = [_Section(each) for name in _ALONG_ELEMENTS for each in location.each(name)]
    placed = [section for section in sections if section.points]

    def outside_sections(name: str) -> list[Event]:
        inside = [holder for section in sections for holder in section.description.holders(name)]
        return [holder for holder in location.holders(name) if holder not in inside]

    if lines := [line for holder in outside_sections("gml_line_string") for line in holder.each("gml_line_string")]:
        return [_gml_line(gml_points(line), directions, placed) for line in lines]
    if areas := location.find("gml_multi_polygon"):
        return [Site([], directions, is_drawn=True, area=gml_polygons(area, "gml_polygon")) for area in areas]
    if references := location.holders("openlr_last_location_reference_point"):
        return [_openlr(reference, directions) for reference in references]
    for holder in location.holders("framed_point"):  # `from` and `to` only frame the point.
        heading = _heading(_waypoints(holder, "from", "via", "to"))
        return [_point(_first_point(holder.inner("framed_point")), directions, heading)]
    for names in (("from", "via", "to"), ("start", "intermediate", "end")):
        for holder in location.holders(names[0]):
            if points := _waypoints(holder, *names):
                return [_between_ends(points, directions, holder)]
    spots = [spot for name in _SPOTS for holder in outside_sections(name) for spot in holder.each(name)]
    is_linear = any(not section.is_point for section in placed)
    if placed and (is_linear or not spots):
        return [section.site() for section in placed]
    if not spots and "point" in location.word("type"):
        spots = location.each("location_for_display") + location.each("coordinates_for_display")
    if not spots:
        raise Unplaced("its location has no coordinates")
    point = _lon_lat(spots[0])
    bearings = [each.number("bearing") for each in location.find("point_by_coordinates") if each.peek("bearing")]
    bearings += [section.bearing_at(point) for section in placed]
    return [_point(point, directions, next(iter(bearings), None))]


def _gml_line(points: Points, directions: frozenset[str], sections: list["_Section"]) -> Site:
    site = Site(points, directions, is_drawn=True)
    if is_both(directions):
        return site
    if sections and sections[0].directions & RELATIVE:
        return site if sections[0].runs_with_traffic(points) else site.turned_round()
    if "opposite" in directions and not compass_of(directions):
        raise HeldBack("the direction is `opposite` to a road whose own direction the location does not give")
    return _by_compass(site)


def _between_ends(points: Points, directions: frozenset[str], description: Event) -> Site:
    """A TPEG segment, or a line by coordinates. Both run in the direction of the traffic."""
    site = Site(points, BOTH if description.flag("directed") is False else directions, follow_road=True)
    return site.turned_round() if description.word("tpeg_direction") == "opposite" else _by_compass(site)


def _by_compass(site: Site) -> Site:
    """A road's compass direction is only its general one, so a line is turned round only if it plainly disagrees."""
    compass = compass_of(site.directions)
    if compass is None or is_both(site.directions):
        return site
    if not site.is_line:
        return site.towards(compass)
    return site.turned_round() if is_drawn_against(site.points, compass) else site


def _point(point: list[float], directions: frozenset[str], bearing_deg: float | None) -> Site:
    site = Site([point], directions, bearing_deg=bearing_deg)
    return _by_compass(site) if bearing_deg is None else site


def _openlr(reference: Event, directions: frozenset[str]) -> Site:
    """The shortest road through the reference points, less the offsets. A point lies at its offset along that road."""
    stops = reference.each("openlr_location_reference_point") + reference.each("openlr_last_location_reference_point")
    start_m, end_m = (
        max(sum(holder.number(name) or 0 for holder in reference.holders(name)), 0)
        for name in ("openlr_positive_offset", "openlr_negative_offset")
    )
    points = [_first_point(stop) for stop in stops]
    directions = directions or frozenset({"positive"})  # An OpenLR line always has a direction.
    site = Site(points, directions, is_drawn=True, follow_road=True, trim_m=(start_m, end_m))
    if orientation := reference.word("openlr_orientation"):
        length_m = stops[0].inner("openlr_path_attributes").number("openlr_distance_to_next_lr_point") or 0
        site = site._replace(trim_m=(start_m, max(length_m - start_m, 0)))
        if orientation == "against_line_direction":
            return site.turned_round()
        if orientation != "with_line_direction":
            return site._replace(directions=BOTH)
    return site


class _Section:
    """A section of a linear element, or a point on one, given by distances along the element.

    The element is a line string, or only some points of a road, or a code in the publisher's own register. Its
    direction is that of its definition, which need not be the traffic's.
    """

    def __init__(self, description: Event) -> None:
        self.description = description
        self.directions = directions_in(description)
        self.is_point = description.has("distance_along_linear_element")
        names = ["distance_along_linear_element"] * 2 if self.is_point else ["from_point", "to_point"]
        self._ends = [description.inner(name) for name in names]
        element = description.inner("linear_element")
        lines = element.each("gml_line_string")
        self._is_drawn = bool(lines)
        self._is_whole = False
        self.points = gml_points(lines[0]) if lines else _element_points(element)
        if not self.points and all(_is_at_referent(end) for end in self._ends):
            self.points = [_first_point(end.inner("from_referent")) for end in self._ends]
            self._is_whole = True
        if self.points:
            _check_degrees(self.points)
            lon, lat = np.array([*self.points, self.points[-1]]).T  # A line needs two points.
            self._frame = Frame.around(lat, lon)
            self._line = shapely.linestrings(*self._frame.to_xy(lat, lon))

    def site(self) -> Site:
        if self._is_whole or not self._line.length or not any(end.values for end in self._ends):
            site = Site(self.points, self.directions, self._is_drawn, follow_road=not self._is_drawn)
            is_backward = False
        else:
            from_m, to_m = map(self._metres_along, self._ends)
            site = self._cut(min(from_m, to_m), max(from_m, to_m))
            is_backward = from_m > to_m
        if is_both(self.directions):
            return site
        if self.directions & RELATIVE:
            return site.turned_round() if "opposite" in self.directions else site
        if compass := compass_of(self.directions):
            return site.towards(compass)
        if self.directions:
            raise HeldBack(f"the direction {min(self.directions)!r} cannot be told from the location")
        if self.is_point:
            return site._replace(directions=BOTH)
        return site.turned_round() if is_backward else site

    def runs_with_traffic(self, points: Points) -> bool:
        is_aligned = self._project(points[0]) <= self._project(points[-1])
        return is_aligned != ("opposite" in self.directions)

    def bearing_at(self, point: list[float]) -> float | None:
        """The traffic's bearing near a point, if the section's direction is relative to the element."""
        if not (self.directions & RELATIVE and self._line.length):
            return None
        at_m = self._project(point)
        ends = (self._line.interpolate(max(at_m + step_m, 0)) for step_m in (-LEAST_LEFT_M, LEAST_LEFT_M))
        points = self._degrees(shapely.get_coordinates(list(ends)))
        return _heading(points[::-1] if "opposite" in self.directions else points)

    def _cut(self, from_m: float, to_m: float) -> Site:
        length_m = self._line.length
        if from_m < 0 or from_m > length_m * (1.05 if self._is_drawn else MAX_WINDING):
            raise HeldBack("the section lies beyond the ends of its linear element")
        if self._is_drawn:
            line = shapely.ops.substring(self._line, from_m, to_m)
            if line.length >= LEAST_LEFT_M:
                return Site(self._degrees(shapely.get_coordinates(line)), self.directions, is_drawn=True)
            point = self._degrees(shapely.get_coordinates(line.centroid))[0]
            ends = [self._line.interpolate(max(from_m + step_m, 0)) for step_m in (-LEAST_LEFT_M, LEAST_LEFT_M)]
            return Site([point], self.directions, bearing_deg=_heading(self._degrees(shapely.get_coordinates(ends))))
        # Only the map knows how long the road between the element's points is, so the map does the measuring. A
        # percentage is of that length: cutting its share of the straight length from each end covers all of it.
        is_share = any(end.has("percentage_distance_along") for end in self._ends)
        end_m = max(length_m - to_m, 0) if is_share else -min(max(to_m, 1.0), 1e6)
        return Site(self.points, self.directions, follow_road=True, trim_m=(from_m, end_m))

    def _metres_along(self, end: Event) -> float:
        if (percent := end.number("percentage_distance_along")) is not None:
            return float(self._line.length * percent / 100)
        if (distance_m := end.number("distance_along")) is None:
            raise HeldBack("an end of the section has no distance along its linear element")
        if not end.has("from_referent"):
            return distance_m
        origin_m = self._referent_m(end.inner("from_referent"))
        is_backward = end.has("towards_referent") and self._referent_m(end.inner("towards_referent")) < origin_m
        if origin_m > FEED_RADIUS_M and not self._is_drawn:
            raise HeldBack("the section is measured from a referent along a road that the location does not draw")
        return origin_m - distance_m if is_backward else origin_m + distance_m

    def _referent_m(self, referent: Event) -> float:
        name = referent.text("referent_identifier")
        namesakes = self.description.inner("linear_element").holders("referent_identifier")
        for each in (referent, *(each for each in namesakes if each.text("referent_identifier") == name)):
            if each.holders("latitude"):
                return self._project(_first_point(each))
        raise HeldBack("the section is measured from a referent that has no coordinates")

    def _project(self, point: list[float]) -> float:
        _check_degrees([point])
        return float(self._line.project(shapely.points(*self._frame.to_xy(point[1], point[0]))))

    def _degrees(self, xy: Any) -> Points:
        points: Points = np.column_stack(self._frame.to_lat_lon(*xy.T)[::-1]).round(7).tolist()
        return points


def _check_degrees(points: Points) -> None:
    if not all(abs(lon) <= 180 and abs(lat) <= 90 for lon, lat in points):
        raise InputError("its coordinates are not degrees")


def _is_at_referent(end: Event) -> bool:
    return end.number("distance_along") == 0 and bool(end.inner("from_referent").holders("latitude"))


def _element_points(element: Event) -> Points:
    names = "start_point_of_linear_element", "intermediate_point_on_linear_element", "end_point_of_linear_element"
    return _waypoints(element, *names)


def _waypoints(holder: Event, first: str, middle: str, last: str) -> Points:
    """The points in order, or none if an end has no coordinates."""
    between = sorted(holder.each(middle), key=lambda each: each.number("index") or 0)
    ends = holder.inner(first), holder.inner(last)
    if not all(end.holders("latitude") for end in ends):
        return []
    return [_first_point(stop) for stop in (ends[0], *between, ends[1]) if stop.holders("latitude")]


def _heading(points: Points) -> float | None:
    if not points or points[0] == points[-1]:
        return None
    (lon, lat), (last_lon, last_lat) = points[0], points[-1]
    return math.degrees(math.atan2((last_lon - lon) * math.cos(math.radians(lat)), last_lat - lat)) % 360


def _first_point(holder: Event) -> list[float]:
    return _lon_lat(next(iter(holder.holders("latitude")), holder))


def _lon_lat(point: Event) -> list[float]:
    lon, lat = point.number("longitude"), point.number("latitude")
    if lon is None or lat is None:
        raise InputError("a point needs `latitude` and `longitude`")
    return [lon, lat]
