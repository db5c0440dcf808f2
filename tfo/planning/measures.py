"""Measures of a plan: its driving at free-flow speeds, and its congestion by edge, by street and by vehicle."""

from typing import NamedTuple

import numpy as np

from tfo.congestion.footprint import pair_weights, restrict
from tfo.congestion.sampling import headway_marks
from tfo.kernels.arrays import Floats, Ints
from tfo.network.graph import Places, RoadNetwork
from tfo.network.spatial.nearest import locate
from tfo.planning.instance import Instance
from tfo.routing.timetable import distances_m


class Driving(NamedTuple):
    """A detour is any route but the fastest. A vehicle's legs count together, without its dwells."""

    minutes: float  # of the whole fleet
    km: float
    detoured_vehicles: int
    detour_minutes: float
    detour_km: float
    longest_detour_minutes: float

    @classmethod
    def of(cls, instance: Instance, choice: Ints) -> "Driving":
        vehicle = instance.trip - instance.drivers.itineraries.leg[instance.trip]
        minutes = instance.table.duration_s / 60
        km = distances_m(instance.metric.network, instance.table.routes) / 1000
        lost_minutes = np.bincount(vehicle, np.maximum(minutes[choice] - minutes[instance.fastest], 0))
        return cls(
            minutes=float(minutes[choice].sum()),
            km=float(km[choice].sum()),
            detoured_vehicles=len(np.unique(vehicle[choice != instance.fastest])),
            detour_minutes=float(lost_minutes.sum()),
            detour_km=float((km[choice] - km[instance.fastest]).sum()),
            longest_detour_minutes=float(lost_minutes.max(initial=0)),
        )

    @property
    def mean_detour_minutes(self) -> float:
        return self.detour_minutes / max(self.detoured_vehicles, 1)


class StreetCosts(NamedTuple):
    """All the roads of one name, or one stretch that has none. `edge` is where it is worst, at (lat, lon)."""

    name: str
    edge: int
    lat: float
    lon: float
    costs: list[float]


def edge_costs(instance: Instance, choice: Ints) -> Floats:
    """The congestion on each edge. With the chosen routes' penalties, they add up to the plan's cost."""
    marks = headway_marks(instance.metric, instance.table.take(choice), instance.start_s, instance.sampling)
    order = np.lexsort((marks.position, marks.edge))
    edge = marks.edge[order]
    position = marks.position[order]
    # A mark scores 1 − distance with each mark less than 1 behind it, and those are a run of its neighbours.
    axis = edge * (position.max(initial=0) + 2) + position
    behind = np.searchsorted(axis, axis - 1)
    index = np.arange(len(axis))
    running = np.append(0.0, np.cumsum(position))
    scores = np.maximum((index - behind) * (1 - position) + running[index] - running[behind], 0)
    return np.bincount(edge, instance.sampling.step_s * scores, instance.metric.network.edge_count).astype(float)


def overlap_degrees(instance: Instance, choice: Ints) -> Ints:
    """For each vehicle, how many others it comes within the headway of."""
    if not len(choice):
        return np.empty(0, np.int64)
    pairs = pair_weights(restrict(instance.problem.footprint, choice, np.arange(len(choice))))
    return np.diff(pairs.indptr) + np.bincount(pairs.indices, minlength=len(choice))


def worst_streets(network: RoadNetwork, rank_by: Floats, columns: list[Floats], count: int) -> list[StreetCosts]:
    """The streets with the highest positive sum of `rank_by`, each with its sum of every column. All are by edge."""
    edges = np.arange(network.edge_count)
    twin = network.edges.twin
    named = np.array([bool(name) for name in network.names])[network.edges.name]
    stretch = np.where(twin >= 0, np.minimum(edges, twin), edges)
    street = np.where(named, network.edges.name, len(network.names) + stretch)
    totals = np.bincount(street, rank_by)
    streets = []
    for group in np.argsort(-totals, kind="stable")[: min(count, np.count_nonzero(totals > 1e-6))]:
        own = np.flatnonzero(street == group)
        worst = own[[rank_by[own].argmax()]]
        lat, lon, _ = (round(float(v[0]), 5) for v in locate(network, Places(worst, network.edges.length_m[worst] / 2)))
        name = network.street_name(worst[0]) or f"unnamed road at {lat:.4f},{lon:.4f}"
        streets.append(StreetCosts(name, int(worst[0]), lat, lon, [float(column[own].sum()) for column in columns]))
    return streets
