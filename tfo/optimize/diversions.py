"""Finding ways round full caps for some legs, for the daemon, previews and offline plans alike."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints, offsets
from tfo.optimize.places import Claims, Crowding, share_out
from tfo.routing.caps import Bypasses, last_resorts
from tfo.routing.metric import Metric, Queries
from tfo.routing.routes import Routes
from tfo.routing.timetable import Timetable, extra_cost_s, schedule

ROUNDS = 3  # a way round one cap may enter another that is full


class LegGroup(NamedTuple):
    """Legs that one metric routes. Each new route is its `lead` and then an answer to its query."""

    legs: Ints
    metric: Metric
    lead: Routes
    queries: Queries
    is_legal: Callable[[Timetable, Ints], Bools]  # of new routes, given their legs


class Detours(NamedTuple):
    leg: Ints
    table: Timetable
    added_s: Floats  # in cost, beside the leg's own route


class Diversion(NamedTuple):
    detours: Detours
    causes: Ints  # for each detour, a cap that it stays out of
    wanted: Claims  # of the legs' own routes
    detour_s: Floats  # for each of those, what going round costs: infinite if it cannot, and NaN if it need not


# Groups these legs for a search. A leg that cannot change is left out.
Grouping = Callable[[Ints], Iterable[LegGroup]]
# The claims of routes, given the leg of each.
Claiming = Callable[[Timetable, Ints], Claims]


def ways_round(bypasses: Bypasses, held: Timetable, avoided: dict[int, frozenset[int]], groups: Grouping) -> Detours:
    """A route for each leg that stays out of its `avoided` caps, where there is one.

    It may use no more private or service roads than the leg's `held` route does.
    """
    caps = bypasses.caps
    legs = np.array(sorted(avoided), np.int64)
    avoided = dict(avoided)
    for index, limit in zip(*caps.at(*held.routes.take(legs).ends(caps.network), np.inf), strict=True):
        avoided[legs[index]] -= {limit}  # The leg ends there.
    parts = [Detours(legs[:0], held.take(legs[:0]), np.empty(0))]
    for group in groups(legs[np.array([bool(avoided[leg]) for leg in legs.tolist()], bool)]):
        metric = group.metric
        own = held.take(group.legs)
        routes = bypasses.search(metric, group.queries, [avoided[leg] for leg in group.legs.tolist()]).after(group.lead)
        usable = routes.found & (routes.fingerprints() != own.routes.fingerprints())
        which = np.flatnonzero(usable & (last_resorts(metric, routes) <= last_resorts(metric, own.routes)))
        table = schedule(metric, routes.take(which), own.depart_s[which])
        legal = np.flatnonzero(group.is_legal(table, group.legs[which]))
        table, own = table.take(legal), own.take(which[legal])
        added_s = (
            table.duration_s - own.duration_s + extra_cost_s(metric, table.routes) - extra_cost_s(metric, own.routes)
        )
        parts.append(Detours(group.legs[which[legal]], table, added_s))
    return _join(parts)


def find_detours(
    bypasses: Bypasses,
    held: Timetable,
    others: Claims,
    groups: Grouping,
    claiming: Claiming,
    is_priced: Bools | None = None,
) -> tuple[Detours, Claims]:
    """Ways round for each leg whose route may meet a full or a priced cap, beside the fixed claims of `others`.

    Also returns the claims of the held routes and then of the detours, which are numbered on from those.
    """
    count = held.routes.size
    leg = np.arange(count)
    claims = claiming(held, leg)
    parts = [Detours(leg[:0], held.take(leg[:0]), np.empty(0))]
    avoided: dict[int, frozenset[int]] = {}
    for _ in range(ROUNDS):
        is_crowded = Crowding.of(Claims.join(claims, others), bypasses.caps.capacity).is_crowded[: len(claims.route)]
        if is_priced is not None:
            is_crowded |= is_priced[claims.limit]
        grown = {}
        for each, limit in zip(leg[claims.route[is_crowded]].tolist(), claims.limit[is_crowded].tolist(), strict=True):
            if limit not in avoided.get(each, ()):
                grown[each] = avoided[each] = avoided.get(each, frozenset()) | {limit}
        if not grown:
            break
        parts.append(found := ways_round(bypasses, held, grown, groups))
        theirs = claiming(found.table, found.leg)
        claims = Claims.join(claims, theirs._replace(route=theirs.route + len(leg)))
        leg = np.append(leg, found.leg)
    return _join(parts), claims


def divert(
    bypasses: Bypasses,
    held: Timetable,
    others: Claims,
    groups: Grouping,
    claiming: Claiming,
    price_s: Floats,
    worth_s: Floats,
) -> Diversion:
    """The detours that keep the caps at the least cost.

    `price_s` is what changing each leg's route costs besides, and `worth_s` what a place in each cap costs.
    """
    count = held.routes.size
    caps = bypasses.caps
    detours, claims = find_detours(bypasses, held, others, groups, claiming, worth_s > 0)
    leg = np.append(np.arange(count), detours.leg)
    order = np.argsort(leg, kind="stable")
    # A detour that seems quicker is no reason to change a route that may stay.
    cost_s = np.append(np.zeros(count), np.maximum(detours.added_s, 0.01) + price_s[detours.leg])
    cost_s += np.bincount(claims.route, worth_s[claims.limit], len(leg))
    listed = Claims.join(claims._replace(route=np.argsort(order)[claims.route]), others)
    choice = order[share_out(offsets(np.bincount(leg, minlength=count)), cost_s[order], listed, caps.capacity)]
    is_sought = Crowding.of(listed, caps.capacity).is_crowded[: len(claims.route)] | (worth_s[claims.limit] > 0)
    is_held = claims.route < count
    key = leg[claims.route] * len(caps) + claims.limit
    dropped = claims.take(is_sought & is_held & ~np.isin(key, key[np.isin(claims.route, choice)]))
    _, firsts = np.unique(dropped.route, return_index=True)
    chosen = choice[choice >= count] - count
    chosen = chosen[np.isin(detours.leg[chosen], dropped.route)]
    detour_s = np.full(count, np.inf)
    np.minimum.at(detour_s, detours.leg, detours.added_s)
    wanted = claims.take(is_held)
    return Diversion(
        detours=Detours(detours.leg[chosen], detours.table.take(chosen), detours.added_s[chosen]),
        causes=dropped.limit[firsts],
        wanted=wanted,
        detour_s=np.where(is_sought[is_held], detour_s[wanted.route], np.nan),
    )


def _join(parts: list[Detours]) -> Detours:
    leg = np.concatenate([part.leg for part in parts])
    table = Timetable.pick([part.table for part in parts], np.arange(len(leg)))
    return Detours(leg, table, np.concatenate([part.added_s for part in parts]))
