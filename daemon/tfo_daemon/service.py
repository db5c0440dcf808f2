"""The daemon: its parts put together, started and stopped."""

import asyncio
import contextlib
import gc
import os
import signal
from collections.abc import Awaitable, Callable, Coroutine, Mapping
from typing import Any

import structlog
from aiohttp import web

from tfo.errors import InputError
from tfo.network.graph import RoadNetwork
from tfo.optimize.chain import describe_chain
from tfo_daemon.feeds.polling import poll_feeds
from tfo_daemon.feeds.speeds import poll_speeds
from tfo_daemon.runtime.maps import MapSource
from tfo_daemon.runtime.process.process_setup import collect, tune
from tfo_daemon.runtime.process.signals import on_signals
from tfo_daemon.runtime.region_manager import RegionManager
from tfo_daemon.runtime.warmup import begin_warm_up, quote_compiler
from tfo_daemon.settings.daemon import DaemonSettings
from tfo_daemon.settings.web import cannot_listen
from tfo_daemon.telemetry.health import Health, health_of
from tfo_daemon.telemetry.metrics import Metrics
from tfo_daemon.transports.catalogue import wanted_transports
from tfo_daemon.web.app import make_app

log = structlog.get_logger()

Job = Callable[[], Coroutine[Any, Any, Any]]


async def serve(
    networks: dict[str, RoadNetwork], settings: DaemonSettings, sources: Mapping[str, MapSource] | None = None
) -> None:
    """Serve these regions, or a share of them, until SIGTERM or SIGINT.

    SIGHUP reads the `sources` again, and replaces the `networks`.
    /healthz answers at once, and /readyz when routes can be given or, on a standby, taken over.
    """
    tune()
    loop = asyncio.get_running_loop()
    stop = asyncio.Event()
    hung_up = asyncio.Event()
    may_quote = asyncio.Event()
    health = health_of(Metrics())
    warm = is_opening = False

    def on_stop_signal() -> None:
        if not is_opening:  # No state is open yet, and a kernel that is being compiled cannot be interrupted.
            log.info("stopped")
            os._exit(0)
        health.watchdog.end_within(settings.grace_s)
        loop.call_soon_threadsafe(stop.set)

    def on_hang_up() -> None:
        loop.call_soon_threadsafe(hung_up.set)

    handlers = dict.fromkeys([signal.SIGTERM, signal.SIGINT], on_stop_signal)
    handlers[signal.SIGHUP] = on_hang_up
    manager = RegionManager(networks, sources or {}, settings, health)
    jobs = [*_connect(manager, settings, health), lambda: _reload_maps_on(hung_up, manager)]

    def checks() -> dict[str, bool]:
        progress = not any(map(health.watchdog.is_stuck, manager.names))
        return {"region": warm and manager.wanted == manager.serving.keys(), "progress": progress} | health.checks()

    async with contextlib.AsyncExitStack() as stack:
        stack.enter_context(on_signals(handlers))
        app = make_app(settings, manager, health, checks, may_quote)
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=3, max_line_size=settings.quotes.url_bytes)
        await runner.setup()
        stack.push_async_callback(runner.cleanup)
        try:
            await web.TCPSite(runner, settings.web.host, settings.web.port).start()
        except OSError as error:
            raise cannot_listen(settings.web.host, settings.web.port, error) from error
        log.info("listening", host=settings.web.host, port=runner.addresses[0][1], regions=manager.names)
        log.info("solver chain", **describe_chain(settings.coordinator.chain))

        load_quotes = stack.enter_context(quote_compiler())
        jobs.append(lambda: _open_for_quotes(may_quote, load_quotes, manager))
        warming = await begin_warm_up(settings.coordinator.objective)
        gc.freeze()  # The libraries' objects live for ever, and walking them would stall the loop.
        is_opening = True
        if not manager.confirm_owner:
            manager.keep(manager.names)
        running = list[asyncio.Task[Any]]()
        try:
            await warming
            warm = True
            stack.enter_context(health.watchdog.running(settings.stall_s))
            jobs[:0] = stop.wait, manager.run, health.watch_loop, collect
            running += [asyncio.create_task(job()) for job in jobs]
            done, _ = await asyncio.wait(running, return_when=asyncio.FIRST_COMPLETED)
        finally:
            await manager.close()  # Before the group is left, so that a successor finds the state complete.
            for task in running:
                task.cancel()
            await asyncio.gather(*running, return_exceptions=True)
        for task in done:
            task.result()
    log.info("stopped")


async def _open_for_quotes(
    may_quote: asyncio.Event, load: Callable[[], Awaitable[None]], manager: RegionManager
) -> None:
    """The fleet comes first."""
    while manager.wanted and not manager.serving:  # noqa: ASYNC110
        await asyncio.sleep(0.05)
    await load()
    may_quote.set()
    await asyncio.Future()


async def _reload_maps_on(asked: asyncio.Event, manager: RegionManager) -> None:
    while await asked.wait():
        asked.clear()
        with contextlib.suppress(InputError):  # It is in the log.
            await manager.reload_maps(manager.names)


def _connect(manager: RegionManager, settings: DaemonSettings, health: Health) -> list[Job]:
    """Give each region its companions, and return the jobs that are the whole daemon's."""
    if settings.feeds.incident_feeds or settings.feeds.position_feeds:
        manager.companions.append(poll_feeds)
    if settings.speeds.speed_feed:
        manager.companions.append(poll_speeds)
    jobs = list[Job]()
    for name, make in wanted_transports(settings.brokers).items():
        transport = make(settings.brokers, manager, health)
        manager.brokers.append(name)
        manager.companions.append(transport.serve)
        jobs.append(transport.run)
    return jobs
