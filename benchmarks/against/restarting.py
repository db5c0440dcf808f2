"""The metropolis, like for like: each side has a week of history, stored by its own code, and half vans."""

import contextlib
from collections.abc import Iterator

from benchmarks.against.fleets import CYCLE_S, Run
from benchmarks.against.measures import WARM_S, Match, Row, cycle_rows, restart_row
from benchmarks.steady import steady_trips
from tfo import load_map

VEHICLES = 5000
CYCLES = 4  # after the fleet has built up; the hierarchies are customized anew in one of them
STORE_A_WEEK = """
import pathlib, sys, time, tfo
from benchmarks.against.sides import store_a_week
from benchmarks.steady import free_flow_routes
from tfo_simulators.fleets import FleetParameters, generate_trips
network = tfo.load_map(sys.argv[1])
trips = generate_trips(network, FleetParameters(vehicles=6000), 1)
store_a_week(pathlib.Path(sys.argv[2]), network, free_flow_routes(network, trips)[1], time.time())
"""


def restart(match: Match) -> Iterator[Row]:
    network = load_map(match.metropolis)
    trips = steady_trips(network, VEHICLES, WARM_S + CYCLES * CYCLE_S)
    runs = []
    with contextlib.ExitStack() as stack:
        for side in match.sides:
            daemon = stack.enter_context(side.daemon(match.metropolis, "--clock=fleet"))
            side.python(STORE_A_WEEK, match.metropolis, daemon.log.parent / "state")
            runs.append(Run(side._replace(is_loaded=False), daemon, network, trips, CYCLE_S))
            runs[-1].make_half_vans()
        yield from cycle_rows(f"metropolis, {VEHICLES:,} vehicles, like for like", runs, CYCLES)
        yield restart_row(runs)


PARTS = {"restart": restart}
