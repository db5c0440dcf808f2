"""What to send to a solver that charges, and answers late."""

from typing import NamedTuple

import numpy as np

from tfo.congestion.bound import lower_bound
from tfo.kernels.arrays import Bools, Ints
from tfo.optimize.backend import Fallback
from tfo.optimize.fleet_search import FleetSearch
from tfo.optimize.qubo import Qubo


class Entry(NamedTuple):
    routes: Ints  # of the fleet's problem, one for each variable
    qubo: Qubo
    gain_s: float  # the most that any solver could save on it


def shortlist(fleet: FleetSearch, routes: Ints, still_open: Bools, variables: int) -> Entry:
    """A job of at most so many variables, from the `routes` of a cluster that will be `still_open` at its answer.

    Raises `Fallback` if there is none.
    """
    others = np.setdiff1d(routes[still_open], fleet.choice)
    vehicles, first, counts = np.unique(fleet.vehicle_of(others), return_index=True, return_counts=True)
    if not len(vehicles):
        raise Fallback("no_time", "no vehicle will have a choice left")
    held = fleet.choice[vehicles]
    # Those who would lose least by switching are the likeliest to be part of a better plan.
    loss_s = np.minimum.reduceat(fleet.route_costs(others), first) - fleet.route_costs(held)
    order = np.argsort(loss_s, kind="stable")
    fits = np.empty(len(vehicles), bool)
    fits[order] = np.cumsum(counts[order] + 1) <= variables
    if not fits.any():
        raise Fallback("no_time", "time_limit_s is below its shortest job")
    routes = np.union1d(held[fits], others[np.repeat(fits, counts)])
    qubo = fleet.among(routes)
    return Entry(routes, qubo, _most_to_gain_s(qubo))


def _most_to_gain_s(qubo: Qubo) -> float:
    # The bound is sought to within a share of the cost. Counted from the plan in hand, it is sought all the way.
    problem = qubo.problem
    linear = problem.linear - problem.cost(qubo.start) / problem.vehicles
    return -lower_bound(problem._replace(linear=linear), qubo.start)
