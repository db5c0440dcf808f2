"""The messages that the daemon takes and sends. `schemas/` is generated from these types."""

from datetime import UTC, datetime
from typing import Annotated, Any, Literal, get_args

import msgspec
from msgspec import UNSET, Meta, Struct, UnsetType

from tfo.routing.instructions.step_fields import Step

MAX_EPOCH_MS = 32_503_680_000_000  # the year 3000
_MAX_EPOCH_S = MAX_EPOCH_MS / 1000
_MILLISECONDS_FROM = 1e11  # as seconds this is the year 5138, as milliseconds 1973

Id = Annotated[str, Meta(min_length=1)]
Name = Annotated[str, Meta(min_length=1, max_length=255)]
Metres = Annotated[float, Meta(ge=-1e6, le=1e6, description="Below 0: all but this many")]
Latitude = Annotated[float, Meta(ge=-90, le=90)]
Longitude = Annotated[float, Meta(ge=-180, le=180)]
Time = (
    Annotated[datetime, Meta(tz=True, description="RFC 3339")]
    | Annotated[float, Meta(ge=0, le=MAX_EPOCH_MS, description="Epoch seconds or milliseconds")]
)
Coordinate = Annotated[
    list[Annotated[float, Meta(ge=-1e9, le=1e9)]], Meta(min_length=2, max_length=3, description="[lon, lat]")
]
Priority = Literal["normal", "emergency"]
Status = Literal["ok", "destination_blocked", "unreachable", "off_map", "arrived", "cancelled"]
Reason = Literal["new_trip", "closure", "congestion", "off_route", "refresh", "stops", "profile", "cannot_pass"]
Approach = Annotated[Literal["curb", "unrestricted"], Meta(description="`curb`: with the place on the kerb's side")]
StopId = Annotated[str, Meta(max_length=255)] | Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)]
TripId = StopId
RuleKind = Literal["avoid", "no_through", "turn_ban", "size_limit", "cap", "stop_capacity"]
IncidentKind = Literal["closure", "slowdown", RuleKind]
RoadClassName = Literal[
    "motorway", "trunk", "primary", "secondary", "tertiary", "motorway_link", "trunk_link", "primary_link",
    "secondary_link", "tertiary_link", "road", "unclassified", "residential", "living_street", "service", "ferry",
]  # fmt: skip
SizeLimit = Annotated[float, Meta(gt=0, le=1000, description="Of a size_limit: it is shut to what is larger")]

RULE_KINDS: tuple[RuleKind, ...] = get_args(RuleKind)
SIZE_LIMITS = ("max_height_m", "max_width_m", "max_length_m", "max_weight_t")
DEFAULT_COST_FACTOR = 3.0
DEFAULT_PER_S = 3600.0


def to_seconds(time: datetime | float) -> float:
    if isinstance(time, datetime):
        seconds = time.timestamp()  # Past these bounds, some could not be turned back into a date.
        return 0.0 if seconds < 0 else _MAX_EPOCH_S if seconds > _MAX_EPOCH_S else seconds
    return time / 1000 if time >= _MILLISECONDS_FROM else time


def to_datetime(seconds: float) -> datetime:
    return datetime.fromtimestamp(round(seconds, 3), UTC)


class LatLon(Struct, frozen=True, gc=False, omit_defaults=True):
    lat: Latitude
    lon: Longitude
    approach: Approach | None = None


class Alternative(Struct, frozen=True, gc=False, omit_defaults=True):
    """Another place at which a stop may be served, if the stop's own kerb is full."""

    id: StopId
    lat: Latitude
    lon: Longitude
    penalty_s: Annotated[float, Meta(ge=0, le=86_400, description="What it costs besides, such as a walk")] = 0.0


class Stop(Struct, frozen=True, gc=False, omit_defaults=True):
    lat: Latitude
    lon: Longitude
    id: StopId | None = None
    dwell_s: Annotated[float, Meta(ge=0, le=86_400, description="How long the vehicle will stand there")] | None = None
    approach: Approach | None = None
    profile: Annotated[Name, Meta(description="For the leg that leads to this stop")] | None = None
    arrive_by: Time | None = None
    alternatives: Annotated[tuple[Alternative, ...], Meta(max_length=16)] | None = None


