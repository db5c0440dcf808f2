"""What a trip would take, without making it one."""

from typing import NamedTuple

import numpy as np

from tfo.arrays import Floats
from tfo.network.graph import Places
from tfo.routing.alternatives import cheapest_routes
from tfo.routing.navigation import Navigator, Outcome
from tfo.routing.routes import Routes
from tfo.routing.timetable import Tolls, schedule
from tfo.traffic.arrivals import Arrivals


class Quote(NamedTuple):
    route: Routes  # of one
    duration_s: float
    margin_s: float  # beyond which one trip in ten goes on


def quote(
    navigator: Navigator, arrivals: Arrivals, origin: Places, destination: Places, depart_s: float
) -> Quote | None:
    """The quickest way at that time, or None if no open road leads there."""
    metric = navigator.metric
    found = navigator.navigate(origin, destination, True, depart_s)
    if found.outcome[0] != Outcome.OK or not found.routes.found[0]:
        return None
    routes = found.routes
    if not found.escape[0]:
        either_way = not metric.is_closed[origin.edge[0]]
        start = origin if either_way else Places(routes.links[:1], routes.start_m)
        queries = metric.queries(start, routes.ends(metric.network), either_way)
        later_s = max(depart_s - metric.timeline.start_s, 0.0)
        routes = Routes.concatenate([routes, cheapest_routes(metric, queries, routes, Tolls.none(), 1.0, later_s)[0]])
    table = schedule(metric, routes, depart_s)
    route_s: Floats = np.where(navigator.blocked(table) & (np.arange(routes.size) > 0), np.inf, table.duration_s)
    best = np.array([route_s.argmin()])
    return Quote(
        routes.take(best), float(arrivals.expected_s(route_s[best])[0]), float(arrivals.margin_s(route_s[best])[0])
    )
