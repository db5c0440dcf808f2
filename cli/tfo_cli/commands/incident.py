"""`tfo incident`."""

import secrets
from datetime import UTC, datetime, timedelta
from typing import Any

import click
import msgspec

from tfo_cli.options import LatLon, ListOf, json_option, option
from tfo_cli.shared import daemon_options, print_json, print_table
from tfo_daemon.client import Client
from tfo_daemon.messages import Geometry, Incident, LineString, Point, Polygon


class _Path(click.ParamType):
    name = "'LAT,LON LAT,LON ...'"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> list[list[float]]:
        return [list(LatLon().convert(point, param, ctx)[::-1]) for point in value.replace(";", " ").split()]


class _Time(click.ParamType):
    name = "TIME"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> datetime:
        try:
            return datetime.fromisoformat(str(value)).astimezone(UTC)
        except ValueError:
            self.fail(f"{value!r} is not a time such as 2026-05-04T07:30:00Z", param, ctx)


@click.group("incident")
def command() -> None:
    """Add, list and clear the closures and slowdowns of a running daemon."""


@command.command()
@option("--id", "incident_id", help="Its id; an existing one is updated.  [default: a new one]")
@option("--kind", type=click.Choice(["closure", "slowdown"]), default="closure", help="What it does.")
@option("--point", type=LatLon(), help="Cover every road near this point.")
@option("--line", type=_Path(), help="Cover the street that runs along these points.")
@option("--polygon", type=_Path(), help="Cover every road inside these corners.")
@option("--ways", type=ListOf(int), help="Cover these OpenStreetMap ways.")
@option("--radius-m", type=float, help="Reach of a point or a line.  [default: 15]")
@option("--direction", type=click.Choice(["both", "forward"]), default="both", help="Along the line or way.")
@option("--speed-kph", type=float, help="Speed of a slowdown.  [default: half the usual]")
@option("--starts-at", type=_Time(), help="When it starts; local time if it has no zone.  [default: now]")
@option("--ends-at", type=_Time(), help="When it ends.  [default: when it is cleared]")
@option("--minutes", type=click.FloatRange(0, 1e7, min_open=True), help="How long it lasts, instead of --ends-at.")
@option("--allow-emergency", is_flag=True, help="Let emergency vehicles through.")
@option("--description", help="What happened.")
@daemon_options
@json_option
def add(
    incident_id: str | None,
    point: tuple[float, float] | None,
    line: list[list[float]] | None,
    polygon: list[list[float]] | None,
    ways: tuple[int, ...] | None,
    minutes: float | None,
    url: str,
    token: str | None,
    region: str | None,
    as_json: bool,
    **fields: Any,
) -> None:
    """Close or slow a road, for example: tfo incident add --point 48.7201,21.2655 --minutes 30"""
    shapes: list[Geometry] = [Point(list(point[::-1]))] if point else []
    shapes += [LineString(line)] if line else []
    shapes += [Polygon([[*polygon, polygon[0]]])] if polygon else []
    if len(shapes) + bool(ways) != 1:
        raise click.UsageError("say where with one of --point, --line, --polygon and --ways")
    if minutes:
        fields["ends_at"] = (fields["starts_at"] or datetime.now(UTC)) + timedelta(minutes=minutes)
    incident = Incident(
        incident_id or f"{fields['kind']}-{secrets.token_hex(3)}",
        geometry=shapes[0] if shapes else None,
        osm_way_ids=list(ways) if ways else None,
        **fields,
    )
    ack = Client(url, token, region).send_incident(incident)
    if as_json:
        print_json(msgspec.to_builtins(ack))
    else:
        click.echo(f"{ack.incident_id}: {ack.edges_matched} edges matched, {ack.vehicles_rerouted} vehicles rerouted")


@command.command("list")
@daemon_options
@json_option
def list_incidents(url: str, token: str | None, region: str | None, as_json: bool) -> None:
    """List the incidents that are in force or still to start."""
    incidents = Client(url, token, region).request("GET", "/v1/incidents").json()
    if as_json:
        print_json(incidents)
    elif incidents:
        fields = ("incident_id", "kind", "edges_matched", "starts_at", "ends_at", "description")
        rows = [[repr(str(incident[field] or "-"))[1:-1] for field in fields] for incident in incidents]
        print_table(["id", "kind", "edges", "starts", "ends", "description"], rows)
    else:
        click.echo("No incidents.")


@command.command()
@click.argument("incident_id", metavar="ID")
@daemon_options
@json_option
def clear(incident_id: str, url: str, token: str | None, region: str | None, as_json: bool) -> None:
    """End an incident."""
    ack = Client(url, token, region).clear_incident(incident_id)
    if as_json:
        print_json(msgspec.to_builtins(ack))
    else:
        click.echo(f"{incident_id}: cleared")
