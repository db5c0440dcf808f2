"""The daemon: its parts put together, started and stopped."""

import asyncio
import contextlib
import gc
import os
import signal
from collections.abc import Callable, Coroutine, Mapping
from typing import Any

import structlog
from aiohttp import web

from tfo.network.graph import RoadNetwork
from tfo.optimize.chain import describe_chain
from tfo_daemon.feeds.polling import poll_feeds
from tfo_daemon.health import Health, health_of
from tfo_daemon.host import Host
from tfo_daemon.metrics import Metrics
from tfo_daemon.settings import DaemonSettings
from tfo_daemon.tuning import collect, tune
from tfo_daemon.warmup import warm_up
from tfo_daemon.web.app import make_app
from tfo_daemon.web.settings import cannot_listen

log = structlog.get_logger()

Job = Callable[[], Coroutine[Any, Any, Any]]


async def serve(networks: Mapping[str, RoadNetwork], settings: DaemonSettings) -> None:
    """Serve these regions, or a share of them, until SIGTERM or SIGINT.

    /healthz answers at once, and /readyz when routes can be given or, on a standby, taken over.
    """
    tune()
    stop, health, warm = asyncio.Event(), health_of(Metrics()), False

    def on_signal() -> None:
        if not warm:  # No state is open yet, and a kernel that is being compiled cannot be interrupted.
            log.info("stopped")
            os._exit(0)
        stop.set()

    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, on_signal)
    host = Host(networks, settings, health)
    jobs = _connect(host, settings, health)

    def checks() -> dict[str, bool]:
        return {"region": warm and host.wanted == host.serving.keys()} | health.checks()

    async with contextlib.AsyncExitStack() as stack:
        app = make_app(settings, host.serving, health.metrics, checks)
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=3)
        await runner.setup()
        stack.push_async_callback(runner.cleanup)
        try:
            await web.TCPSite(runner, settings.web.host, settings.web.port).start()
        except OSError as error:
            raise cannot_listen(settings.web.host, settings.web.port, error) from error
        log.info("listening", host=settings.web.host, port=runner.addresses[0][1], regions=host.names)
        log.info("solver chain", **describe_chain(settings.coordinator.chain))

        await asyncio.to_thread(warm_up, settings.coordinator.objective)
        gc.freeze()  # The libraries' objects live for ever, and walking them would stall the loop.
        if not host.vouch:
            host.keep(host.names)
        warm = True
        running = [asyncio.create_task(job()) for job in (stop.wait, host.run, health.watch_loop, collect, *jobs)]
        try:
            done, _ = await asyncio.wait(running, return_when=asyncio.FIRST_COMPLETED)
        finally:
            await host.close()  # Before the group is left, so that a successor finds the state complete.
            for task in running:
                task.cancel()
            await asyncio.gather(*running, return_exceptions=True)
        for task in done:
            task.result()
    log.info("stopped")


def _connect(host: Host, settings: DaemonSettings, health: Health) -> list[Job]:
    """Give each region its companions, and return the jobs that are the whole daemon's.

    A client library is imported only if it is needed, for a quicker start.
    """
    brokers, jobs = settings.brokers, list[Job]()
    if settings.feeds.incident_feeds or settings.feeds.position_feeds:
        host.companions.append(poll_feeds)
    if brokers.mqtt:
        from tfo_daemon.transports.mqtt import MqttTransport

        host.companions.append(lambda region: MqttTransport(brokers, region).run())
    if brokers.kafka:
        from tfo_daemon.transports.kafka import KafkaTransport
        from tfo_daemon.transports.kafka_topics import KafkaPublisher

        kafka = KafkaTransport(brokers, host, health)
        host.companions.append(lambda region: KafkaPublisher(brokers, region, kafka.reachable).run())
        host.vouch = kafka.vouch if brokers.redis else None
        jobs.append(kafka.run)
    if brokers.kafka and brokers.redis:
        from tfo_daemon.standby import Standby

        jobs.append(Standby(brokers, host, health, kafka.connection).run)
    return jobs
