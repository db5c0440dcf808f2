"""Telling the user how a simulated fleet is getting on, and why if it gets no routes and so does not move."""

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence

from tfo.errors import InputError
from tfo_cli.progress import progress
from tfo_cli.shared import note
from tfo_daemon.protocol.messages import Assignment, Incident, Position
from tfo_simulators.links import Link
from tfo_simulators.simulation import Simulation

ENOUGH_OFF_MAP = 10
PATIENCE_S = 15.0


@contextlib.contextmanager
def driving(name: str, simulation: Simulation) -> Iterator[Callable[[Simulation], None]]:
    """Progress, with what to call each second. It has the simulated time, since the first arrival takes minutes."""
    layout = "{desc}: {n:,.0f} of {total:,.0f}{unit} |{bar}| {elapsed}"
    with progress(name, len(simulation.trips.vehicle_id), " arrived", bar_format=layout, leave=False) as shown:

        def on_second(now: Simulation) -> None:
            shown.description = f"{name}, at {now.elapsed_s // 60}:{now.elapsed_s % 60:02}"
            shown.n = now.arrived

        yield on_second


class WatchedLink:
    """Passes everything on to `link`, and follows the answers until one of them is on the daemon's map."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._asking = set[str]()
        self._off_map = set[str]()
        self._asked_at: float | None = None
        self._on_map = self._warned = False

    def exchange(self, now_s: float, positions: Sequence[Position], incidents: Sequence[Incident]) -> list[Assignment]:
        answers = self._link.exchange(now_s, positions, incidents)
        if self._on_map:
            return answers
        self._asking.update(position.vehicle_id for position in positions if position.destination or position.stops)
        if self._asking and self._asked_at is None:
            self._asked_at = time.monotonic()
        ours = [answer for answer in answers if answer.vehicle_id in self._asking]
        self._on_map = any(answer.status != "off_map" for answer in ours)
        self._off_map.update(answer.vehicle_id for answer in ours)
        waited_s = 0.0 if self._asked_at is None else time.monotonic() - self._asked_at
        if len(self._off_map) >= ENOUGH_OFF_MAP or waited_s > PATIENCE_S:
            self.conclude()
        return answers

    def conclude(self) -> None:
        """Raises if every answer so far says `off_map`, and warns once if there has been none."""
        if self._on_map or not self._asking:
            return
        if self._off_map:
            raise InputError("the fleet is off the daemon's map: give both the same --map, --center and --radius-km")
        if not self._warned:
            self._warned = True
            note("No vehicle has had an answer: is `tfo serve` running, with this broker and this --region?")

    def close(self) -> None:
        self._link.close()
