"""The daemon: its parts put together, started and stopped."""

import asyncio
import contextlib
import gc
import signal

import structlog
from aiohttp import web

from tfo.errors import InputError
from tfo.network.graph import RoadNetwork
from tfo_daemon.metrics import Metrics
from tfo_daemon.region import Region
from tfo_daemon.settings import DaemonSettings
from tfo_daemon.stores.sqlite import SqliteStore
from tfo_daemon.transports.mqtt import MqttTransport
from tfo_daemon.web.app import make_app

log = structlog.get_logger()


async def serve(network: RoadNetwork, settings: DaemonSettings) -> None:
    """Run until SIGTERM or SIGINT. /healthz answers at once, and /readyz when routes can be given."""
    stop, metrics = asyncio.Event(), Metrics()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    store = SqliteStore(settings.state_dir / f"{settings.region}.sqlite")
    region = Region(settings.region, network, store, settings, metrics)
    transports = [MqttTransport(settings.mqtt, region)] if settings.mqtt else []
    regions: dict[str, Region] = {}

    def checks() -> dict[str, bool]:
        return {"region": bool(regions)} | {transport.name: transport.connected for transport in transports}

    async with contextlib.AsyncExitStack() as stack:
        stack.push_async_callback(region.close)
        runner = web.AppRunner(make_app(settings, regions, metrics, checks), access_log=None, shutdown_timeout=3)
        await runner.setup()
        stack.push_async_callback(runner.cleanup)
        stack.callback(region.board.close)
        try:
            await web.TCPSite(runner, settings.web.host, settings.web.port).start()
        except OSError as error:
            raise InputError(f"cannot listen on {settings.web.host}:{settings.web.port}: {error.strerror}") from error
        log.info("listening", host=settings.web.host, port=runner.addresses[0][1], edges=network.edge_count)

        await region.open()
        regions[region.name] = region
        gc.freeze()  # The libraries' objects live for ever, and walking them would stall the loop.
        log.info("ready")
        async with asyncio.TaskGroup() as tasks:
            running = [tasks.create_task(run()) for run in (region.run, *(transport.run for transport in transports))]
            await stop.wait()
            for task in running:
                task.cancel()
    log.info("stopped")
