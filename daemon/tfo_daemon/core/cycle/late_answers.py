"""Carrying a remote solver's choices over to the fleet as it is when they arrive."""

from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Floats, Ints, gather, lookup, offsets, owners, ranges
from tfo.network.graph import RoadNetwork
from tfo.optimize.remote import Choices
from tfo.routing.routes import Routes
from tfo_daemon.core.cycle.candidates import Candidates
from tfo_daemon.core.cycle.snapshot import PLANNING_MARGIN_S, Snapshot
from tfo_daemon.core.dispatch.legs import end_alike
from tfo_daemon.core.fleet.frozen import rejoin


def still_ahead(network: RoadNetwork, snapshot: Snapshot, choices: Choices) -> tuple[Routes, Ints]:
    """What is left of the routes that their vehicles could still switch to, and those vehicles.

    Closures and the stretch are not checked here: as candidates, these routes meet the same tests as any other.
    """
    vehicle = lookup(snapshot.trip, choices.trip)
    start = rejoin(choices.routes, vehicle, snapshot.current, snapshot.frozen)
    usable = np.flatnonzero(start >= 0)
    usable = usable[snapshot.movable[vehicle[usable]]]
    usable = usable[snapshot.ends_alike(network, choices.routes, usable, vehicle[usable])]
    first, links = gather(choices.routes.links, start[usable], choices.routes.first[usable + 1])
    vehicle = vehicle[usable]
    return Routes(first, links, snapshot.current.start_m[vehicle], choices.routes.end_m[usable]), vehicle


class CycleOutlook(NamedTuple):
    """The `Outlook` of a cycle's candidates."""

    now_s: float
    network: RoadNetwork
    snapshot: Snapshot
    candidates: Candidates
    elsewhere: Ints = np.empty(0, np.int64)  # the candidates that end at another of their stop's places

    def open_s(self, routes: Ints) -> Floats:
        """Until the junction at which it leaves the vehicle's present route is frozen."""
        table = self.candidates.table
        first = table.routes.first
        vehicle = self._vehicle_of(routes)
        current = self.candidates.first[vehicle]
        length = np.minimum(np.diff(first)[routes], np.diff(first)[current])
        own, other = (table.routes.links[ranges(first[each], first[each] + length)] for each in (routes, current))
        bounds = offsets(length)
        differing = np.flatnonzero(own != other)
        route = owners(bounds)[differing]
        shared = length.copy()
        np.minimum.at(shared, route, differing - bounds[route])
        fork_s = table.leave_s[first[current] + shared - 1]
        return fork_s - self.now_s - self.snapshot.frozen_s[vehicle] - PLANNING_MARGIN_S

    def choices(self, routes: Ints) -> Choices:
        return Choices(self.candidates.trip[routes], self.candidates.table.routes.take(routes))

    def find(self, choices: Choices) -> Ints:
        routes, vehicle = still_ahead(self.network, self.snapshot, choices)
        theirs = ranges(self.candidates.first[vehicle], self.candidates.first[vehicle + 1])
        keys = self.candidates.table.routes.take(theirs).fingerprints(self._vehicle_of(theirs))
        found = lookup(keys, routes.fingerprints(vehicle))
        return np.union1d(theirs[found[found >= 0]], self._to_same_places(choices))

    def _to_same_places(self, choices: Choices) -> Ints:
        """The candidates that move a stop to where one of the choices ends, by whichever route."""
        chosen = lookup(choices.trip, self.candidates.trip[self.elsewhere])
        routes, chosen = self.elsewhere[chosen >= 0], chosen[chosen >= 0]
        either_side = np.ones(len(routes), bool)
        return routes[
            end_alike(self.network, self.candidates.table.routes, routes, choices.routes, chosen, either_side)
        ]

    def _vehicle_of(self, routes: Ints) -> Ints:
        return lookup(self.snapshot.trip, self.candidates.trip[routes])
