"""The stretch just ahead of a vehicle, which it is too late to change."""

from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Floats, Ints, gather
from tfo.kernels.compiling import kernel
from tfo.network.graph import Places, RoadNetwork
from tfo.routing.metric import Metric
from tfo.routing.routes import Routes
from tfo.routing.timetable import schedule
from tfo_daemon.core.parameters import Stability

ACCELERATION = 3.0  # m/s², brisk for a car
STUCK_S = 40.0


class Motion(NamedTuple):
    """Vehicles as they were last seen."""

    link: Ints
    seen_s: Floats
    speed_mps: Floats
    stood_s: Floats
    frozen_s: Floats | float = np.nan  # by each one's profile. NaN leaves it to the settings.
    frozen_m: Floats | float = np.nan


class Fork(NamedTuple):
    """Where new routes may begin: on the last frozen link, with the `lead` up to it."""

    lead: Routes
    origins: Places


def frozen_links(network: RoadNetwork, routes: Routes, motion: Motion, now_s: float, stability: Stability) -> Ints:
    """How many of each route's first links are frozen.

    Since it last reported a vehicle may have sped up to the limit, even if it stood still then. But one that is
    stuck may take any turn at the end of its road: in a gridlock, that is the only way out.
    """
    limit_mps = network.edges.speed_mps[network.turns.link_edge[motion.link]]
    unseen_s = np.maximum(now_s - motion.seen_s, 0)
    speed_mps = motion.speed_mps
    unseen_m = np.maximum(speed_mps, np.minimum(speed_mps + ACCELERATION * unseen_s / 2, limit_mps)) * unseen_s
    least_m = np.where(np.isnan(motion.frozen_m), stability.frozen_m, motion.frozen_m)
    metres = unseen_m + np.maximum(motion.speed_mps * frozen_s(motion, stability), least_m)
    return links_within(network, routes, np.where(motion.stood_s > STUCK_S, np.fmax(motion.frozen_m, 0.0), metres))


def frozen_s(motion: Motion, stability: Stability) -> Floats:
    return np.where(np.isnan(motion.frozen_s), stability.frozen_s, motion.frozen_s)


def links_within(network: RoadNetwork, routes: Routes, metres: Floats) -> Ints:
    """How many of each route's links begin within so many metres. The first always does."""
    return _links_within(network.turns.link_edge, network.edges.length_m, routes, metres)


def fork(routes: Routes, frozen: Ints) -> Fork:
    last = routes.first[:-1] + frozen - 1
    first, links = gather(routes.links, routes.first[:-1], last)
    origins = Places(routes.links[last], np.where(frozen == 1, routes.start_m, 0.0))
    return Fork(Routes(first, links, routes.start_m, routes.end_m), origins)


def fork_after_s(metric: Metric, routes: Routes, frozen: Ints, seen_s: Floats) -> Floats:
    """When each vehicle gets to its `fork`, from the start of the metric's timeline."""
    first, links = gather(routes.links, routes.first[:-1], routes.first[:-1] + frozen)
    lead = Routes(first, links, routes.start_m, np.zeros(routes.size))
    return np.maximum(schedule(metric, lead, seen_s).arrive_s - metric.timeline.start_s, 0.0)


def rejoin(older: Routes, owner: Ints, current: Routes, frozen: Ints) -> Ints:
    """Where in `older.links` each older route meets the frozen stretch of `current[owner]`, or -1.

    An `owner` of -1 is none.
    """
    return _rejoin(older, owner.astype(np.int64), current, frozen.astype(np.int64))


@kernel
def _links_within(link_edge: Ints, length_m: Floats, routes: Routes, metres: Floats) -> Ints:
    count = np.zeros(len(metres), np.int64)
    for route in range(len(metres)):
        index = routes.first[route]
        covered = -routes.start_m[route]
        while index < routes.first[route + 1] and (covered < metres[route] or count[route] == 0):
            covered += length_m[link_edge[routes.links[index]]]
            index += 1
            count[route] = count[route] + 1
    return count


@kernel
def _rejoin(older: Routes, owner: Ints, current: Routes, frozen: Ints) -> Ints:
    found = np.full(len(owner), -1, np.int64)
    for route in range(len(owner)):
        if owner[route] < 0:
            continue
        start = current.first[owner[route]]
        count = frozen[owner[route]]
        for index in range(older.first[route], older.first[route + 1] - count + 1):
            same = 0
            while same < count and older.links[index + same] == current.links[start + same]:
                same += 1
            if same == count and count:
                found[route] = index
                break
    return found
