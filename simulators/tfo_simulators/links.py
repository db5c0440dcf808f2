"""The ways in which a simulated fleet can reach a coordinator."""

import math
from collections.abc import Sequence
from typing import Protocol

from tfo_client import Client
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.protocol.messages import Assignment, Incident, Position


class Link(Protocol):
    def exchange(self, now_s: float, positions: Sequence[Position], incidents: Sequence[Incident]) -> list[Assignment]:
        """Send one moment's messages, and return the assignments that have come since the last call."""

    def close(self) -> None: ...


class DirectLink:
    """Straight to a coordinator in this process, whose cycles take no simulated time."""

    def __init__(self, coordinator: Coordinator) -> None:
        self.coordinator = coordinator
        self._next_cycle_s = -math.inf

    def exchange(self, now_s: float, positions: Sequence[Position], incidents: Sequence[Incident]) -> list[Assignment]:
        coordinator = self.coordinator
        cycle_s = self.coordinator.parameters.cycle_s
        assignments = coordinator.report(positions, now_s).changes.assignments if positions else []
        assignments += coordinator.update_incidents(incidents, now_s)[0].assignments
        if now_s >= self._next_cycle_s:
            self._next_cycle_s = (now_s // cycle_s + 1) * cycle_s
            assignments += coordinator.cycle(now_s).assignments
        return assignments

    def close(self) -> None:
        pass


class HttpLink:
    """`in_step` makes the fleet wait for each cycle, for a daemon that keeps the fleet's time."""

    def __init__(self, client: Client, *, in_step: bool) -> None:
        self._client = client
        self._in_step = in_step

    def exchange(self, now_s: float, positions: Sequence[Position], incidents: Sequence[Incident]) -> list[Assignment]:
        if positions:
            self._client.send_positions(positions)
        for incident in incidents:
            self._client.send_incident(incident)
        if self._in_step:
            self._client.status(settled=True)
        return self._client.new_assignments()

    def close(self) -> None:
        self._client.close()
