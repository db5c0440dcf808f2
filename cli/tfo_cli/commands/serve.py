"""`tfo serve`."""

import asyncio
import functools
import os
import signal
from pathlib import Path

import click
import structlog

from tfo.congestion.delay import DelayParameters
from tfo.congestion.sampling import SamplingParameters
from tfo.errors import InputError
from tfo.network.graph import RoadNetwork
from tfo.optimize.clusters import ClusterParameters
from tfo.optimize.planner import Tolerances
from tfo.routing.search.alternatives import RouteParameters
from tfo.traffic.live.window import WindowParameters
from tfo_cli.options import help_all_option, parameters, setting_names
from tfo_cli.shared import MapChoice, map_options
from tfo_daemon.core.parameters import Stability
from tfo_daemon.runtime.maps import MapSource
from tfo_daemon.runtime.process.children import output_of
from tfo_daemon.runtime.warmup import second_compiler
from tfo_daemon.service import serve
from tfo_daemon.settings.daemon import DaemonSettings
from tfo_daemon.telemetry.logs import configure_logging

TUNING = {"search_every_s", "search_share", "give_way_s", "max_clusters"} | setting_names(
    Stability, RouteParameters, DelayParameters, SamplingParameters, WindowParameters, ClusterParameters, Tolerances
)


@click.command("serve")
@map_options
@parameters("settings", DaemonSettings, hidden=TUNING)
@help_all_option
def command(city: MapChoice, settings: DaemonSettings) -> None:
    """Run the daemon: positions and incidents in, a route for each vehicle out.

    It always serves HTTP, and also any broker that is named. SIGTERM stops it cleanly. SIGHUP reloads its maps.
    """
    # For while the maps load: the first process of a container has no default answer to SIGTERM.
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    secrets = [*settings.brokers.secrets(), *filter(None, [settings.web.token, settings.web.read_token])]
    secrets += settings.feeds.secrets(settings.speeds.speed_feed)
    configure_logging(settings.log_level, settings.log_format, secrets)
    if settings.regions and (city.source or city.center):
        raise InputError("--regions names each region's map, so it goes with neither --map nor --center")
    if not (settings.regions or city.source):
        structlog.get_logger().warning("no --map was given, so this is the generated city: real vehicles are off it")
    cities = {name: city._replace(source=source) for name, source in settings.maps.items()} or {settings.region: city}
    sources = {
        name: MapSource(
            Path(choice.source or "the generated city").name, functools.partial(_load_again, choice), choice.file()
        )
        for name, choice in cities.items()
    }
    with second_compiler(settings.coordinator.objective):
        networks = {name: choice.load() for name, choice in cities.items()}
        asyncio.run(serve(networks, settings, sources))


async def _load_again(choice: MapChoice) -> RoadNetwork:
    """Another process compiles it into the cache. Here, that would hold routes up, and a bad file might do worse."""
    await output_of("tfo_cli", "map", *choice.flags())
    return await asyncio.to_thread(choice.load)
