"""The parts of a step, with the names and meanings that OSRM gives them."""

from typing import Annotated, Literal

from msgspec import Meta, Struct, field

Kind = Literal[
    "depart", "arrive", "turn", "continue", "new name", "end of road", "fork", "merge", "on ramp", "off ramp",
    "roundabout", "rotary", "roundabout turn", "exit roundabout", "exit rotary", "notification",
]  # fmt: skip
Modifier = Literal["uturn", "sharp right", "right", "slight right", "straight", "slight left", "left", "sharp left"]
Location = Annotated[list[float], Meta(min_length=2, max_length=2, description="[lon, lat]")]


class Intersection(Struct, omit_defaults=True, gc=False):
    """The roads that meet at a junction, by their bearings from it."""

    location: Location
    bearings: list[int]
    entry: Annotated[list[bool], Meta(description="Whether each may be turned into")]
    arrived_by: int | None = field(default=None, name="in")
    out: int | None = None
    classes: list[str] | None = None


class Maneuver(Struct, omit_defaults=True, gc=False):
    type: Kind
    location: Location
    bearing_before: int
    bearing_after: int
    modifier: Modifier | None = None
    exit: Annotated[int, Meta(description="Of a roundabout, counted from 1")] | None = None


class StepLine(Struct, tag="LineString", gc=False):
    coordinates: list[Location]


class Step(Struct, omit_defaults=True, gc=False):
    """A manoeuvre, and the road from there to the next."""

    maneuver: Maneuver
    name: str
    mode: Literal["driving", "ferry"]
    driving_side: Literal["left", "right"]
    distance: float
    duration: float
    weight: float
    geometry: str | StepLine
    intersections: list[Intersection]
    ref: str | None = None
    rotary_name: str | None = None
