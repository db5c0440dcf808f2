"""Running every kernel once, so that none is compiled or loaded while a fleet waits.

It is done on a small grid and not on the daemon's own maps, so it takes the same turns and the same time everywhere.
Run as a program, it fills the cache of kernels.
"""

import asyncio
import contextlib
import fcntl
import functools
import gc
import itertools
import os
import subprocess
import sys
import threading
from collections.abc import Awaitable, Callable, Iterator
from datetime import UTC
from pathlib import Path

import numpy as np

from tfo.kernels.compiling import CORES, is_cached
from tfo.network.access.profiles import Profile
from tfo.network.graph import Places, RoadNetwork
from tfo.network.loading.compiler import compile_network
from tfo.network.loading.raw_roads import Kind, RawRoads, Road, RoadMap
from tfo.optimize.chain import ChainParameters
from tfo.routing.geometry.lines import Lines
from tfo.routing.geometry.outlines import Outliner
from tfo.routing.profile_map import ProfileMap
from tfo.routing.quotes.quoter import Quoter
from tfo.routing.search.alternatives import cheapest_routes
from tfo.routing.search.fastest import fastest_routes
from tfo.routing.timeline import Timeline
from tfo.routing.timetable import Tolls
from tfo.traffic.history.passes import Passes
from tfo.traffic.live.window import WindowParameters
from tfo.traffic.travel_times import TravelTimes
from tfo_daemon.core.changes import Changes
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.core.incidents.coverage import match_incident
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_daemon.core.tracking.apply_fixes import apply_fixes
from tfo_daemon.protocol.messages import Alternative, Incident, LatLon, LineString, Point, Polygon, Position, Stop
from tfo_daemon.runtime.quote_warmup import are_cached, warm_up_quotes
from tfo_daemon.stores.base import Commit

SIDE = 6
BLOCK_DEG = 0.002
VEHICLES = 120
QUOTES = "quotes"
LOADING_S = 5.0
NICENESS = 10


def _lat_lon(x: float, y: float) -> tuple[float, float]:
    return 1 + y * BLOCK_DEG, 1 + x * BLOCK_DEG


@functools.cache
def _grid() -> RoadNetwork:
    """Made once, before any region is open. METIS takes over SIGTERM while it runs, and would crash on one."""
    corners = list(itertools.product(range(SIDE), repeat=2))
    roads = [
        Road(a, b, [a, b], [_lat_lon(*p), _lat_lon(*q)], (min(a, b) * len(corners) + max(a, b),), Kind(40.0, 5, 1))
        for (a, p), (b, q) in itertools.permutations(enumerate(corners), 2)
        if abs(p[0] - q[0]) + abs(p[1] - q[1]) == 1
    ]
    roads[0] = roads[0]._replace(signal=True)
    return compile_network(RoadMap(RawRoads.of(roads)))


def _parameters(objective: str) -> CoordinatorParameters:
    return CoordinatorParameters(chain=ChainParameters(solvers=("local",)), objective=objective)


