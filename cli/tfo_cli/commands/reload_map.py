"""`tfo reload-map`."""

import click

from tfo_cli.options import json_option
from tfo_cli.shared import daemon_options, print_json
from tfo_client import Client

PATIENCE_S = 3600  # a large map takes minutes to compile


@click.command("reload-map")
@daemon_options
@json_option
def command(url: str, token: str | None, region: str | None, as_json: bool) -> None:
    """Have a running daemon read its map file again, and change to it while it serves. A bad file changes nothing."""
    results = Client(url, token, region, PATIENCE_S).reload_map()
    if as_json:
        print_json(results)
        return
    for result in results:
        click.echo(f"{result['region']}: now on {result['map']}, with {result['edges']:,} edges")
        if result["unfit_incidents"]:
            click.echo(f"Incidents that do not fit it: {result['unfit_incidents']}. See `tfo incident list`.")
