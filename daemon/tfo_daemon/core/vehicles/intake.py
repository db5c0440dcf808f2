"""Taking in positions: new vehicles, their fixes, and their destinations."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tfo.arrays import Ints
from tfo.network.graph import RoadNetwork
from tfo_daemon.core.vehicles.assignments import ARRIVED
from tfo_daemon.core.vehicles.fleet import Fleet
from tfo_daemon.core.vehicles.tracker import Tracker
from tfo_daemon.core.vehicles.tracking import STALE
from tfo_daemon.core.vehicles.tracks import Fixes
from tfo_daemon.protocol.messages import Position, to_seconds

OVER_CAPACITY = -1


class Intake(NamedTuple):
    slot: Ints  # of each position, or -1 where the fleet was full
    outcome: Ints  # of each position: one of `tracking.OUTCOMES`, or `OVER_CAPACITY`
    new_trips: Ints  # the vehicles with a new destination


class Receiver:
    def __init__(self, network: RoadNetwork, fleet: Fleet, tracker: Tracker, capacity: int) -> None:
        self._network = network
        self._fleet = fleet
        self._tracker = tracker
        self._capacity = capacity

    def receive(self, positions: Sequence[Position], now_s: float) -> Intake:
        slots = self._fleet.slots
        nan = math.nan
        rows = [
            (
                slots[p.vehicle_id] if p.vehicle_id in slots else self._admit(p.vehicle_id, now_s),
                to_seconds(p.time),
                p.lat,
                p.lon,
                nan if p.heading_deg is None else p.heading_deg,
                nan if p.speed_mps is None else p.speed_mps,
                nan if p.destination is None else p.destination.lat,
                nan if p.destination is None else p.destination.lon,
                nan if p.priority is None else p.priority == "emergency",
            )
            for p in positions
        ]
        table = np.array(rows, float).reshape(-1, 9)
        every_slot = table[:, 0].astype(np.int64)
        order = np.flatnonzero(every_slot >= 0)
        order = order[np.argsort(table[order, 1], kind="stable")]
        slot = every_slot[order]
        _, time_s, lat, lon, heading_deg, speed_mps, goal_lat, goal_lon, urgent = table[order].T.copy()

        outcome = np.full(len(rows), OVER_CAPACITY, np.int8)
        fixes = Fixes(slot, time_s, *self._network.frame.to_xy(lat, lon), heading_deg, speed_mps)
        outcome[order] = self._tracker.track(fixes, now_s)
        trips = self._fleet.trips
        fresh = outcome[order] != STALE
        stated = fresh & ~np.isnan(urgent)
        trips.set_priority(slot[stated], urgent[stated] > 0)

        # Once a vehicle that has arrived stops naming its destination, naming it again is a new trip.
        trips.forget_destinations(
            slot[fresh & np.isnan(goal_lat) & (self._fleet.assignments["status"][slot] == ARRIVED)]
        )
        # A late report still counts if no later one named a destination: it may be the only one that does.
        named = np.flatnonzero(~np.isnan(goal_lat) & (fresh | (time_s > trips["named_s"][slot])))[::-1]
        last = named[np.unique(slot[named], return_index=True)[1]]
        new = trips.name_destinations(self._network, slot[last], goal_lat[last], goal_lon[last], time_s[last])
        self._fleet.assignments.begin_trips(new)
        return Intake(every_slot, outcome, new)

    def _admit(self, vehicle_id: str, now_s: float) -> int:
        return self._fleet.add(vehicle_id, now_s) if len(self._fleet.slots) < self._capacity else -1
