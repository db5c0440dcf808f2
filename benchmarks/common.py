"""What every benchmark needs: the maps, a clock, and a row of the table of results."""

import os
import platform
import statistics
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from tfo import load_map
from tfo.kernels.compiling import CORES
from tfo.network.graph import RoadNetwork

KOSICE_CENTRE = 48.72, 21.26


class Row(NamedTuple):
    measure: str
    value: float
    unit: str
    remark: str = ""

    def markdown(self) -> str:
        shown = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        return f"| {self.measure} | {shown} {self.unit} | {self.remark} |"


class Bench(NamedTuple):
    maps: Path
    out: Path

    @property
    def prague_file(self) -> Path:
        return self.maps / "prague.graphml"

    def prague(self) -> RoadNetwork:
        return load_map(self.prague_file)

    def kosice(self) -> RoadNetwork:
        return load_map(self.maps / "kosice.graphml", center=KOSICE_CENTRE, radius_km=2)


def machine() -> str:
    memory_gib = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    return f"{CORES} cores, {platform.machine()}, {memory_gib:.0f} GiB, Python {platform.python_version()}"


def median_s(work: Callable[[], object], repeats: int = 5) -> float:
    taken = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        taken.append(time.perf_counter() - started)
    return statistics.median(taken)
