"""What an incident would do, worked out before it is sent."""

from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Meta, Struct

from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.network.spatial.drawing import span_lines, street_names
from tfo.routing.closures.schedule import ClosureSchedule
from tfo.routing.metric import Metric
from tfo.routing.routes import Routes
from tfo.routing.timetable import schedule
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.core.dispatch.legs import later_legs
from tfo_daemon.core.incidents.coverage import match_incident
from tfo_daemon.core.incidents.schedules import NEVER, next_period
from tfo_daemon.protocol.messages import Incident, MultiLineString, to_seconds
from tfo_daemon.runtime.closures import Closures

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


class HeldRoutesCopy(NamedTuple):
    """A copy of the routes being driven, which any thread may read."""

    metric: Metric
    ids: list[str]  # by slot
    slots: Ints  # of each leg
    routes: Routes
    seen_s: Floats
    emergency: Bools
    profile: Ints
    profile_numbers: dict[str, int]
    closures: Closures

    @classmethod
    def of(cls, coordinator: Coordinator) -> "HeldRoutesCopy":
        fleet = coordinator.fleet
        slots = coordinator.fleet.routed()
        routes = fleet.routes(slots)
        depart_s = fleet.depart_s(slots)
        if fleet.stops.named:
            roads = coordinator.roads
            later = later_legs(roads, fleet, slots, roads.schedule(routes, depart_s, fleet.kinds(slots)))
            slots = np.concatenate([slots, slots[later.vehicle]])
            routes = Routes.concatenate([routes, later.table.routes])
            depart_s = np.concatenate([depart_s, later.table.depart_s])
        return cls(
            metric=coordinator.navigator.metric,
            ids=list(fleet.ids),
            slots=slots,
            routes=routes,
            seen_s=depart_s,
            emergency=fleet.trips["emergency"][slots],
            profile=fleet.profiles["number"][slots],
            profile_numbers=coordinator.profiles.numbers,
            closures=Closures.of(coordinator),
        )


def preview(incident: Incident, traffic: HeldRoutesCopy, warnings: list[str], now_s: float) -> Preview:
    """Raises `InputError` if the incident is incomplete or covers no road."""
    network = traffic.metric.network
    spans = match_incident(network, incident)
    starts_s = -np.inf if incident.starts_at is None else to_seconds(incident.starts_at)
    table = schedule(traffic.metric, traffic.routes, traffic.seen_s)
    crossing = ClosureSchedule.of(network, [(spans, starts_s)]).met_by(network, table)
    if incident.kind == "closure" and incident.allow_emergency:
        crossing &= ~traffic.emergency
    if incident.kind == "closure" and incident.profiles and len(traffic.profile_numbers) > 1:
        crossing &= np.isin(traffic.profile, [traffic.profile_numbers.get(name, -1) for name in incident.profiles])
    slots = np.unique(traffic.slots[crossing])
    cut_off = traffic.closures.cut_off([spans]).warning if incident.kind == "closure" else None
    return Preview(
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
