"""What an incident would do, worked out before it is sent."""

from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Meta, Struct

from tfo.errors import InputError
from tfo.kernels.arrays import Ints
from tfo.network.spatial.drawing import span_lines, street_names
from tfo.network.spatial.spans import Spans
from tfo.routing.closures.schedule import ClosureSchedule
from tfo.routing.road_rules import ROAD_RULE_KINDS, routes_meeting
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.core.incidents.coverage import match_incident, with_barriers
from tfo_daemon.core.incidents.rules import Rule
from tfo_daemon.core.incidents.schedules import NEVER, next_period
from tfo_daemon.core.limits.legs import Legs
from tfo_daemon.core.traffic.road_state import RoadState, groups, split_kind
from tfo_daemon.protocol.messages import RULE_KINDS, Incident, MultiLineString, to_seconds
from tfo_daemon.runtime.intake.closures import Closures
from tfo_daemon.web.rule_price import price_of

VEHICLES_NAMED = 40


class Preview(Struct):
    """The roads that an incident covers, and the vehicles whose routes cross them once it has started."""

    edges_matched: int
    length_m: Annotated[float, Meta(description="Summed over both directions of travel")]
    streets: list[str]
    geometry: MultiLineString
    vehicles_affected: int
    vehicle_ids: Annotated[list[str], Meta(description=f"At most {VEHICLES_NAMED} of those affected")]
    cuts_off_much: Annotated[bool, Meta(description="Ask before sending it. The first warning says how much")]
    has_ended: Annotated[bool, Meta(description="Its end or its last hours have passed, so sending it ends it")]
    warnings: list[str]
    trips_moved: Annotated[int, Meta(description="Of a routing rule, in force now: trips that go round")] | None = None
    added_minutes: Annotated[float, Meta(description="What going round and waiting at a kerb add, in all")] | None = (
        None
    )

    def note_price(self, moved: int, added_s: float) -> None:
        self.trips_moved, self.added_minutes = moved, round(added_s / 60, 1)


class HeldRoutesCopy(NamedTuple):
    """A copy of the routes being driven, which any thread may read."""

    roads: RoadState
    ids: list[str]  # by slot
    legs: Legs
    closures: Closures

    @classmethod
    def of(cls, coordinator: Coordinator) -> "HeldRoutesCopy":
        roads, fleet = coordinator.roads, coordinator.fleet
        return cls(roads, list(fleet.ids), Legs.of(roads, fleet, fleet.routed()), Closures.of(coordinator))


def preview(incident: Incident, traffic: HeldRoutesCopy, warnings: list[str], now_s: float) -> tuple[Preview, Rule]:
    """Also returns the incident as if it were always in force. A cap or a kerb is left without its price.

    Raises `InputError` if the incident is incomplete or covers no road.
    """
    roads = traffic.roads
    network = roads.open_map.network
    spans = match_incident(network, incident)
    unknown = [name for name in incident.profiles or () if name not in roads.profiles.defined]
    if unknown and incident.kind in RULE_KINDS:
        raise InputError(roads.profiles.unknown(unknown[0]))
    price = None
    if incident.kind in ROAD_RULE_KINDS:
        barred = with_barriers(network, incident, spans) if incident.kind == "size_limit" else spans
        rule = Rule(incident, barred, -np.inf, np.inf).for_router()
        (crossing,) = routes_meeting(network, [rule], traffic.legs.table.routes)
        crossing = crossing[roads.bound_by(rule, traffic.legs.kind[crossing])]
        price = price_of(roads, incident.incident_id, rule, traffic.legs.take(crossing))
        if price.cut_off:
            warnings = [f"it would keep {price.cut_off:,} of the trips under way from a stop", *warnings]
    else:
        crossing = _crossing(incident, spans, traffic)
    slots = np.unique(traffic.legs.slot[crossing])
    cut_off = traffic.closures.cut_off([spans]).warning if incident.kind == "closure" else None
    told = Preview(
        edges_matched=spans.edge_count,
        length_m=round(spans.length_m, 1),
        streets=street_names(network, spans),
        geometry=MultiLineString(span_lines(network, spans)),
        vehicles_affected=len(slots),
        vehicle_ids=[traffic.ids[slot] for slot in slots[:VEHICLES_NAMED].tolist()],
        cuts_off_much=bool(cut_off),
        has_ended=next_period(incident, now_s) == NEVER,
        warnings=[cut_off, *warnings] if cut_off else warnings,
    )
    if price:
        told.note_price(price.moved, price.added_s)
    return told, Rule(incident, spans, -np.inf, np.inf)


def _crossing(incident: Incident, spans: Spans, traffic: HeldRoutesCopy) -> Ints:
    """The legs that reach the spans once the incident has started, and that it does not let through."""
    roads = traffic.roads
    network = roads.open_map.network
    starts_s = -np.inf if incident.starts_at is None else to_seconds(incident.starts_at)
    crossing = ClosureSchedule.of(network, [(spans, starts_s)]).met_by(network, traffic.legs.table)
    numbers = roads.profiles.defined
    for kind, which in groups(traffic.legs.kind) if incident.kind != "slowdown" else ():
        number, emergency = split_kind(kind)
        is_spared = incident.profiles and len(numbers) > 1 and roads.profiles.names[number] not in incident.profiles
        if is_spared or (emergency and incident.allow_emergency):
            crossing[which] = False
    return np.flatnonzero(crossing)
