"""The exact times that SUMO's vehicles took for each turn, for the routers that are compared with TFO."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from defusedxml.ElementTree import parse

from tfo_simulators.sumo_scenario import SumoScenario, has_signal


def routes_driven(routes_file: Path) -> Iterator[tuple[str, list[str], list[float]]]:
    """Each vehicle, its edges, and when it entered each."""
    for vehicle in parse(routes_file).iter("vehicle"):
        route = vehicle.find("route")
        times_s = [float(each) for each in (vehicle.get("depart"), *route.get("exitTimes").split())]
        yield vehicle.get("id"), route.get("edges").split(), times_s


class PassTimes:
    """A turn's mean in each period, drawn toward that of the whole day, of its edge, and a guess from the map."""

    def __init__(self, scenario: SumoScenario, period_s: float) -> None:
        self._period_s = period_s
        self._total_s: dict[tuple[object, ...], float] = defaultdict(float)
        self._count: dict[tuple[object, ...], float] = defaultdict(float)
        self.free_s = {name: edge.getLength() / edge.getSpeed() for name, edge in scenario.edges.items()}
        self._guess_s = {
            name: 1.15 * self.free_s[name] + (25 if has_signal(edge) else 3) for name, edge in scenario.edges.items()
        }

    def add(self, edges: Sequence[str], times_s: Sequence[float]) -> None:
        for (edge, onto), (entered_s, left_s) in zip(
            itertools.pairwise(edges), itertools.pairwise(times_s), strict=False
        ):
            for key in (edge,), (edge, onto), (edge, onto, entered_s // self._period_s):
                self._total_s[key] += left_s - entered_s
                self._count[key] += 1

    def fade(self, kept: float) -> None:
        for key in self._count:
            self._total_s[key] *= kept
            self._count[key] *= kept

    def mean_s(self, edge: str, onto: str) -> float:
        return self._refined((edge, onto), self._refined((edge,), self._guess_s[edge], 1), 2)

    def turn_s(self, edge: str, onto: str, time_s: float) -> float:
        return self._refined((edge, onto, time_s // self._period_s), self.mean_s(edge, onto), 4)

    def _refined(self, key: tuple[object, ...], coarser_s: float, worth: int) -> float:
        """The coarser estimate is `worth` so many passes."""
        return (self._total_s.get(key, 0.0) + worth * coarser_s) / (self._count.get(key, 0) + worth)
