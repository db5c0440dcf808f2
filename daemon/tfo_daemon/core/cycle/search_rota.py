"""Which vehicles get a route search in a cycle. A large fleet takes turns, which saves most of the work."""

import math

import numpy as np

from tfo.kernels.arrays import Floats, Ints, lookup
from tfo_daemon.core.cycle.snapshot import Snapshot
from tfo_daemon.core.parameters import CoordinatorParameters

LEAST_SEARCHES = 1024  # for other routes than the fastest, in a cycle
LEAST_FASTEST = 4096
LONGEST_WAIT_S = 600.0  # what a vehicle that was never searched for counts as having waited


def due_for_search(snapshot: Snapshot, paid_s: Floats, now_s: float, parameters: CoordinatorParameters) -> Ints:
    """The vehicles due for alternatives, most urgent first. In a large fleet, high tolls bring a turn sooner."""
    waited_s = now_s - snapshot.searched_s
    due = np.flatnonzero(snapshot.movable & (waited_s >= parameters.search_every_s))
    urgency = (1 + paid_s[due]) * np.minimum(1 + waited_s[due], LONGEST_WAIT_S)
    quota = max(LEAST_SEARCHES, round(parameters.search_share * len(waited_s)))
    return due[np.argsort(-urgency, kind="stable")[:quota]]


class FastestRota:
    """Remembers when each trip's fastest route was last sought, and when that route was to arrive."""

    def __init__(self, parameters: CoordinatorParameters) -> None:
        self._parameters = parameters
        self._trip = np.empty(0, np.int64)
        self._sought_s = np.empty(0)
        self._promised_s = np.empty(0)

    def due(self, snapshot: Snapshot, arrive_s: Floats, now_s: float) -> Ints:
        """The vehicles whose best known ETA, `arrive_s`, has slipped, and a share of the longest-waiting vehicles.

        The first rule finds the way round a road that has slowed. The second finds a road that has cleared.
        """
        earlier = lookup(self._trip, snapshot.trip)
        self._trip = snapshot.trip
        self._sought_s, self._promised_s = (np.append(s, -np.inf)[earlier] for s in (self._sought_s, self._promised_s))
        movable = np.flatnonzero(snapshot.movable)
        tolerances = self._parameters.tolerances
        if not self._parameters.coordinates or not tolerances.age_tolerance_s:
            return movable
        slipped = (arrive_s - self._promised_s)[movable] > tolerances.schedule_tolerance_s
        waited_s = np.where(slipped, np.inf, now_s - self._sought_s[movable])
        aged = int((waited_s[~slipped] >= tolerances.age_tolerance_s).sum())
        share = math.ceil(len(movable) * self._parameters.cycle_s / tolerances.age_tolerance_s)
        quota = max(LEAST_FASTEST, int(slipped.sum()) + min(aged, share))
        return movable[np.argsort(-waited_s, kind="stable")[:quota]]

    def note(self, vehicles: Ints, arrive_s: Floats, now_s: float) -> None:
        """The fastest routes of these vehicles, of the last snapshot, were found to arrive at these times."""
        self._sought_s[vehicles] = now_s
        self._promised_s[vehicles] = arrive_s

    def forget(self, vehicles: Ints) -> None:
        """Make these vehicles due at once."""
        self._promised_s[vehicles] = -np.inf
