"""The record of an ended trip, and the report on many."""

from datetime import datetime
from typing import Annotated, Literal

from msgspec import Meta, Struct

LEAST_TRIPS = 50  # in each group, for an estimate. With fewer, a handful of long waits decide the interval.

Outcome = Literal["arrived", "cancelled", "replaced", "lost"]
ControlKind = Literal["plain", "uncoordinated"]


class TripRecord(Struct, gc=False):
    """An ended trip. `number` counts a region's records, so one that is delivered again is known by it."""

    number: int
    vehicle_id: str
    started_at: datetime
    ended_at: datetime
    outcome: Outcome
    promised_s: Annotated[float, Meta(description="By its first route; null if it never had one")] | None
    promised_by_s: Annotated[float, Meta(description="What nine trips in ten were to keep")] | None
    actual_s: float
    distance_m: Annotated[float, Meta(description="As driven")]
    reroutes: int
    group: Literal["tfo", "control"]
    control_kind: Annotated[ControlKind, Meta(description="Of the trial that it was in, in either group")] | None
    control_share: Annotated[float, Meta(description="Its chance of being drawn for the control group")]
    incident_id: Annotated[str, Meta(description="The first incident on its way")] | None
    trip_id: str | int | None = None


class LegRecord(TripRecord, gc=False):
    """A stop that was served. It is timed from the stop before, and its promise is the first that was made for it."""

    stop_id: str | int | None = None
    profile: str = "default"
    chosen_id: Annotated[str | int, Meta(description="The alternative at which the stop was served")] | None = None


class Estimate(Struct):
    """What was saved on a trip, with its 95% interval. A loss is negative."""

    saved: float
    low: float
    high: float
    control_mean: float


class Adherence(Struct):
    """How well drivers kept to their routes, on the trips that had a route and were driven."""

    trips: int
    followed_share: Annotated[float, Meta(description="The trips that never left their route")]
    departures_per_km: Annotated[float, Meta(description="How often a vehicle left its route")]
    is_low: Annotated[bool, Meta(description="So few follow their routes that no saving can be TFO's")]


class Saving(Struct):
    """TFO against one kind of control group. With too few trips, or low adherence, there is no estimate."""

    control_kind: ControlKind
    verdict: Literal["too_few_trips", "unclear", "faster", "slower"]
    tfo_trips: Annotated[int, Meta(description="Those that arrived, and so are compared")]
    control_trips: int
    minutes: Estimate | None = None
    kilometres: Estimate | None = None
    trips_needed: Annotated[int, Meta(description="If unclear: about how many would show 2% of a trip")] | None = None
    warning: str | None = None
    adherence: Annotated[Adherence, Meta(description="Of the trial's trips with TFO")] | None = None


class Punctuality(Struct):
    """Of the destinations and stops that had a promise and were reached."""

    trips: int
    error_s: Annotated[float, Meta(description="The mean gap between the promised and the actual time")]
    error_share: Annotated[float, Meta(description="The same, as a share of the actual time")]
    bias_s: Annotated[float, Meta(description="How much later than promised a trip is, on average")]
    on_time_share: Annotated[float, Meta(description="Those that kept `promised_by_s`")]


class HourOfDay(Punctuality):
    hour: int


class IncidentCost(Struct):
    """For the trips that had it on their way. Those that arrived are set against what was expected without it."""

    incident_id: str
    name: str
    trips: int
    arrived: int
    lost_minutes: float
    extra_kilometres: float


class RuleUse(Struct):
    """A cap or a kerb against its limit. The totals are since the rule was posted, whatever the report's period."""

    incident_id: str
    kind: Annotated[str, Meta(description="`cap` or `stop_capacity`")]
    max_vehicles: int
    per_s: float | None
    in_use: Annotated[int, Meta(description="Vehicles that entered in the last `per_s`, or that are at the kerb now")]
    peak: Annotated[int, Meta(description="The most that `in_use` has been")]
    vehicles: Annotated[int, Meta(description="All that entered, or called at the kerb")]
    over_limit: Annotated[int, Meta(description="Those that were one too many")]
    diverted: Annotated[int, Meta(description="Legs that were sent round, or to an alternative")]
    added_minutes: Annotated[float, Meta(description="What those were expected to lose, penalties included")]
    waited_minutes: Annotated[float, Meta(description="By vehicles that had reached a full kerb")]


class Loss(Struct, gc=False):
    """A street or a turn, and the time that the fleet took there beyond that at the speed limit."""

    name: str
    lat: float
    lon: float
    passes: int
    lost_s: float


class Report(Struct):
    region: str
    time_zone: str
    first_ended_at: datetime | None
    last_ended_at: datetime | None
    trips: int
    outcomes: dict[Outcome, int]
    mean_minutes: Annotated[float, Meta(description="Of the trips that arrived")] | None
    mean_kilometres: float | None
    savings: list[Saving]
    punctuality: Punctuality | None
    hours: Annotated[list[HourOfDay], Meta(description="By the hour in which the trips began")]
    reroutes: Annotated[dict[str, int], Meta(description="By their reason")]
    incidents: list[IncidentCost]
    streets: list[Loss]
    turns: list[Loss]
    adherence: Adherence | None = None
    rules: list[RuleUse] = []
