"""Whether routes keep to a vehicle's permissions, and to the timed rules at the time that they get there."""

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.kernels.compiling import inline_kernel, lean_kernel, unsigned
from tfo.network.graph import RoadNetwork, Turns
from tfo.network.permissions import Hours, Permissions, Use, Uses
from tfo.routing.timetable import Timetable

MARGIN_S = 30.0  # a vehicle must be through this long before a rule begins, and come this long after it ends
_THROUGH, _ENDS_ONLY, _SHUT, _FORBIDDEN = map(int, (Use.THROUGH, Use.ENDS_ONLY, Use.SHUT, Use.FORBIDDEN))


def breaks_rules(
    network: RoadNetwork, permissions: Permissions, hours: Hours, table: Timetable, skip: Ints | None = None
) -> Bools:
    """Which routes do. Their first `skip` links lead out of where they should not be, and so may the very first."""
    skip = np.zeros(table.routes.size, np.int64) if skip is None else skip.astype(np.int64)
    broken = np.zeros(len(skip), bool)
    _breaks_rules(network.turns, permissions.uses, permissions.is_watched, hours, table, skip, broken)
    return broken


@lean_kernel
def _breaks_rules(
    turns: Turns, uses: Uses, is_watched: Bools, hours: Hours, table: Timetable, skip: Ints, broken: Bools
) -> None:
    routes = table.routes
    for route in range(len(skip)):
        first, last = routes.first[route], routes.first[route + 1] - 1
        depart_s = table.depart_s[route]
        has_joined = has_called = False  # it has been on a through road; and since then, on one that is for ends only
        for index in range(first, last + 1):
            link = unsigned(routes.links[unsigned(index)])
            if not (is_watched[link] or (len(hours.is_timed) and hours.is_timed[link])):
                broken[route] |= has_called
                has_joined = True
                continue
            edge = turns.link_edge[link]
            leave_s = table.leave_s[index]
            use = uses.edge[edge]
            if len(hours.edge_row) and hours.edge_row[edge] >= 0:
                enter_s = max(table.leave_s[index - 1] - MARGIN_S, depart_s) if index > first else depart_s
                use = _strictest(hours.starts_s, hours.edge_use, hours.edge_row[edge], enter_s, leave_s + MARGIN_S)
            if use == _THROUGH:
                broken[route] |= has_called
                has_joined = True
            else:
                has_called |= has_joined and use == _ENDS_ONLY
                broken[route] |= use == _FORBIDDEN or (use >= _SHUT and index >= first + max(skip[route], 1))
            if index < last:
                from_s = max(leave_s - MARGIN_S, depart_s)
                broken[route] |= _is_banned(
                    turns, uses, hours, link, routes.links[index + 1], from_s, leave_s + MARGIN_S
                )


@inline_kernel
def _is_banned(turns: Turns, uses: Uses, hours: Hours, link: int, onto: int, from_s: float, to_s: float) -> bool:
    use = _THROUGH
    for turn in range(turns.first[link], turns.first[link + 1]):
        if turns.to[turn] == onto:
            use = uses.turn[turn]
            if len(hours.turn_row) and hours.turn_row[turn] >= 0:
                use = _strictest(hours.starts_s, hours.turn_use, hours.turn_row[turn], from_s, to_s)
    return use >= _SHUT


@inline_kernel
def _strictest(starts_s: Floats, by_period: Ints, row: int, from_s: float, to_s: float) -> int:
    use = _THROUGH
    for period in range(len(starts_s)):
        has_begun = period == 0 or starts_s[period] <= to_s
        if has_begun and (period + 1 == len(starts_s) or from_s < starts_s[period + 1]):
            use = max(use, by_period[row, period])
    return use
