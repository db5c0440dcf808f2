"""What a transport is: a broker that brings positions and incidents, and takes assignments and answers away.

`intake.Intake` and `publishing.follow_log` do all that is the same for every broker. HTTP is in `web`, since it
serves much else.
"""

import abc
import asyncio

from tfo_daemon.runtime.region import Region
from tfo_daemon.runtime.region_manager import RegionManager
from tfo_daemon.settings.brokers import BrokerSettings
from tfo_daemon.telemetry.health import Health


class Transport(abc.ABC):
    """Neither method may give up when its broker is away: see `health.Connection.keep`."""

    def __init__(self, settings: BrokerSettings, manager: RegionManager, health: Health) -> None:
        self.settings = settings
        self.manager = manager
        self.health = health

    @abc.abstractmethod
    async def serve(self, region: Region) -> None:
        """Runs while the region is in service here, and is cancelled when it no longer is."""

    async def run(self) -> None:
        """Runs while the daemon does, for work that all regions share."""
        await asyncio.Event().wait()
