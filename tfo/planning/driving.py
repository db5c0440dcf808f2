"""What a choice of routes asks of the vehicles, in minutes and kilometres at free-flow speeds."""

from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Ints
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
