"""The time and length of the route from each of some places to each of some others."""

import math
from collections.abc import Callable

import numpy as np

from tfo.kernels.arrays import Bools, Ints
from tfo.kernels.compiling import CORES, in_chunks
from tfo.network.graph import Places
from tfo.network.spatial.nearest import locate
from tfo.routing.closures.barred_starts import onto_allowed_roads
from tfo.routing.matrix import dijkstra as timed_table
from tfo.routing.matrix.corridors import LANES
from tfo.routing.matrix.results import Matrix
from tfo.routing.matrix.rphast import SteadyMatrix
from tfo.routing.metric import Queries
from tfo.routing.quotes.quoter import WARY_S, Quoter, starts_of
from tfo.routing.routes import Routes
from tfo.routing.timetable import distances_m

# A table this small, or this narrow, is quicker as single routes.
FEW_CELLS = 100
FEW_COLUMNS = 2
# So many routes, times the root of the map's edges, take as long as a timed search from one origin.
ROUTES_A_SEARCH = 0.5
# In timed searches of the whole map: what finding a table's corridors costs, and then a search of one corridor.
TO_FIND_CORRIDORS = 6.0
TO_SEARCH_A_CORRIDOR = 0.05
ROUTES_TO_AIM = 3  # what turning to another destination costs
DOUBTS_A_ROW = 30  # with more cells in doubt, a timed search is quicker than the navigator
NEARBY_M = 500.0
PAIRS_AT_ONCE = 128
ROWS_AT_ONCE = 8


def matrix_of(quoter: Quoter, ends: Queries, depart_s: float, give_way: Callable[[], None]) -> Matrix:
    """`ends` has the origins as sources, and the destinations as targets. `give_way` is called between steps."""
    return _MatrixSearch(quoter, depart_s, give_way).table(ends)


def _by_corridors(rows: int) -> float:
    """What a table costs, in timed searches of the whole map."""
    return TO_FIND_CORRIDORS + TO_SEARCH_A_CORRIDOR * rows


def _pairs(ends: Queries, rows: Ints, columns: Ints) -> Queries:
    return Queries(ends.source_link[rows], ends.source_m[rows], ends.target_edge[columns], ends.target_m[columns])


