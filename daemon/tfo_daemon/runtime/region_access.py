"""What the parts of a region may ask of the region."""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

from tfo.network.graph import RoadNetwork
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.protocol.messages import Incident, IncidentAck
from tfo_daemon.runtime.clock import WallClock
from tfo_daemon.runtime.committer import Committer
from tfo_daemon.settings.daemon import DaemonSettings
from tfo_daemon.telemetry.metrics import Metrics

T = TypeVar("T")


class RegionAccess(Protocol):
    name: str
    network: RoadNetwork
    settings: DaemonSettings
    metrics: Metrics
    clock: WallClock
    committer: Committer

    async def read(self, look: Callable[[Coordinator], T]) -> T:
        """Look at the coordinator from its own thread."""

    def is_busy(self) -> bool:
        """Whether something is being decided for the fleet. Any thread may ask."""

    async def take_incidents(
        self, incidents: Sequence[Incident], source: str, *, may_repeat: bool
    ) -> list[IncidentAck]:
        """Returns once the incidents, and the routes around them, are stored and posted."""
