"""Running each kernel of the quotes once, so that no quote waits for the compiler."""

import numpy as np

from tfo.kernels.compiling import is_cached
from tfo.matching.traces import TRACE_MODEL, Trace, match_trace
from tfo.routing.geometry.courses import course_of
from tfo.routing.geometry.encoding import matrix_json, polyline_of, simplified
from tfo.routing.matrix import dijkstra as timed_table
from tfo.routing.matrix.results import Matrix
from tfo.routing.matrix.rphast import SteadyMatrix
from tfo.routing.quotes.journeys import alternatives, journey
from tfo.routing.quotes.quoter import Quoter
from tfo.routing.quotes.rough_guides import RoughGuide
from tfo.routing.search.timed_search import search_routes
from tfo.routing.snapping import wishes_at


def are_cached() -> bool:
    """Judged by the kernel that `warm_up_quotes` comes to last."""
    return is_cached(search_routes)


def warm_up_quotes(quoter: Quoter, lon: list[float], lat: list[float]) -> None:
    """The two points must lie on open roads, near each other."""
    wishes = wishes_at(lon, lat, np.inf)
    quoter.plain_route(wishes, quoter.metric.timeline.start_s, True)
    places = quoter.snapper.nearest(wishes)
    polyline_of(simplified(np.column_stack([lon, lat]), np.array([0, 1])), 5)
    ends = places.to(places)
    cells = Matrix.none(2, 2)
    steady = SteadyMatrix(quoter.metric, quoter.timed_search.graph, quoter.timed_search.depths)
    steady.fill(steady.descent(ends.target_edge), ends, 0, 2, cells)
    roads = quoter.network, quoter.timed_search, quoter.changes.deadlines
    timed_table.fill(*roads, ends, 0.0, 0, 2, cells, quoter.corridors)
    RoughGuide(quoter.network.turns.cost_s).under(quoter.metric)
    matrix_json(cells.seconds, 1)
    trace = Trace(wishes, np.full(2, TRACE_MODEL.noise_m), np.full(2, np.nan))
    match_trace(quoter.metric, quoter.snapper, trace, split_at_gaps=False)
    table = journey(quoter, wishes, places, quoter.metric.timeline.start_s, True, lambda: None)
    alternatives(quoter, places, table, 1)
    course_of(quoter.network, table, 0, 1)