@functools.cache
def warm_up(objective: str) -> None:
    """Crowd a made-up fleet into one corner, plan for it, close a road on it, and restore it with a history."""
    network = _grid()
    parameters = _parameters(objective)
    coordinator = Coordinator(network, parameters)
    coordinator.issuer.writes_json = True
    issued = []
    for step, count in enumerate((VEHICLES // 2, VEHICLES, VEHICLES + 1)):
        now_s = 10.0 * step
        fleet = []
        for n in range(count):
            place = _lat_lon(0.1 + n % 5 / 10 + step / 8, n % 2)
            goal = LatLon(*_lat_lon(SIDE - 1.5, SIDE - 1 - n % 3))
            fleet.append(Position(str(n), now_s, *place, 90.0, 5.0, goal, "emergency" if n == 0 else None))
        stops = tuple(Stop(*_lat_lon(x, 0), dwell_s=5.0) for x in (0.35, 2.5, 3.5))
        fleet[1] = Position("1", now_s, *_lat_lon(0.1 + step / 8, 0), 90.0, 5.0, stops=stops, steps=True)
        issued += coordinator.report(fleet, now_s).changes.assignments
        coordinator.cycle(now_s)
    timeline = coordinator.navigator.metric.timeline.copy()
    ProfileMap(network, Profile(max_speed_kph=20)).slow_down(timeline)
    for name, x, starts_at in (("now", 1.5, None), ("soon", 2.5, now_s + 5)):
        closure = Incident(name, "closure", Point(list(_lat_lon(x, 1))[::-1]), starts_at=starts_at)
        coordinator.update_incidents([closure], now_s)
    _cover_shapes(network)
    street, kerb = (Point(list(_lat_lon(x, y))[::-1]) for x, y in ((1.5, 0), (SIDE - 1.5, SIDE - 2)))
    limits = Incident("cap", "cap", street, max_vehicles=1), Incident("kerb", "stop_capacity", kerb, max_vehicles=1)
    coordinator.update_incidents([*limits, Incident("avoid", "avoid", kerb)], now_s)
    door = Stop(*_lat_lon(SIDE - 1.5, SIDE - 2), alternatives=(Alternative("side", *_lat_lon(SIDE - 2.5, SIDE - 2)),))
    coordinator.report([Position("rider", now_s, *_lat_lon(0.5, 0), stops=(door, *stops))], now_s)
    coordinator.cycle(now_s)
    on_a_goal = Point(list(_lat_lon(SIDE - 1.5, SIDE - 1))[::-1])
    coordinator.update_incidents([Incident("goal", "closure", on_a_goal)], now_s)
    every_turn = np.arange(coordinator.times.movements.turn_count)
    ones = np.ones(len(every_turn))
    coordinator.times.observe(Passes(every_turn, ones, 20 * ones, ones), np.zeros(network.edge_count, bool), now_s)
    stored = Commit.of(Changes(issued[:1]), 1)
    stored.records |= coordinator.unsaved_records()
    Coordinator(network, parameters).restore(stored.decode(), now_s)


async def begin_warm_up(objective: str) -> Awaitable[None]:
    """Returns once regions may be opened, with the rest of the warm-up: cached kernels load while the regions open."""
    await asyncio.to_thread(_grid)
    warming = asyncio.create_task(asyncio.to_thread(warm_up, objective))
    if not is_cached(apply_fixes):
        await warming
    return warming


def second_compiler(objective: str) -> contextlib.AbstractContextManager[object]:
    """On a first start, have another process compile the kernels that this one comes to last. Numba uses one core."""
    return contextlib.nullcontext() if CORES == 1 or is_cached(apply_fixes) else _compiler(objective)


@contextlib.contextmanager
def quote_compiler() -> Iterator[Callable[[], Awaitable[None]]]:
    """The kernels of quotes are half of all, and the fleet needs none of them. So another process compiles them.

    What it gives waits for that, and then loads them.
    """
    is_over = threading.Event()

    def wait_and_load() -> None:
        if process:
            process.wait()
        if not is_over.is_set():
            _quote()

    async def load() -> None:
        thread.start()
        while thread.is_alive():  # noqa: ASYNC110
            await asyncio.sleep(0.02)

    # The end waits for it to load, but not to compile, as it must if the cache cannot be written.
    thread = threading.Thread(target=wait_and_load, daemon=True)
    with contextlib.ExitStack() as stack:
        stack.callback(lambda: thread.join(LOADING_S) if thread.is_alive() else None)
        process = None if are_cached() else stack.enter_context(_compiler(QUOTES))
        stack.callback(is_over.set)
        yield load


@contextlib.contextmanager
def _compiler(task: str) -> Iterator["subprocess.Popen[bytes]"]:
    command = [sys.executable, "-m", "tfo_daemon.runtime.warmup", task]
    quiet = subprocess.DEVNULL  # If it fails, this process meets the same fault, or does its share.
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet) as process:
        try:
            yield process
        finally:
            process.kill()


@functools.cache
def _quote() -> None:
    network = _grid()
    roads = ProfileMap(network)
    timeline = _timeline(network)
    (from_lat, from_lon), (to_lat, to_lon) = _lat_lon(0.5, 0), _lat_lon(1, 0.5)
    warm_up_quotes(Quoter(roads, roads.navigator(0.0, timeline=timeline)), [from_lon, to_lon], [from_lat, to_lat])


def _cover_shapes(network: RoadNetwork) -> None:
    corners = [list(_lat_lon(x, y))[::-1] for x, y in ((3, 3), (4, 3), (4, 4))]
    for shape in (Polygon([corners]), LineString(corners), Point(corners[0])):
        match_incident(network, Incident("shape", "closure", shape))


def _timeline(network: RoadNetwork) -> Timeline:
    return TravelTimes(network, UTC, WindowParameters()).present(0.0).timeline(0.0, network.free_flow_s)


def _shapes_and_searches() -> None:
    """About half of the fleet's kernels. Meanwhile the parent compiles the solver's and `apply_fixes`."""
    network = _grid()
    _cover_shapes(network)
    metric = ProfileMap(network).navigator(0.0, timeline=_timeline(network)).metric
    starts, ends = (Places(np.array([edge], np.int32), np.ones(1)) for edge in (0, network.edge_count - 1))
    queries = metric.queries(starts, ends)
    routes = fastest_routes(metric, queries)
    cheapest_routes(metric, queries, routes, Tolls.none(), 1.3, np.zeros(1))
    outliner = Outliner(network)
    outliner.trace(Lines.of([outline.coordinates for outline in outliner.outlines(routes) if outline]))


def _main(task: str = "") -> None:
    """The task is the quotes, or an objective."""
    gc.set_threshold(50_000)  # Compiling makes many objects, and keeps most of them.
    if not task:
        with _compiler(QUOTES) as quotes:
            warm_up(CoordinatorParameters.objective)
            quotes.wait()
        return
    # It ends with its parent, who holds its standard input open.
    threading.Thread(target=lambda: (os.read(0, 1), os._exit(0)), daemon=True).start()
    if task == QUOTES:
        os.nice(NICENESS)
        with Path(__file__).open() as lock:
            with contextlib.suppress(OSError):  # Another daemon's compiler may be at the same work.
                fcntl.flock(lock, fcntl.LOCK_EX)
            _quote()
        return
    _shapes_and_searches()
    warm_up(task)


if __name__ == "__main__":
    _main(*sys.argv[1:])
