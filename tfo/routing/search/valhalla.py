"""Candidate routes from a Valhalla server, as in the paper, with our own router behind it."""

import logging
import math
import threading
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

import numpy as np

from tfo.breaker import Breaker
from tfo.errors import InputError
from tfo.kernels.arrays import Floats, Ints
from tfo.network.geo import haversine_m
from tfo.network.graph import Places
from tfo.network.spatial.nearest import Located, locate
from tfo.parameters import Parameters, setting
from tfo.routing.metric import Metric, Queries
from tfo.routing.routes import Routes
from tfo.routing.search.alternatives import RouteParameters, alternative_routes
from tfo.routing.search.shape_matching import ShapeMatcher, decode_polyline
from tfo.routing.timetable import schedule

log = logging.getLogger(__name__)

BATCH = 128
INSET_M = 2.0  # keeps a point off the junction, where Valhalla could take it for another street
FAILURES = 8  # in a row, after which the server is left alone for REST_S
REST_S = 30.0

Shape = tuple[Floats, Floats]


@dataclass(frozen=True, kw_only=True)
class ValhallaParameters(Parameters):
    valhalla_url: str | None = setting(None, "Ask this Valhalla server for alternative routes.")
    valhalla_requests: int = setting(8, "Requests to Valhalla in flight at once.", at_least=1, at_most=256)
    valhalla_timeout_s: float = setting(5.0, "Seconds to wait for one answer from Valhalla.", above=0)
    valhalla_exclusions: int = setting(50, "The Valhalla server's max_exclude_locations.", at_least=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.valhalla_url and not self.valhalla_url.startswith(("http://", "https://")):
            raise InputError("valhalla_url must begin with http:// or https://, as in http://127.0.0.1:8002")


class Valhalla:
    """With no URL it is just our own router."""

    def __init__(self, parameters: ValhallaParameters) -> None:
        self._parameters = parameters
        self._counts = Counter[str]()
        self._matcher: ShapeMatcher | None = None
        self._breaker = Breaker(FAILURES, REST_S)

    def take_counts(self) -> dict[str, int]:
        """The trips since the last call, by outcome: `matched`, or why they fell back."""
        counts = self._counts
        self._counts = Counter()
        return dict(counts)

    def alternative_routes(
        self, metric: Metric, queries: Queries, fastest: Routes, parameters: RouteParameters, within_s: float = math.inf
    ) -> tuple[Routes, Ints]:
        """As `alternatives.alternative_routes`. Trips that Valhalla has not served `within_s` go to that."""
        if not self._parameters.valhalla_url or parameters.routes == 1:
            return alternative_routes(metric, queries, fastest, parameters)
        until_s = time.monotonic() + within_s
        if self._matcher is None or self._matcher.network is not metric.network:
            self._matcher = ShapeMatcher(metric.network)
        unserved = np.diff(fastest.first) >= 3  # A shorter trip has no alternative.
        found: list[Routes] = []
        owner: list[int] = []
        for query, shapes in self._shapes(metric, queries, fastest, np.flatnonzero(unserved), parameters, until_s):
            if isinstance(shapes, str) or time.monotonic() > until_s:
                self._counts[shapes if isinstance(shapes, str) else "no_time"] += 1
                continue
            matches = [route for shape in shapes if (route := self._matcher.match(metric, queries, query, *shape))]
            self._counts["matched" if matches else "unmatched"] += 1
            unserved[query] = not matches
            accepted = _acceptable(metric, fastest.take(np.array([query])), matches, parameters)
            found += accepted
            owner += [query] * len(accepted)

        rest = np.flatnonzero(unserved)
        ours, of_rest = alternative_routes(metric, queries.take(rest), fastest.take(rest), parameters)
        owners = np.concatenate([np.array(owner, np.int64), rest[of_rest]])
        order = np.argsort(owners, kind="stable")
        return Routes.concatenate([*found, ours]).take(order), owners[order]

    def _shapes(
        self, metric: Metric, queries: Queries, fastest: Routes, which: Ints, routing: RouteParameters, until_s: float
    ) -> Iterator[tuple[int, list[Shape] | str]]:
        """Each trip's shapes, or why it has none. The caller matches one answer while the others are in flight."""
        import requests

        closures = _Closures(metric)
        local = threading.local()
        sessions = []

        def ask(body: dict[str, Any]) -> list[Shape] | str:
            if not hasattr(local, "session"):
                local.session = requests.Session()
                sessions.append(local.session)
            return self._ask(local.session, body, until_s)

        try:
            with ThreadPoolExecutor(self._parameters.valhalla_requests, "valhalla") as pool:
                for start in range(0, len(which), BATCH):
                    batch = which[start : start + BATCH]
                    if excuse := self._excuse(until_s):
                        self._counts[excuse] += len(which) - start
                        return
                    bodies = self._bodies(metric, queries.take(batch), fastest.take(batch), routing, closures)
                    yield from zip(batch.tolist(), pool.map(ask, bodies), strict=True)
        finally:
            for session in sessions:
                session.close()

    def _bodies(
        self, metric: Metric, queries: Queries, fastest: Routes, routing: RouteParameters, closures: "_Closures"
    ) -> Iterator[dict[str, Any]]:
        network = metric.network
        origins = Places(network.turns.link_edge[fastest.links[fastest.first[:-1]]], fastest.start_m)
        goals = fastest.ends(network)
        start, end = _inset(metric, origins), _inset(metric, goals)
        for i in range(fastest.size):
            ends = [{"lat": float(p.lat[i]), "lon": float(p.lon[i]), "node_snap_tolerance": 0} for p in (start, end)]
            if queries.source_link[i, 1] < 0:
                ends[0] |= {"heading": round(start.heading_deg[i]) % 360, "heading_tolerance": 45}
            own = [origins.edge[i], goals.edge[i]]
            yield {
                "locations": ends,
                "costing": "auto",
                "alternates": routing.routes - 1,
                "directions_type": "none",
                "exclude_locations": closures.nearest(ends, own, self._parameters.valhalla_exclusions),
            }

    def _excuse(self, until_s: float) -> str | None:
        now_s = time.monotonic()
        return "no_time" if now_s >= until_s else "unavailable" if self._breaker.is_open(now_s) else None

    def _ask(self, session: Any, body: dict[str, Any], until_s: float) -> list[Shape] | str:
        if excuse := self._excuse(until_s):
            return excuse
        url = f"{self._parameters.valhalla_url}".rstrip("/") + "/route"
        timeout_s = max(min(self._parameters.valhalla_timeout_s, until_s - time.monotonic()), 0.001)
        try:
            reply = session.post(url, json=body, timeout=timeout_s)
            if reply.status_code == 400 and "error_code" in reply.json():
                self._breaker.succeeded()
                return "refused"
            reply.raise_for_status()
            answer = reply.json()
            trips = [answer, *answer.get("alternates", ())]
            shapes = [decode_polyline(trip["trip"]["legs"][0]["shape"]) for trip in trips]
        except (OSError, ValueError, LookupError, TypeError, AttributeError, OverflowError) as error:
            if time.monotonic() >= until_s:
                return "no_time"
            was_open = self._breaker.is_open(time.monotonic())
            self._breaker.failed(time.monotonic())
            if self._breaker.is_open(time.monotonic()) and not was_open:
                where = urlsplit(url).netloc.rpartition("@")[2]
                cause = type(error).__name__
                log.warning("Valhalla at %s is failing (%s): using the built-in router for %g s", where, cause, REST_S)
            return "unavailable"
        self._breaker.succeeded()
        return shapes


class _Closures:
    """A point on each closed street. Valhalla shuts the street under such a point in both directions."""

    def __init__(self, metric: Metric) -> None:
        edges = np.flatnonzero(metric.is_closed)
        twin = metric.network.edges.twin
        self._edge = edges[(twin[edges] < edges) | ~metric.is_closed[twin[edges]]]
        self._twin = twin[self._edge]
        middle_m = (metric.costs.closed_from_m[self._edge] + metric.costs.closed_to_m[self._edge]) / 2
        self._at = _inset(metric, Places(self._edge, middle_m))

    def nearest(self, ends: list[dict[str, float]], own: list[int], most: int) -> list[dict[str, float]]:
        """The locations to exclude that are least out of a trip's way, except on its `own` first and last streets.

        A route over a closure that did not fit in the request matches nothing, and so is dropped.
        """
        if not len(self._edge):
            return []
        via_m = sum(haversine_m(end["lat"], end["lon"], self._at.lat, self._at.lon) for end in ends)
        order = np.argsort(via_m, kind="stable")
        order = order[~(np.isin(self._edge, own) | np.isin(self._twin, own))[order]][:most]
        return [{"lat": float(self._at.lat[i]), "lon": float(self._at.lon[i]), "node_snap_tolerance": 0} for i in order]


def _inset(metric: Metric, places: Places) -> Located:
    length_m = metric.costs.length_m[places.edge]
    inset_m = np.minimum(INSET_M, length_m / 2)
    return locate(metric.network, Places(places.edge, np.clip(places.offset_m, inset_m, length_m - inset_m)))


def _acceptable(metric: Metric, fastest: Routes, offered: list[Routes], parameters: RouteParameters) -> list[Routes]:
    """The offered routes that keep to the limits of TFO's own alternatives. Valhalla's first route may be one."""
    routes = Routes.concatenate([fastest, *offered])
    duration_s = schedule(metric, routes).duration_s
    length_m = metric.costs.length_m
    kept = [0]
    for route in range(1, routes.size):
        edges = metric.network.turns.link_edge[routes.path(route)]
        metres = length_m[edges]
        metres[-1] = routes.end_m[route]
        metres[0] -= routes.start_m[route]
        shared_m = max(metres[np.isin(edges, metric.network.turns.link_edge[routes.path(k)])].sum() for k in kept)
        distinct = shared_m <= min(parameters.max_overlap, 1 - 1e-9) * metres.sum()
        if distinct and duration_s[route] <= parameters.max_stretch * duration_s[0]:
            kept.append(route)
    return [offered[route - 1] for route in kept[1 : parameters.routes]]
