"""Trips with stops on Prague, like for like. The stops are spread over the whole city, so every leg is long."""

import contextlib
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks.against.measures import Match, Row
from benchmarks.steady import free_flow_routes, line_of
from tfo import load_map
from tfo.network.graph import RoadNetwork
from tfo_client import Client
from tfo_daemon.protocol.messages import Incident, LatLon, LineString, Position, Stop
from tfo_simulators.driving import LEAST_BRIDGE_M
from tfo_simulators.fleets import FleetParameters, generate_trips

CLOSURES = 15
PROBE_S = 0.1
REST_S = 0.5  # a daemon files its journal after it has answered


class Tours:
    """Each vehicle starts at the origin of a generated trip, and calls at the destinations of several."""

    def __init__(self, network: RoadNetwork, vehicles: int, stops: int) -> None:
        self._network = network
        self._trips = trips = generate_trips(network, FleetParameters(vehicles=vehicles * stops), 1)
        starts, ends = (np.column_stack(each).reshape(vehicles, stops, 2) for each in trips.ends)
        self._places = np.concatenate([starts[:, :1], ends], axis=1)

    def positions(self, name: str, now_s: float) -> list[Position]:
        return [
            Position(f"{name}-{number}", now_s, *start, stops=tuple(Stop(*place, dwell_s=60) for place in stops))
            for number, (start, *stops) in enumerate(self._places.tolist())
        ]

    def roads(self, count: int, *, by_traffic: bool) -> list[LineString]:
        """Drawn from those on the legs' fastest routes. `by_traffic`, a road is as likely as it is busy."""
        network = self._network
        lat, lon = self._places[:, :-1].reshape(-1, 2).T
        legs = free_flow_routes(network, self._trips._replace(origin_lat=lat, origin_lon=lon))[1]
        edges = network.turns.link_edge[legs.links]
        edges = edges[network.edges.length_m[edges] >= LEAST_BRIDGE_M]
        drawn = np.random.default_rng(1).choice(edges if by_traffic else np.unique(edges), count)
        return [line_of(network, edge) for edge in drawn]


@contextlib.contextmanager
def _clients(match: Match) -> Iterator[list[Client]]:
    with contextlib.ExitStack() as stack:
        daemons = [stack.enter_context(side.daemon(match.prague, "--clock=fleet")) for side in match.sides]
        for daemon in daemons:
            daemon.start()
        yield [Client(daemon.url, timeout_s=600) for daemon in daemons]


def stops_closure(match: Match) -> Iterator[Row]:
    tours = Tours(load_map(match.prague), 2000, 10)
    with _clients(match) as clients:
        for client in clients:
            client.send_positions(tours.positions("van", time.time()))
            client.status(settled=True)
        for kind, by_traffic in (("any road in use", False), ("a road drawn by its traffic", True)):
            roads = tours.roads(1 + CLOSURES, by_traffic=by_traffic)
            results = [[_close(client, f"{kind} {n}", road) for client in clients] for n, road in enumerate(roads)]
            taken_s, routes = np.array(results[1:]).T  # The first only warms up.
            remark = f"{routes.min():.0f} to {routes.max():.0f} routes, median {np.median(routes):.0f}"
            yield Row(f"Closing {kind}, with 2,000 vehicles of 10 stops", *np.median(taken_s, axis=1), "s", remark)


def _close(client: Client, name: str, road: LineString) -> tuple[float, int]:
    """How long the daemon took to store the new routes and answer, and how many they were. It then opens the road."""
    started = time.perf_counter()
    ack = client.send_incident(Incident(name, "closure", road))
    taken_s = time.perf_counter() - started
    client.clear_incident(name)
    time.sleep(REST_S)
    return taken_s, ack.vehicles_rerouted or 0


def long_trips(match: Match) -> Iterator[Row]:
    """One request has a batch of trips with stops. Meanwhile others start a plain trip, again and again."""
    network = load_map(match.prague)
    for vehicles, stops in ((2000, 10), (200, 100)):
        tours = Tours(network, vehicles, stops)
        with _clients(match) as clients:
            ours, theirs = (_waits_s(client, tours.positions("van", time.time())) for client in clients)
        name = f"a batch of {vehicles:,} trips of {stops} stops"
        yield Row(f"A new trip's longest wait, during {name}", ours[0], theirs[0], "s")
        yield Row("The batch itself", ours[1], theirs[1], "s")


def _waits_s(client: Client, batch: list[Position]) -> tuple[float, float]:
    """The longest wait of a plain trip, and that of the batch."""

    def wait_s(positions: list[Position]) -> float:
        started = time.perf_counter()
        client.send_positions(positions)
        return time.perf_counter() - started

    def plain(number: int) -> list[Position]:
        start, end = batch[number % len(batch)], batch[(number + 1) % len(batch)]
        return [Position(f"car-{number}", start.time, start.lat, start.lon, destination=LatLon(end.lat, end.lon))]

    waits_s = [wait_s(plain(0))]
    with ThreadPoolExecutor(1) as pool:
        sending = pool.submit(wait_s, batch)
        while not sending.done():
            time.sleep(PROBE_S)
            waits_s.append(wait_s(plain(len(waits_s))))
    return max(waits_s[1:]), sending.result()


PARTS: dict[str, Callable[[Match], Iterator[Row]]] = {"stops": stops_closure, "long-trips": long_trips}