class _MatrixSearch:
    """One search serves most cells. A place that it fails for is *odd*, as one behind a gate is.

    A single route between an odd place and a *hub*, an ordinary place of the table, shows where trips really begin or
    end for it, and that stands in for it. The cells that are still in doubt are single routes.
    """

    def __init__(self, quoter: Quoter, depart_s: float, give_way: Callable[[], None]) -> None:
        self._quoter = quoter
        self._depart_s = depart_s
        self._give_way = give_way

    def table(self, ends: Queries) -> Matrix:
        shape = len(ends.source_m), len(ends.target_m)
        if self._is_quicker_one_by_one(*shape):
            return self._one_by_one(ends, Matrix.none(*shape), np.ones(shape, bool))
        every_row = np.arange(shape[0])
        network = self._quoter.network
        link = ends.source_link.copy()  # As for a single route, the second side counts only if it may be driven.
        link[~self._quoter.metric.permissions.may_enter[network.turns.link_edge[link[:, 1]]], 1] = -1
        ends = ends._replace(source_link=link)
        moved = onto_allowed_roads(self._quoter.metric, _pairs(ends, every_row, np.zeros_like(every_row)))
        ends = ends._replace(source_link=moved.source_link, source_m=moved.source_m)
        is_central = network.core[network.turns.link_edge[ends.source_link[:, 0]]] & ~self._is_hindered(ends)
        hubs = np.argsort(~is_central, kind="stable")[:3]
        cells = self._search(ends)
        reached = np.isfinite(cells.seconds[hubs])
        hub_row = hubs[reached.sum(axis=1).argmax()]
        is_odd_column = ~reached[reached.sum(axis=1).argmax()]

        odd_columns = np.flatnonzero(is_odd_column)
        to_odd = self._routes(_pairs(ends, np.full_like(odd_columns, hub_row), odd_columns))
        stood_for = odd_columns[to_odd.found]
        standing_in = self._both_ways(to_odd.take(np.flatnonzero(to_odd.found)).ends(network))
        widened = ends._replace(
            target_edge=np.concatenate([ends.target_edge, standing_in.target_edge]),
            target_m=np.concatenate([ends.target_m, standing_in.target_m]),
        )
        if len(stood_for):
            more = self._search(ends._replace(target_edge=standing_in.target_edge, target_m=standing_in.target_m))
            cells = _folded(Matrix(*map(np.hstack, zip(cells, more, strict=True))), stood_for)

        is_central = network.core[ends.target_edge[:, 0]] & ~is_odd_column
        hub_column = int((np.isfinite(cells.seconds).sum(axis=0) + shape[0] * is_central).argmax())
        odd_rows = np.flatnonzero(np.isinf(cells.seconds[:, hub_column]))
        from_odd = self._routes(_pairs(ends, odd_rows, np.full_like(odd_rows, hub_column)))
        leaving = odd_rows[from_odd.found]
        starts = starts_of(from_odd.take(np.flatnonzero(from_odd.found)))
        standing_in = self._both_ways(starts)
        is_moved = ~(ends.source_link[leaving] == starts.edge[:, None]).any(axis=1)
        others = widened._replace(
            source_link=standing_in.source_link[is_moved], source_m=standing_in.source_m[is_moved]
        )
        is_missing = np.isinf(cells.seconds[leaving[is_moved]])
        for mine, theirs in zip(cells, _folded(self._search(others), stood_for), strict=True):
            mine[leaving[is_moved]] = np.where(is_missing, theirs, mine[leaving[is_moved]])

        # A place that has no route to or from the hub has none with any other ordinary place, but a near one.
        in_doubt = np.isinf(cells.seconds)
        nearby = self._nearby(ends, in_doubt)
        in_doubt[np.ix_(odd_rows[~from_odd.found], ~is_odd_column)] = False
        in_doubt[np.ix_(np.setdiff1d(every_row, odd_rows), odd_columns[~to_odd.found])] = False
        in_doubt[nearby] = True
        in_doubt[np.ix_(leaving[is_moved], stood_for)] = True  # A single route moves both of its ends, or neither.
        in_doubt[:, self._is_closed_to(ends)] = False
        return self._one_by_one(ends, cells, in_doubt)

    def _is_quicker_one_by_one(self, rows: int, columns: int) -> bool:
        """A timed search covers an area and a route only a line. Routes to one place also share much of their work."""
        if rows * columns <= FEW_CELLS or columns <= FEW_COLUMNS:
            return True
        routes_a_search = ROUTES_A_SEARCH * math.sqrt(self._quoter.network.edge_count)
        searches = min(rows, _by_corridors(rows))
        return columns * (rows + ROUTES_TO_AIM) <= searches * routes_a_search and not self._quoter.steady_table

    def _search(self, ends: Queries) -> Matrix:
        """A many-to-many search, which finds no route that needs the navigator."""
        quoter = self._quoter
        count = len(ends.source_m)
        ends = ends._replace(source_link=np.where(self._is_hindered(ends)[:, None], np.int32(-1), ends.source_link))
        if steady := quoter.steady_table:
            cells = self._steady(steady, ends)
            in_doubt = self._may_meet_change(ends, cells)
            in_doubt |= np.isfinite(cells.seconds) & (cells.seconds >= steady.exact_under_s)
            if in_doubt.sum() <= DOUBTS_A_ROW * count:
                return self._one_by_one(ends, cells, in_doubt)
        cells = Matrix.none(count, len(ends.target_m))
        roads = quoter.network, quoter.timed_search, quoter.changes.deadlines
        after_s = max(self._depart_s - quoter.metric.timeline.start_s, 0.0)
        corridors = quoter.corridors if quoter.metric.is_timed and _by_corridors(count) < count else None
        size = ROWS_AT_ONCE
        if corridors:  # Each part finds its own, so there are few parts.
            size = math.ceil(count / max(math.ceil(count / LANES), min(CORES, count // ROWS_AT_ONCE)))
        self._in_parts(
            lambda start, stop: timed_table.fill(*roads, ends, after_s, start, stop, cells, corridors), count, size
        )
        return cells

    def _steady(self, steady: SteadyMatrix, ends: Queries) -> Matrix:
        count = len(ends.source_m)
        cells = Matrix.none(count, len(ends.target_m))
        descent = steady.descent(ends.target_edge)
        self._in_parts(lambda start, stop: steady.fill(descent, ends, start, stop, cells), count, 4 * ROWS_AT_ONCE)
        return cells

    def _may_meet_change(self, ends: Queries, cells: Matrix) -> Bools:
        """The cells that last until a road closes, and are not as quick without the roads that will."""
        quoter = self._quoter
        is_long = np.isfinite(cells.seconds) & (cells.seconds >= quoter.changes.stricter_s - self._depart_s)
        if not is_long.any():
            return is_long
        wary_s = self._steady(quoter.wary_table, ends).seconds
        is_same = np.isclose(wary_s, cells.seconds, rtol=0, atol=1e-3)
        is_same &= cells.seconds < quoter.metric.timeline.start_s + WARY_S - self._depart_s
        # A search leaves its first edge, or stays on it, whatever is closed there.
        edge = quoter.network.turns.link_edge[ends.source_link]
        is_same[
            ((quoter.changes.clear_until_s[edge] < self._depart_s + WARY_S) & (ends.source_link >= 0)).any(axis=1)
        ] = False
        return is_long & ~is_same

    def _in_parts(self, fill: Callable[[int, int], None], count: int, size: int) -> None:
        def work(start: int, stop: int) -> None:
            self._give_way()
            fill(start, stop)

        in_chunks(work, count, size)

    def _routes(self, queries: Queries) -> Routes:
        parts = [Routes.none(0)]
        for start in range(0, len(queries.source_m), PAIRS_AT_ONCE):
            self._give_way()
            parts.append(self._quoter.routes(queries.take(slice(start, start + PAIRS_AT_ONCE)), self._depart_s).routes)
        return Routes.concatenate(parts)

    def _one_by_one(self, ends: Queries, cells: Matrix, wanted: Bools) -> Matrix:
        columns, rows = np.nonzero(wanted.T)

        def fill(start: int, stop: int) -> None:
            some = rows[start:stop], columns[start:stop]
            table = self._quoter.routes(_pairs(ends, *some), self._depart_s)
            cells.seconds[some] = table.duration_s
            cells.metres[some] = distances_m(self._quoter.network, table.routes)

        if len(rows):
            self._in_parts(fill, len(rows), PAIRS_AT_ONCE)
        return cells

    def _nearby(self, ends: Queries, among: Bools) -> tuple[Ints, Ints]:
        """The rows and columns of those cells whose places are within `NEARBY_M` of each other."""
        network = self._quoter.network
        origins = Places(network.turns.link_edge[ends.source_link[:, 0]], ends.source_m[:, 0])
        targets = Places(ends.target_edge[:, 0], ends.target_m[:, 0])
        (from_x, from_y), (to_x, to_y) = (
            network.frame.to_xy(*locate(network, each).lat_lon) for each in (origins, targets)
        )
        row, column = np.nonzero(among)
        is_near = np.hypot(from_x[row] - to_x[column], from_y[row] - to_y[column]) <= NEARBY_M
        return row[is_near], column[is_near]

    def _both_ways(self, places: Places) -> Queries:
        edges = Places(self._quoter.network.turns.link_edge[places.edge], places.offset_m)
        return self._quoter.metric.queries(edges, edges, True)

    def _is_hindered(self, ends: Queries) -> Bools:
        metric = self._quoter.metric
        edge = metric.network.turns.link_edge[ends.source_link]
        is_hindered = (metric.is_closed[edge] | ~metric.permissions.may_enter[edge]) & (ends.source_link >= 0)
        return is_hindered[:, 0] | is_hindered[:, 1]

    def _is_closed_to(self, ends: Queries) -> Bools:
        """The destinations on an edge that an incident closes from end to end."""
        costs = self._quoter.metric.costs
        edge = ends.target_edge
        is_whole = (costs.closed_from_m[edge] <= 0) & (costs.closed_to_m[edge] >= costs.length_m[edge])
        is_whole &= ~np.isin(edge, self._quoter.metric.permissions.shut) & (ends.target_m > 0)
        return is_whole[:, 0] & (is_whole[:, 1] | (edge[:, 1] < 0))


def _folded(cells: Matrix, stood_for: Ints) -> Matrix:
    """Fold the last columns, which are stand-in destinations, into the cells that lack a route of their own."""
    width = cells.seconds.shape[1] - len(stood_for)
    is_missing = np.isinf(cells.seconds[:, stood_for])
    for values in cells:
        values[:, stood_for] = np.where(is_missing, values[:, width:], values[:, stood_for])
    return Matrix(cells.seconds[:, :width], cells.metres[:, :width])
