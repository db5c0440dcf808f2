"""The turn-by-turn steps of an assignment."""

from weakref import WeakKeyDictionary, proxy

import msgspec

from tfo.network.graph import RoadNetwork
from tfo.routing.geometry.courses import course_of
from tfo.routing.geometry.lines import Lines, Point
from tfo.routing.geometry.tracing import Tracer
from tfo.routing.instructions.step_fields import Step, StepLine
from tfo.routing.instructions.steps import step_writer_of
from tfo.routing.metric import Metric
from tfo.routing.timetable import schedule
from tfo_daemon.protocol.messages import Assignment

_tracers: WeakKeyDictionary[RoadNetwork, Tracer] = WeakKeyDictionary()


def steps_of(assignment: Assignment, metric: Metric) -> list[Step]:
    """From `depart` to `arrive` for each leg in turn. Empty if its line does not fit the map. Any thread may ask."""
    if assignment.geometry is None:
        return []
    network = metric.network
    if network not in _tracers:
        _tracers[network] = Tracer(proxy(network))
    points = assignment.geometry.coordinates
    if isinstance(points, msgspec.Raw):
        points = msgspec.json.decode(points, type=list[Point])
    legs = [(leg.geometry_index, leg.duration_s) for leg in assignment.legs or () if leg.geometry_index is not None]
    steps = []
    start = 0
    for end, duration_s in legs or [(len(points) - 1, assignment.duration_s)]:
        route = _tracers[network].trace(Lines.of([points[start : end + 1]]))
        if not route.found[0]:
            return []
        course = course_of(network, schedule(metric, route), 0, 1).lasting(duration_s)
        steps += step_writer_of(network).steps(course, lambda lon_lat: StepLine(lon_lat.tolist()))
        start = end
    return steps
