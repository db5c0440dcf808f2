"""What if: the same fleet planned twice, and the streets that are worse off the second time."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tfo.network.graph import RoadNetwork
from tfo.network.spatial.spans import Spans, spans_of_shape
from tfo.planning.limits import NO_LIMITS, PlanLimits
from tfo.planning.measures import edge_costs, worst_streets
from tfo.planning.offline import Plan, PlanParameters, plan
from tfo.planning.trips import Trips
from tfo.routing.metric import Metric
from tfo.routing.road_rules import RoadRule

FORMAT_VERSION = 1


class WhatIf(NamedTuple):
    before: Plan
    after: Plan
    summary: dict[str, Any]


def close_roads(network: RoadNetwork, *shapes: Any, radius_m: float = 15.0) -> Metric:
    """The map with the roads under these Shapely geometries closed. They are in (lon, lat), like an incident's."""
    return Metric(network, closed=Spans.union([spans_of_shape(network, shape, radius_m) for shape in shapes]))


def what_if(
    network: RoadNetwork,
    trips: Trips,
    parameters: PlanParameters | None = None,
    *,
    roads: Metric | None = None,
    upcoming: Sequence[tuple[Spans, float]] = (),
    visitors: Trips | None = None,
    corridors: int = 10,
    rules: Sequence[RoadRule] = (),
    limits: PlanLimits = NO_LIMITS,
) -> WhatIf:
    """Plan `trips` on the open map, and again on the changed `roads`, with an event's `visitors`, or both."""
    before = plan(network, trips, parameters)
    crowd = trips
    if visitors is not None:
        ids = [*trips.vehicle_id, *(f"visitor-{name}" for name in visitors.vehicle_id)]
        columns = [name for name in Trips._fields if name != "vehicle_id"]
        crowd = Trips(ids, **{name: np.append(getattr(trips, name), getattr(visitors, name)) for name in columns})
    after = plan(roads or before.instance.metric, crowd, parameters, upcoming=upcoming, rules=rules, limits=limits)

    was, now = (edge_costs(made.instance, made.choice) for made in (before, after))
    # A detour is counted from the fastest open route, so the cost alone would hide what a closure adds to a trip.
    was_s, now_s = (_durations(made)[: len(trips.vehicle_id)] for made in (before, after))
    delay_s = (now_s - was_s)[np.isfinite(now_s - was_s)]
    summary = {
        "format_version": FORMAT_VERSION,
        "before": before.summary,
        "after": after.summary,
        "mean_delay_s": float(delay_s.mean()) if len(delay_s) else 0.0,
        "delayed_vehicles": int(np.count_nonzero(delay_s > 1)),
        "cut_off_vehicles": int(np.count_nonzero(np.isfinite(was_s) & np.isnan(now_s))),
        "corridors": [
            {"name": street.name, "lat": street.lat, "lon": street.lon}
            | dict(zip(("before", "after", "change"), street.costs, strict=True))
            for street in worst_streets(network, now - was, [was, now, now - was], corridors)
        ],
    }
    return WhatIf(before, after, summary)


def _durations(made: Plan) -> np.ndarray:
    """By trip, and NaN for one that does not reach its destination."""
    duration_s = np.full(len(made.instance.trips.vehicle_id), np.nan)
    taken_s = made.instance.table.duration_s[made.choice] + (0.0 if made.queue_s is None else made.queue_s)
    duration_s[made.instance.trip] = np.where(made.instance.blocked, np.nan, taken_s)
    return duration_s
