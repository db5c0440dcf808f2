"""`tfo incident`."""

import asyncio
import math
import secrets
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any

import click
import msgspec

from tfo.errors import InputError
from tfo.text import printable
from tfo_cli.options import LatLon, ListOf, json_option, option, parameters
from tfo_cli.shared import daemon_options, note, print_json, print_table
from tfo_daemon.client import Client
from tfo_daemon.protocol.decoding import Limits
from tfo_daemon.protocol.messages import Geometry, Incident, IncidentAck, LineString, Point, Polygon
from tfo_daemon.protocol.times import parse_time

if TYPE_CHECKING:
    from tfo_daemon.feeds.syncing import Sync

ERRORS_SHOWN = 10


class _Path(click.ParamType):
    name = "'LAT,LON LAT,LON ...'"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> list[list[float]]:
        return [list(LatLon().convert(point, param, ctx)[::-1]) for point in value.replace(";", " ").split()]


class _Time(click.ParamType):
    name = "TIME"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> datetime:
        try:
            return parse_time(value, is_end=param is not None and param.name == "ends_at")
        except InputError as error:
            self.fail(f"it {error}", param, ctx)


@click.group("incident")
def command() -> None:
    """Add, import, list and clear the closures and slowdowns of a running daemon."""


@command.command()
@option("--id", "incident_id", help="Its id; an existing one is updated.  [default: a new one]")
@option("--kind", type=click.Choice(["closure", "slowdown"]), default="closure", help="What it does.")
@option("--point", type=LatLon(), help="Cover every road near this point.")
@option("--line", type=_Path(), help="Cover the street that runs along these points.")
@option("--polygon", type=_Path(), help="Cover every road inside these corners.")
@option("--ways", type=ListOf(int), help="Cover these OpenStreetMap ways.")
@option("--street", help="Cover the street of this name; with a shape, only its part there.")
@option("--follow-road", is_flag=True, help="The line has only waypoints: cover the road between them.")
@option("--radius-m", type=float, help="Reach of a point or a line.  [default: 15]")
@option("--direction", type=click.Choice(["both", "forward"]), default="both", help="Along the line or way.")
@option("--speed-kph", type=float, help="Speed of a slowdown.  [default: half the usual]")
@option("--starts-at", type=_Time(), help="When it starts; local time if it has no zone.  [default: now]")
@option("--ends-at", type=_Time(), help="When it ends.  [default: when it is cleared]")
@option("--minutes", type=click.FloatRange(0, 1e7, min_open=True), help="How long it lasts, instead of --ends-at.")
@option("--allow-emergency", is_flag=True, help="Let emergency vehicles through.")
@option("--description", help="What happened.")
@option("--preview", is_flag=True, help="Show what it would cover, and change nothing.")
@daemon_options
@json_option
def add(
    incident_id: str | None,
    point: tuple[float, float] | None,
    line: list[list[float]] | None,
    polygon: list[list[float]] | None,
    ways: tuple[int, ...] | None,
    minutes: float | None,
    preview: bool,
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
    if len(shapes) + bool(ways) > 1 or not (shapes or ways or fields["street"]):
        raise click.UsageError("say where with --street, or one of --point, --line, --polygon and --ways")
    if minutes and fields["ends_at"]:
        raise click.UsageError("give --minutes or --ends-at, not both")
    if fields["speed_kph"] is not None and fields["kind"] == "closure":
        raise click.UsageError("--speed-kph needs --kind slowdown")
    if any(
        value is not None and not math.isfinite(value) for value in (minutes, fields["radius_m"], fields["speed_kph"])
    ):
        raise click.UsageError("--minutes, --radius-m and --speed-kph must be finite numbers")
    client = Client(url, token, region)
    if minutes:  # By the daemon's clock, which may be a simulated fleet's.
        fields["ends_at"] = (fields["starts_at"] or parse_time(client.status()["time"])) + timedelta(minutes=minutes)
    incident = Incident(
        incident_id or f"{fields['kind']}-{secrets.token_hex(3)}",
        geometry=shapes[0] if shapes else None,
        osm_way_ids=list(ways) if ways else None,
        **fields,
    )
    try:
        if preview:
            _show_preview(client.request("POST", "/v1/incidents/preview", incident).json(), as_json)
            return
        ack = client.send_incident(incident)
    except InputError as error:
        # The daemon speaks of the GeoJSON that we made, whose order is the opposite of the flags'.
        raise InputError(str(error).replace("GeoJSON is lon, lat", "give LAT,LON")) from error
    if as_json:
        print_json(msgspec.to_builtins(ack))
    else:
        name = printable(incident.incident_id)
        click.echo(f"{name}: {ack.edges_matched} edges matched, {ack.vehicles_rerouted} vehicles rerouted")


def _show_preview(preview: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(preview)
        return
    streets = printable(", ".join(preview["streets"])) or "roads with no name"
    click.echo(f"It would cover {preview['edges_matched']} edges, {preview['length_m']:,.0f} m in all, of {streets}.")
    click.echo(f"{preview['vehicles_affected']} vehicles are routed over them. Nothing was changed.")


@command.command("import")
@click.argument("location", metavar="FILE|URL")
@option("--source", help="Name of the feed: its ids get this in front, and its events that have left are cleared.")
@option("--feed-time-zone", help="Zone of weekly hours, and of times that name none.")
@option(
    "--feed-timeout-s", type=click.FloatRange(0, 1e6, min_open=True), default=30.0, help="Time that a fetch may take."
)
@option("--preview", is_flag=True, help="Print the incidents as JSON, and send nothing.")
@parameters("limits", Limits)
@daemon_options
@json_option
def import_incidents(
    location: str,
    source: str | None,
    feed_time_zone: str | None,
    feed_timeout_s: float,
    preview: bool,
    limits: Limits,
    url: str,
    token: str | None,
    region: str | None,
    as_json: bool,
) -> None:
    """Send the incidents of WZDx, Waze CIFS, Waze for Cities, GeoJSON, CSV or our own JSON.

    Importing the same file or URL again clears the events that have left it.
    """
    from tfo_daemon.core.incidents.schedules import time_zone
    from tfo_daemon.feeds.fetching import fetch
    from tfo_daemon.feeds.snapshots import read_snapshot
    from tfo_daemon.feeds.syncing import OUTCOMES, Sync
    from tfo_daemon.settings.feeds import FEED_NAME, Feed

    if source is not None and not FEED_NAME.fullmatch(source):
        raise click.UsageError("--source takes up to 40 letters, digits, '-', '_' and '.'")
    feed = Feed.at(location)
    zone = time_zone(feed_time_zone) if feed_time_zone else None
    data = asyncio.run(fetch(feed, limits.max_body_bytes, feed_timeout_s))
    snapshot = read_snapshot(
        data, "the feed" if feed.is_url else location, limits, zone, f"{source}:" if source else ""
    )
    if preview:
        print_json(msgspec.to_builtins(snapshot.incidents))
        if snapshot.faults:
            raise InputError(f"{len(snapshot.faults)} left out, such as {snapshot.faults[0].error}")
        return

    client = Client(url, token, region)
    sync = Sync(source or feed.name)
    _send(client, sync, sync.updates(snapshot, parse_time(client.status()["time"]).timestamp()))
    held = client.request("GET", "/v1/incidents").json()
    _send(client, sync, sync.clearings([view["incident_id"] for view in held if view["source"] == sync.source]))
    if as_json:
        counts = {outcome: sync.counts[outcome] for outcome in OUTCOMES}
        print_json({"format": snapshot.format, "source": sync.source, **counts, "errors": sync.errors})
    else:
        click.echo(f"{snapshot.format}: {sync.summary()}")
    failed = bool(sync.errors) and not sync.counts["accepted"]
    for error in sync.errors[failed:ERRORS_SHOWN]:
        note(error)
    if failed:
        raise InputError(sync.errors[0])


def _send(client: Client, sync: "Sync", incidents: list[Incident]) -> None:
    for some in sync.in_requests(incidents):
        # The daemon answers a request in which every incident is refused with an error status, and the same body.
        reply = client.request("POST", "/v1/incidents", some, tolerate=(400, 409, 422))
        try:
            sync.note(some, msgspec.json.decode(reply.content, type=list[IncidentAck]))
        except ValueError as error:
            raise InputError(f"the daemon refused the request: {printable(reply.text[:200])}") from error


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
        rows = [[printable(str(incident[field] or "-")) for field in fields] for incident in incidents]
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
        click.echo(f"{printable(incident_id)}: cleared")