class Position(Struct, gc=False, omit_defaults=True):
    """Where a vehicle is. Its profile, and its destination or stops, are remembered until they change."""

    vehicle_id: Id
    time: Time
    lat: Latitude
    lon: Longitude
    heading_deg: Annotated[float, Meta(ge=0, le=360, description="Clockwise from north")] | None = None
    speed_mps: Annotated[float, Meta(ge=0, le=200)] | None = None
    destination: LatLon | None = None
    priority: Priority | None = None
    region: Id | None = None
    profile: Name | None = None
    accuracy_m: Annotated[float, Meta(ge=0, le=1e8, description="How far off the fix may be")] | None = None
    stops: Annotated[tuple[Stop, ...], Meta(description="In order, in place of `destination`")] | None = None
    cancel_trip: bool = False
    steps: Annotated[bool, Meta(description="Whether its assignments are to have steps, from now on")] | None = None
    trip_id: TripId | None = None
    cannot_pass: LatLon | None = None
    hold_route: Annotated[bool, Meta(description="Keep its route, however the traffic changes")] | None = None

    def orders(self) -> tuple[object, ...]:
        """All that it says besides its fix. Of two reports with the same orders, the newer makes the older needless."""
        trip = self.destination, self.stops, self.cancel_trip, self.trip_id
        return *trip, self.priority, self.profile, self.steps, self.cannot_pass, self.hold_route


class Point(Struct, tag=True):
    coordinates: Coordinate


Line = Annotated[list[Coordinate], Meta(min_length=2)]
Rings = Annotated[list[Annotated[list[Coordinate], Meta(min_length=3)]], Meta(min_length=1)]


class LineString(Struct, tag=True):
    coordinates: Line


class Polygon(Struct, tag=True):
    coordinates: Rings


class MultiPoint(Struct, tag=True):
    coordinates: Annotated[list[Coordinate], Meta(min_length=1)]


class MultiLineString(Struct, tag=True):
    coordinates: Annotated[list[Line], Meta(min_length=1)]


class MultiPolygon(Struct, tag=True):
    coordinates: Annotated[list[Rings], Meta(min_length=1)]


Geometry = Point | LineString | Polygon | MultiPoint | MultiLineString | MultiPolygon
Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]


def coordinates_of(geometry: Geometry | None) -> list[list[float]]:
    """Every point of a geometry, in one list."""
    points: list[Any] = [geometry.coordinates] if geometry else []
    while points and isinstance(points[0][0], list):
        points = [inner for outer in points for inner in outer]
    return points


class Schedule(Struct):
    """Weekly hours, such as {"monday": ["09:00-12:00", "22:00-05:00"]}."""

    hours: dict[Weekday, Annotated[list[str], Meta(max_length=48)]]
    time_zone: Annotated[str, Meta(max_length=64, description="An IANA name, or an offset such as +02:00")] = "UTC"


class Incident(Struct):
    """A closure, a slowdown, or one of the fleet's own rules. Unless it is a clearing, it needs `kind` and a place."""

    incident_id: Id
    kind: IncidentKind | None = None
    geometry: Geometry | None = None
    osm_way_ids: list[Annotated[int, Meta(ge=-(2**62), le=2**62)]] | None = None
    direction: Literal["both", "forward"] = "both"
    radius_m: Annotated[float, Meta(gt=0, le=50_000, description="Reach of a point or a line")] | None = None
    starts_at: Time | None = None
    ends_at: Time | None = None
    speed_kph: Annotated[float, Meta(ge=0.1, le=300, description="Of a slowdown; default: half speed")] | None = None
    allow_emergency: bool = False
    description: str | None = None
    status: Literal["active", "cleared"] = "active"
    updated_at: Time | None = None
    region: Id | None = None
    street: (
        Annotated[str, Meta(min_length=1, max_length=255, description="By name; a geometry picks a part")] | None
    ) = None
    follow_road: Annotated[bool, Meta(description="The line has only waypoints: cover the road between them")] = False
    speed_factor: (
        Annotated[float, Meta(ge=0.01, le=1, description="Of a slowdown: share of the usual speed")] | None
    ) = None
    schedule: Schedule | None = None
    source: Annotated[str, Meta(max_length=128, description="The feed or file that it came from")] | None = None
    # These are left out where they are not set, so that a message's digest stays what the release stored.
    between: Annotated[tuple[Name, Name], Meta(description="Two streets that meet `street`")] | UnsetType = UNSET
    bearing_deg: Annotated[float, Meta(ge=0, le=360, description="Of a point: the traffic's way")] | UnsetType = UNSET
    trim_m: Annotated[tuple[Metres, Metres], Meta(description="Left out at a followed road's ends")] | UnsetType = UNSET
    profiles: (
        Annotated[list[Name], Meta(min_length=1, description="Of a closure or a rule: the only profiles it binds")]
        | UnsetType
    ) = UNSET
    road_classes: (
        Annotated[list[RoadClassName], Meta(min_length=1, description="Of a rule: narrows its place, or is its place")]
        | UnsetType
    ) = UNSET
    cost_factor: (
        Annotated[float, Meta(ge=1, le=100, description="Of avoid: its roads cost so many times their time; default 3")]
        | UnsetType
    ) = UNSET
    max_height_m: SizeLimit | UnsetType = UNSET
    max_width_m: SizeLimit | UnsetType = UNSET
    max_length_m: SizeLimit | UnsetType = UNSET
    max_weight_t: SizeLimit | UnsetType = UNSET
    max_vehicles: Annotated[int, Meta(ge=0, le=10**6, description="Of a cap or a stop_capacity")] | UnsetType = UNSET
    per_s: (
        Annotated[float, Meta(ge=1, le=86_400, description="Of a cap: the time that it counts over; default 3600")]
        | UnsetType
    ) = UNSET
    if_revision: (
        Annotated[int, Meta(ge=0, le=2**53, description="Apply it only to this listed `revision`; 0 for a new id")]
        | UnsetType
    ) = UNSET


