"""What the parts of a region may ask of the region."""

from collections.abc import Callable
from typing import Protocol, TypeVar

from tfo.network.graph import RoadNetwork
from tfo_daemon.core.coordinator import Coordinator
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
