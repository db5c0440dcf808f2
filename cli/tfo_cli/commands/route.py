"""`tfo route`."""

from datetime import UTC, datetime

import click

from tfo.errors import InputError
from tfo_cli.options import LatLonType, json_option, option
from tfo_cli.shared import daemon_options, print_facts, print_json
from tfo_client import Client
from tfo_daemon.protocol.step_texts import sentence
from tfo_daemon.protocol.times import parse_typed_time


# A southern latitude begins with a minus, and would be taken for an option.
@click.command("route", context_settings={"ignore_unknown_options": True})
@click.argument("origin", metavar="FROM", type=LatLonType())
@click.argument("destination", metavar="TO", type=LatLonType())
@option("--depart-at", metavar="TIME", help="Such as 18:00, 'monday 08:00' or 2026-05-04T07:30:00Z.  [default: now]")
@option("--profile", default="default", help="The kind of vehicle.")
@daemon_options
@json_option
def command(
    origin: tuple[float, float],
    destination: tuple[float, float],
    depart_at: str | None,
    profile: str,
    url: str,
    token: str | None,
    region: str | None,
    as_json: bool,
) -> None:
    """Ask a running daemon what a trip would take. FROM and TO are LAT,LON. Nothing changes."""
    options = {"steps": "true", "geometries": "geojson", "overview": "full"}
    if depart_at and depart_at.strip().lower() != "now":
        try:
            options["depart_at"] = parse_typed_time(depart_at, datetime.now(UTC)).isoformat()
        except InputError as error:
            raise InputError(f"--depart-at {error}") from error
    answer = Client(url, token, region).route([origin, destination], profile, **options)
    if as_json:
        print_json(answer)
        return
    route = answer["routes"][0]
    print_facts(
        {
            "Duration": _duration(route["duration"]),
            "Distance": _distance(route["distance"]),
            "Arrives at": _local(route["arrives_at"]),
            "Arrives by": f"{_local(route['arrives_by'])}, nine times in ten",
        }
    )
    click.echo()
    for step in route["legs"][0]["steps"]:
        click.echo(f"{_distance(step['distance']) if step['distance'] else '':>8}  {sentence(step)}")


def _duration(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes else f"{rest} s"


def _distance(metres: float) -> str:
    return f"{metres:.0f} m" if metres < 999.5 else f"{metres / 1000:.1f} km"


def _local(time: str) -> str:
    return f"{datetime.fromisoformat(time).astimezone():%a %Y-%m-%d %H:%M:%S %Z}"