class IncidentView(Incident):
    """An incident as the daemon lists it."""

    edges_matched: int = 0
    in_force: bool = False
    warnings: Annotated[list[str], Meta(description="Such as that it does not fit a new map")] = []
    revision: Annotated[int, Meta(description="Rises with each change. Send it back as `if_revision`")] = 1


class IncidentAck(Struct):
    """What became of an incident. `stale` means that a later word on the same id stands."""

    incident_id: str | None
    result: Literal["accepted", "cleared", "stale", "refused"]
    edges_matched: int = 0
    vehicles_rerouted: int = 0
    error: str | None = None
    warnings: Annotated[list[str], Meta(description="That it cuts off much, and the fields that are not used")] = []


class RouteLine(Struct, tag="LineString", gc=False):
    coordinates: list[tuple[float, float]]


ChosenId = Annotated[str | int, Meta(description="Of a stop with alternatives: its own id, or that of the one chosen")]
QueueSeconds = Annotated[float, Meta(description="The expected wait for a place at the kerb. The ETAs include it")]


class Leg(Struct, gc=False):
    """The way to one stop. Its duration is that of the drive, with no dwell."""

    stop_id: str | int | None
    status: Status
    distance_m: float
    duration_s: float
    arrives_at: datetime | None = None
    arrives_by: datetime | None = None
    geometry_index: Annotated[int, Meta(description="The point of the geometry at which it ends")] | None = None
    chosen_id: ChosenId | UnsetType | None = UNSET
    queue_s: QueueSeconds | UnsetType = UNSET


class Assignment(Struct, gc=False):
    """A vehicle's route. Of two for one vehicle, the higher `version` holds."""

    vehicle_id: str
    version: int
    issued_at: datetime
    expires_at: datetime
    status: Status
    reason: Reason
    geometry: RouteLine | None
    osm_node_ids: list[int]
    distance_m: float
    duration_s: float
    detour_s: float
    solver: str
    cycle: int
    destination: LatLon
    priority: Priority
    position_time: Annotated[datetime, Meta(description="The time of the report that the route starts from")]
    arrives_at: Annotated[datetime, Meta(description="When it is expected at the route's end")] | None = None
    arrives_by: Annotated[datetime, Meta(description="When nine trips in ten are there")] | None = None
    profile: Annotated[str, Meta(description="Unless it is `default`")] | UnsetType = UNSET
    legs: Annotated[list[Leg], Meta(description="Of a trip with stops: one for each that is ahead")] | UnsetType = UNSET
    rule: Annotated[str, Meta(description="Of the profile or the map, that makes it unreachable")] | UnsetType = UNSET
    detail: Annotated[str, Meta(description="What cannot be reached, and why")] | UnsetType = UNSET
    steps: Annotated[list[Step], Meta(description="Turn by turn, on request")] | UnsetType = UNSET
    trip_id: TripId | UnsetType = UNSET
    incident_ids: Annotated[list[str], Meta(description="The closures that blocked its last route")] | UnsetType = UNSET


class ProfileReceipt(Struct):
    """The answer to a change of a profile."""

    name: str
    vehicles_rerouted: int


class Cancellation(Struct):
    vehicle_id: str
    status: Literal["cancelled"] = "cancelled"


class Refusal(Struct, gc=False):
    """Why one message of a batch was not taken."""

    index: int
    cause: Literal["malformed", "invalid", "too_large", "wrong_region", "over_capacity"]
    error: str


class Receipt(Struct):
    """The answer to a batch of positions."""

    accepted: int
    refused: list[Refusal]
    warnings: list[str] = []


class DeadLetter(Struct):
    """A message that could not be taken. `payload` is its first kilobyte."""

    topic: str
    error: str
    payload: str


encode = msgspec.json.Encoder().encode
