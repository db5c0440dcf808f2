"""A steady cycle beside a full rebuild of the same state. In this process, since a daemon does only one of them."""

import dataclasses
import statistics
from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.common import Bench, Row, median_s
from benchmarks.steady import steady_fleet, steady_trips
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.core.cycle.planning import CyclePlanner

VEHICLES = 25_000
WARM_S = 90
END_S = 170


def run(bench: Bench) -> Iterator[Row]:
    network = bench.prague()
    fleet = steady_fleet(network, steady_trips(network, VEHICLES, END_S), 1e9)
    coordinator = Coordinator(network)
    everyone = dataclasses.replace(coordinator.parameters, search_share=1.0)
    steady_s = []
    full_s = []
    while fleet.elapsed_s < END_S:
        fleet.assign(coordinator.report(fleet.step(), fleet.now_s).changes.assignments)
        if fleet.elapsed_s % 10:
            continue
        changes, cycle = coordinator.begin_cycle(fleet.now_s)
        taken_s = median_s(cycle.run, 1)
        if fleet.elapsed_s > WARM_S:
            # A planner that remembers nothing: every vehicle is searched for, and every cluster found and solved.
            snapshot = cycle.snapshot._replace(searched_s=np.full(len(cycle.slots), -np.inf))
            full = dataclasses.replace(cycle, planner=CyclePlanner(network, everyone), snapshot=snapshot)
            steady_s.append(taken_s)
            full_s.append(median_s(partial(full.run, reuse=False), 1))
        fleet.assign(changes.assignments + coordinator.finish_cycle(cycle, fleet.now_s).assignments)
    steady = statistics.mean(steady_s)
    full = statistics.mean(full_s)
    remark = f"{steady:.2f} s against {full:.2f} s"
    yield Row("A steady cycle against a full rebuild, Prague, 25,000", steady / full, "×", remark=remark)
