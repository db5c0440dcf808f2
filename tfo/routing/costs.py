"""What a route costs besides its time. Searches minimise time plus these costs, and an ETA sums the time alone.

A cost is a function in `COSTS`. It gives the seconds charged for each turn, which includes the road that the turn
enters, or None if the profile does not ask for it.
"""

from collections.abc import Callable

import numpy as np

from tfo.kernels.arrays import Floats, Ints
from tfo.network.access.profiles import Profile
from tfo.network.access.rulebook import roads_of_kind, turns_of_kind
from tfo.network.graph import RoadNetwork

MOST_S = 3600.0  # for one turn, so that a route's costs stay well below one `weights.PENALTY_MS`


def road_factor_cost(network: RoadNetwork, profile: Profile) -> Floats | None:
    """A road costs a multiple of its free-flow time. Of several factors that apply, the largest counts."""
    if not profile.road_cost_factors:
        return None
    factor = np.ones(network.edge_count)
    for kind, value in profile.road_cost_factors.items():
        factor = np.maximum(factor, value * roads_of_kind(network, kind, profile))
    return ((factor - 1) * network.free_flow_s)[network.turn_onto]


def turn_cost(network: RoadNetwork, profile: Profile) -> Floats | None:
    if not profile.turn_costs_s:
        return None
    return np.sum([seconds * turns_of_kind(network, kind) for kind, seconds in profile.turn_costs_s.items()], axis=0)


COSTS: tuple[Callable[[RoadNetwork, Profile], Floats | None], ...] = (road_factor_cost, turn_cost)


def extra_costs_ms(network: RoadNetwork, profile: Profile) -> Ints:
    """The sum of all costs for each turn. Empty if there are none, which searches take as a shortcut."""
    costs_s = [seconds for cost in COSTS if (seconds := cost(network, profile)) is not None]
    total_s = np.minimum(np.sum(costs_s, axis=0), MOST_S) if costs_s else np.empty(0)
    return np.rint(1000 * total_s).astype(np.int32)
