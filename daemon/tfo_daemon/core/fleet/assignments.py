"""What each vehicle was last told, and why."""

from collections.abc import Sequence
from types import MappingProxyType
from typing import get_args

import numpy as np

from tfo.kernels.arrays import Floats, Ints
from tfo_daemon.core.fleet.table import Table
from tfo_daemon.protocol.live import Cause
from tfo_daemon.protocol.messages import Assignment, Reason, Status

STATUSES: tuple[Status, ...] = get_args(Status)
OK, DESTINATION_BLOCKED, UNREACHABLE, OFF_MAP, ARRIVED, CANCELLED = range(len(STATUSES))
NO_TRIP = -1
CAUSES: tuple[Cause, ...] = get_args(Cause)


class Assignments(Table):
    """A vehicle's versions count up from the highest that a forgotten vehicle had when it appeared.

    So they keep growing even for a vehicle that was forgotten, with one number to store for all of them.
    """

    FIELDS = MappingProxyType(
        {
            "status": ("i1", NO_TRIP),  # that it is told: of the way to its next stop, or how its trip ended
            "version": ("i8", 0),
            "detour_s": ("f8", 0),
            "solver": ("i2", 0),  # an index into `solvers`
            "cause": ("i1", -1),  # of its present route, as an index into `CAUSES`
            "issued_s": ("f8", 0),
            "rerouted_s": ("f8", -np.inf),  # for a closure or for congestion
            "switched_s": ("f8", -np.inf),  # by a cycle
            "switches": ("i4", 0),  # by cycles, on this trip
            "searched_s": ("f8", -np.inf),  # when other routes were last sought for it
        }
    )

    def __init__(self) -> None:
        super().__init__()
        self.solvers = ["shortest"]
        self.highest_version = 0
        self._version_floor = 0

    def clear(self, slots: Ints) -> None:
        self._version_floor = int(self["version"][slots].max(initial=self._version_floor))
        super().clear(slots)

    def count_from(self, version: int) -> None:
        self.highest_version = self._version_floor = version

    def restore(self, slots: Ints, held: Sequence[Assignment]) -> None:
        rows = self.rows
        rows["version"][slots] = [each.version for each in held]
        rows["status"][slots] = [STATUSES.index(each.legs[0].status if each.legs else each.status) for each in held]
        rows["cause"][slots] = [CAUSES.index(each.reason) if each.reason in CAUSES else -1 for each in held]
        rows["detour_s"][slots] = [each.detour_s for each in held]
        rows["issued_s"][slots] = [each.issued_at.timestamp() for each in held]
        rows["solver"][slots] = [self._index_of(each.solver) for each in held]

    def begin_trips(self, slots: Ints) -> None:
        self.rows["switched_s"][slots] = self.rows["searched_s"][slots] = -np.inf
        self.rows["switches"][slots] = 0

    def set_status(self, slots: Ints, status: Ints | int) -> None:
        self.rows["status"][slots] = status

    def note_choice(self, slots: Ints, solver: str, detour_s: Floats) -> None:
        """Who chose these vehicles' new routes, and how much longer than the fastest each is."""
        self.rows["solver"][slots] = self._index_of(solver)
        self.rows["detour_s"][slots] = detour_s

    def note_cause(self, slots: Ints, cause: Cause) -> None:
        self.rows["cause"][slots] = CAUSES.index(cause)

    def note_switch(self, slots: Ints, now_s: float) -> None:
        self.rows["switched_s"][slots] = now_s
        self.rows["switches"][slots] += 1

    def note_search(self, slots: Ints, time_s: float) -> None:
        self.rows["searched_s"][slots] = time_s

    def next_versions(self, slots: Ints, reason: Reason, now_s: float) -> None:
        rows = self.rows
        version = np.where(rows["version"][slots] > 0, rows["version"][slots], self._version_floor) + 1
        rows["version"][slots] = version
        rows["issued_s"][slots] = now_s
        if reason in ("closure", "congestion"):
            rows["rerouted_s"][slots] = now_s
        self.highest_version = max(self.highest_version, int(version.max()))

    def _index_of(self, solver: str) -> int:
        if solver not in self.solvers:
            self.solvers.append(solver)
        return self.solvers.index(solver)
