"""What each vehicle is doing now, and the alerts about it."""

from datetime import datetime
from typing import Annotated, Literal, get_args

from msgspec import UNSET, Meta, Struct, UnsetType
from msgspec.structs import replace

from tfo_daemon.protocol.messages import ChosenId, Incident, LatLon, QueueSeconds, Status

Activity = Literal["idle", "driving", "at_stop", "stuck", "silent"]
Cause = Literal[
    "new_trip",
    "closure",
    "congestion",
    "off_route",
    "stops_changed",
    "stop_served",
    "profile",
    "cannot_pass",
    "suspected_closure",
    "probe",
]
AlertKind = Literal[
    "stuck",
    "silent",
    "late",
    "missed_stop",
    "no_route",
    "at_closure",
    "rule_exceeded",
    "suspected_closure",
    "missed_turn",
]
ALERT_KINDS: tuple[AlertKind, ...] = get_args(AlertKind)


class LiveLeg(Struct, gc=False):
    """The way to one stop ahead, or to the destination. A time that is not known is null."""

    stop_id: str | int | None
    status: Status
    distance_m: float
    duration_s: float
    arrives_at: datetime | None
    arrives_by: datetime | None
    promised_at: Annotated[datetime, Meta(description="The first `arrives_at` that was issued for the stop")] | None
    promised_by: Annotated[datetime, Meta(description="The first `arrives_by`")] | None
    arrive_by: Annotated[datetime, Meta(description="The stop's deadline")] | None
    chosen_id: ChosenId | UnsetType | None = UNSET
    queue_s: QueueSeconds | UnsetType = UNSET


class VehicleState(Struct, gc=False):
    """A vehicle as it last reported, with the present estimate of its arrival."""

    vehicle_id: str
    time: Annotated[datetime, Meta(description="Of its last report that was believed")]
    lat: float | None
    lon: float | None
    state: Activity
    trip_id: str | int | None = None
    version: Annotated[int, Meta(description="Of its assignment")] | None = None
    remaining_m: float | None = None
    arrives_at: Annotated[datetime, Meta(description="Null unless it has a route to the end, and reports")] | None = (
        None
    )
    arrives_by: datetime | None = None
    legs: list[LiveLeg] = []
    destination: LatLon | None = None
    profile: str = "default"
    group: Literal["tfo", "control"] = "tfo"
    cause: Annotated[Cause, Meta(description="Why it was given its present route")] | None = None


class Evidence(Struct, frozen=True, gc=False):
    """How many vehicles did what at a road or a turn."""

    left_route: int = 0
    turned_round: int = 0
    stood: int = 0
    cannot_pass: int = 0
    fell_silent: int = 0
    got_through: int = 0
    days: Annotated[int, Meta(description="Of `missed_turn`: on how many it was missed")] | UnsetType = UNSET

    def with_one(self, deed: str) -> "Evidence":
        return replace(self, **{deed: getattr(self, deed) + 1})


class Alert(Struct, gc=False):
    """Something that needs a person. It is sent when it begins, changes, is acknowledged and ends."""

    alert_id: str
    kind: AlertKind
    vehicle_id: str | None
    began_at: datetime
    ended_at: datetime | None
    lat: float | None
    lon: float | None
    detail: str
    acknowledged_by: str | None = None
    incident_id: Annotated[str, Meta(description="Of the rule that is exceeded, or of `incident`")] | UnsetType = UNSET
    evidence: Evidence | UnsetType = UNSET
    incident: Annotated[Incident, Meta(description="Post it to confirm the alert")] | UnsetType = UNSET
