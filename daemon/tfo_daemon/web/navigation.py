"""An assignment as the reply of OSRM's route service, which is what a navigation SDK such as Ferrostar takes."""

from typing import Any

import numpy as np

from tfo.routing.geometry.encoding import polyline_of
from tfo.routing.instructions.step_fields import Step, StepLine
from tfo_daemon.protocol.messages import Assignment
from tfo_daemon.protocol.step_texts import with_texts

Json = dict[str, Any]


def as_osrm_reply(assignment: Assignment) -> Json:
    """The assignment must have its steps. Lines are polylines with six decimals."""
    head = {"vehicle_id": assignment.vehicle_id, "version": assignment.version, "status": assignment.status}
    if not (assignment.steps and assignment.geometry):
        why = "its line does not fit the map" if assignment.geometry else f"its status is {assignment.status}"
        return {"code": "NoRoute", "message": f"the assignment has no route to follow: {why}"} | head
    legs: list[list[Step]] = []
    for step in assignment.steps:
        if step.maneuver.type == "depart":
            legs.append([])
        legs[-1].append(step)
    route = _figures(assignment.steps) | {
        "weight_name": "duration",
        "geometry": _polyline(assignment.geometry.coordinates),
        "legs": [_leg(steps) for steps in legs],
    }
    ends = [legs[0][0], *(steps[-1] for steps in legs)]
    waypoints = [{"name": step.name, "location": step.maneuver.location} for step in ends]
    return {"code": "Ok", "routes": [route], "waypoints": waypoints} | head


def _leg(steps: list[Step]) -> Json:
    written = with_texts(steps, banners=True, voice=True)
    for step, fields in zip(steps, written, strict=True):
        assert isinstance(step.geometry, StepLine)
        fields["geometry"] = _polyline(step.geometry.coordinates)
    return _figures(steps) | {"summary": "", "steps": written}


def _figures(steps: list[Step]) -> Json:
    seconds = round(sum(step.duration for step in steps), 1)
    return {"distance": round(sum(step.distance for step in steps), 1), "duration": seconds, "weight": seconds}


def _polyline(lon_lat: list[Any]) -> str:
    return polyline_of(np.array(lon_lat, float), 6)
