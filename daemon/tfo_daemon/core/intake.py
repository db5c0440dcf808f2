"""Taking in positions: new vehicles, their fixes, and their destinations."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tfo.arrays import Ints
from tfo.network.graph import RoadNetwork
from tfo.network.snapping import snap
from tfo_daemon.core.fleet import ARRIVED, Fleet
from tfo_daemon.core.tracking import STALE, Fixes, Tracker
from tfo_daemon.messages import Position, to_seconds

DESTINATION_REACH_M = 500.0  # a destination farther than this from every road is off the map
SAME_DEGREES = 1e-6
OVER_CAPACITY = -1


class Intake(NamedTuple):
    slot: Ints  # of each position, or -1 where the fleet was full
    outcome: Ints  # of each position: one of `tracking.OUTCOMES`, or `OVER_CAPACITY`
    new_trips: Ints  # the vehicles with a new destination


class Receiver:
    def __init__(self, network: RoadNetwork, fleet: Fleet, tracker: Tracker, capacity: int) -> None:
        self._network, self._fleet, self._tracker, self._capacity = network, fleet, tracker, capacity
        self._next_trip = 0

    def receive(self, positions: Sequence[Position], now_s: float) -> Intake:
        slots, nan = self._fleet.slots, math.nan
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
        slot, (time_s, lat, lon, heading_deg, speed_mps, goal_lat, goal_lon, urgent) = (
            every_slot[order],
            table[order, 1:].T.copy(),
        )

        outcome = np.full(len(rows), OVER_CAPACITY, np.int8)
        fixes = Fixes(slot, time_s, *self._network.frame.to_xy(lat, lon), heading_deg, speed_mps)
        outcome[order] = self._tracker.track(fixes, now_s)
        records, fresh = self._fleet.records, outcome[order] != STALE
        stated = fresh & ~np.isnan(urgent)
        records["emergency"][slot[stated]] = urgent[stated] > 0

        # Once a vehicle that has arrived stops naming its destination, naming it again is a new trip.
        done = slot[fresh & np.isnan(goal_lat) & (records["status"][slot] == ARRIVED)]
        records["destination_lat"][done] = nan
        # A late report still counts if no later one named a destination: it may be the only one that does.
        named = np.flatnonzero(~np.isnan(goal_lat) & (fresh | (time_s > records["destination_s"][slot])))[::-1]
        last = named[np.unique(slot[named], return_index=True)[1]]
        records["destination_s"][slot[last]] = time_s[last]
        apart = np.hypot(
            goal_lat[last] - records["destination_lat"][slot[last]],
            goal_lon[last] - records["destination_lon"][slot[last]],
        )
        new = last[~(apart <= SAME_DEGREES)]
        self.start_trips(slot[new], goal_lat[new], goal_lon[new])
        return Intake(every_slot, outcome, slot[new])

    def start_trips(self, slots: Ints, lat: np.ndarray, lon: np.ndarray) -> None:
        if not len(slots):
            return
        records = self._fleet.records
        records["destination_lat"][slots], records["destination_lon"][slots] = lat, lon
        places, _ = snap(self._network, lat, lon, DESTINATION_REACH_M)
        records["destination_edge"][slots], records["destination_m"][slots] = places
        records["trip"][slots] = self._next_trip + np.arange(len(slots))
        records["switched_s"][slots] = records["searched_s"][slots] = -np.inf
        self._next_trip += len(slots)

    def _admit(self, vehicle_id: str, now_s: float) -> int:
        return self._fleet.add(vehicle_id, now_s) if len(self._fleet.slots) < self._capacity else -1
