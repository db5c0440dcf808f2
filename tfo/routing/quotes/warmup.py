"""Running each kernel of the quotes once, so that no quote waits for the compiler."""

import numpy as np

from tfo.kernels import is_cached
from tfo.routing.quotes import timed_table
from tfo.routing.quotes.cells import Cells
from tfo.routing.quotes.courses import course_of
from tfo.routing.quotes.journeys import alternatives, journey
from tfo.routing.quotes.quickest import search_routes
from tfo.routing.quotes.quoter import Quoter
from tfo.routing.quotes.steady_table import SteadyTable
from tfo.routing.quotes.traces import NOISE_M, Trace, match_trace
from tfo.routing.quotes.waypoints import wishes_at
from tfo.routing.quotes.writing import matrix_json, polyline_of, simplified


def are_cached() -> bool:
    """Judged by the kernel that `warm_up_quotes` comes to last."""
    return is_cached(search_routes)


def warm_up_quotes(quoter: Quoter, lon: list[float], lat: list[float]) -> None:
    """The two points must lie on open roads, near each other."""
    wishes = wishes_at(lon, lat, np.inf)
    quoter.plain_route(wishes, quoter.metric.timeline.start_s, True)
    places = quoter.finder.nearest(wishes)
    polyline_of(simplified(np.column_stack([lon, lat]), np.array([0, 1])), 5)
    ends = places.to(places)
    cells = Cells.none(2, 2)
    steady = SteadyTable(quoter.metric, quoter.quickest.graph, quoter.quickest.depths)
    steady.fill(steady.descent(ends.target_edge), ends, 0, 2, cells)
    timed_table.fill(quoter.network, quoter.quickest, quoter.changes.deadlines, ends, 0.0, 0, 2, cells)
    matrix_json(cells.seconds, 1)
    trace = Trace(wishes, np.full(2, NOISE_M), np.full(2, np.nan))
    match_trace(quoter.metric, quoter.finder, trace, split_at_gaps=False)
    table = journey(quoter, places, quoter.metric.timeline.start_s, True, lambda: None)
    alternatives(quoter, places, table, 1)
    course_of(quoter.network, table, 0, 1)
