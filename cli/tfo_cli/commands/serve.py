"""`tfo serve`."""

import asyncio
import os
import signal

import click
import structlog

from tfo.errors import InputError
from tfo_cli.options import parameters
from tfo_cli.shared import MapChoice, map_options
from tfo_daemon.service import serve
from tfo_daemon.settings.daemon import DaemonSettings
from tfo_daemon.telemetry.logs import configure_logging


@click.command("serve")
@map_options
@parameters("settings", DaemonSettings)
def command(city: MapChoice, settings: DaemonSettings) -> None:
    """Run the daemon: positions and incidents in, a route for each vehicle out.

    It always serves HTTP, and also any broker that is named. SIGTERM stops it cleanly.
    """
    # For while the maps load: the first process of a container has no default answer to SIGTERM.
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))
    secrets = [*settings.brokers.secrets(), *filter(None, [settings.web.token, settings.web.read_token])]
    configure_logging(settings.log_level, settings.log_format, secrets)
    if settings.regions and (city.source or city.center):
        raise InputError("--regions names each region's map, so it goes with neither --map nor --center")
    if not (settings.regions or city.source):
        structlog.get_logger().warning("no --map was given, so this is the generated city: real vehicles are off it")
    cities = {name: city._replace(source=source) for name, source in settings.maps.items()} or {settings.region: city}
    asyncio.run(serve({name: choice.load() for name, choice in cities.items()}, settings))
