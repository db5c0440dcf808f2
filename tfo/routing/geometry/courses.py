"""A route point by point, with the distance and the time to each."""

from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Floats, Ints
from tfo.kernels.compiling import inline_kernel, kernel
from tfo.network.geo import Frame
from tfo.network.graph import SAME_SPOT_M, RoadNetwork, Shapes
from tfo.routing.snapping import six_decimals, to_lon_lat
from tfo.routing.timetable import Timetable

_STRETCH = np.dtype([("link", "i8"), ("from_m", "f8"), ("to_m", "f8"), ("left_s", "f8")])


class Course(NamedTuple):
    """Stretch `i` is on `link[i]`, from point `first[i]` to point `first[i + 1]`. The other arrays are by point."""

    link: Ints
    first: Ints
    lon_lat: Floats  # (points, 2)
    shape_point: Ints  # for an end, that which bounds its segment
    metres: Floats
    seconds: Floats  # the wait for a turn is spread over the stretch before it

    def lasting(self, duration_s: float) -> "Course":
        """With its times stretched to this total."""
        return self._replace(seconds=self.seconds * (duration_s / max(self.seconds.item(-1), 1e-9)))


def course_of(network: RoadNetwork, table: Timetable, start: int, stop: int) -> Course:
    """The routes from `start` to `stop` as one. Each must exist, and begin where and when the one before it ends."""
    link_edge = network.turns.link_edge
    timed = table.leave_s, float(table.depart_s[start])
    return Course(*draw_course(network.frame, network.shapes, link_edge, *table.routes, *timed, start, stop))


@kernel
def draw_course(
    frame: Frame,
    shapes: Shapes,
    link_edge: Ints,
    route_first: Ints,
    links: Ints,
    start_m: Floats,
    end_m: Floats,
    leave_s: Floats,
    depart_s: float,
    start: int,
    stop: int,
) -> tuple[Ints, Ints, Floats, Ints, Floats, Floats]:
    stretches = np.empty(route_first[stop] - route_first[start], _STRETCH)
    count = 0
    most_points = 1
    for route in range(start, stop):
        for index in range(route_first[route], route_first[route + 1]):
            edge = link_edge[links[index]]
            from_m = start_m[route] if index == route_first[route] else 0.0
            to_m = end_m[route] if index + 1 == route_first[route + 1] else shapes.offset_m[shapes.first[edge + 1] - 1]
            goes_on = count and index == route_first[route] and stretches[count - 1]["link"] == links[index]
            if not goes_on:
                stretches[count]["link"] = links[index]
                stretches[count]["from_m"] = from_m
                count += 1
                most_points += shapes.first[edge + 1] - shapes.first[edge]
            stretches[count - 1]["to_m"] = max(to_m, stretches[count - 1]["from_m"])
            stretches[count - 1]["left_s"] = leave_s[index] - depart_s
    low, high = _without_empty_ends(stretches[:count])
    stretches = stretches[low:high]
    count = len(stretches)
    course = Course(
        np.empty(count, np.int64),
        np.zeros(count + 1, np.int64),
        np.empty((most_points, 2)),
        np.empty(most_points, np.int64),
        np.zeros(most_points),
        np.zeros(most_points),
    )
    for index in range(count):
        _draw_stretch(frame, shapes, link_edge[stretches[index]["link"]], stretches[index], index, course)
    size = course.first[count] + 1
    points = course.lon_lat[:size], course.shape_point[:size], course.metres[:size], course.seconds[:size]
    return course.link, course.first, points[0], points[1], points[2], points[3]


@inline_kernel
def _without_empty_ends(stretches: Floats) -> tuple[int, int]:
    """A route that begins or ends at a junction does not touch the road on which that place was put."""
    low = 0
    high = len(stretches)
    if high > 1 and stretches[0]["to_m"] - stretches[0]["from_m"] < SAME_SPOT_M:
        low = 1
    if high - low > 1 and stretches[high - 1]["to_m"] - stretches[high - 1]["from_m"] < SAME_SPOT_M:
        high -= 1
        stretches[high - 1]["left_s"] = stretches[high]["left_s"]
    return low, high


@inline_kernel
def _draw_stretch(frame: Frame, shapes: Shapes, edge: int, stretch: Floats, index: int, course: Course) -> None:
    """Add its points but the first, which the stretch before it gave."""
    from_m, to_m = float(stretch["from_m"]), float(stretch["to_m"])
    begin = at = course.first[index]
    point = shapes.first[edge]
    last = shapes.first[edge + 1] - 1
    while point + 1 < last and shapes.offset_m[point + 1] <= from_m + SAME_SPOT_M:
        point += 1
    if not index:
        _put_between(frame, shapes, point, from_m, course.lon_lat[0])
        course.shape_point[0] = point
    pace = (stretch["left_s"] - course.seconds[begin]) / max(to_m - from_m, 1e-9)
    while True:
        point += 1
        at += 1
        course.shape_point[at] = point
        is_end = point == last or shapes.offset_m[point] >= to_m - SAME_SPOT_M
        at_m = to_m if is_end else shapes.offset_m[point]
        if at_m == shapes.offset_m[point]:
            course.lon_lat[at, 0], course.lon_lat[at, 1] = (
                six_decimals(shapes.lon[point]),
                six_decimals(shapes.lat[point]),
            )
        else:
            _put_between(frame, shapes, point - 1, at_m, course.lon_lat[at])
        course.metres[at] = course.metres[begin] + at_m - from_m
        course.seconds[at] = stretch["left_s"] if is_end else course.seconds[begin] + pace * (at_m - from_m)
        if is_end:
            break
    course.link[index] = stretch["link"]
    course.first[index + 1] = at


@inline_kernel
def _put_between(frame: Frame, shapes: Shapes, point: int, at_m: float, lon_lat: Floats) -> None:
    share = (at_m - shapes.offset_m[point]) / (shapes.offset_m[point + 1] - shapes.offset_m[point])
    x = shapes.x[point] + share * (shapes.x[point + 1] - shapes.x[point])
    y = shapes.y[point] + share * (shapes.y[point + 1] - shapes.y[point])
    lon, lat = to_lon_lat(frame, x, y)
    lon_lat[0], lon_lat[1] = six_decimals(lon), six_decimals(lat)
