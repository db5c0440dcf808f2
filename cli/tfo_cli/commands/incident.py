"""`tfo incident`."""

import asyncio
import math
import secrets
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import click
import msgspec

from tfo.errors import InputError
from tfo.files.text import printable
from tfo_cli.options import LatLonType, ListOf, json_option, option, parameters
from tfo_cli.shared import daemon_options, note, print_json, print_table
from tfo_client import Client
from tfo_daemon.protocol.decoding import Limits
from tfo_daemon.protocol.messages import (
    RULE_KINDS,
    SIZE_LIMITS,
    Geometry,
    Incident,
    IncidentAck,
    LineString,
    MultiPolygon,
    Point,
    Polygon,
    RoadClassName,
    Schedule,
    Weekday,
)
from tfo_daemon.protocol.times import parse_time, parse_typed_time

if TYPE_CHECKING:
    from tfo_daemon.feeds.syncing import Sync

ERRORS_SHOWN = 10
CLOSURES_PREVIEWED = 20  # of an import, before a terminal is asked
# The kinds that each flag is for.
_KINDS_OF = {
    "speed_kph": ("slowdown",),
    "profiles": ("closure", *RULE_KINDS),
    "road_classes": tuple(kind for kind in RULE_KINDS if kind != "size_limit"),
    "cost_factor": ("avoid",),
    **dict.fromkeys(SIZE_LIMITS, ("size_limit",)),
    "max_vehicles": ("cap", "stop_capacity"),
    "per_s": ("cap",),
}


class _Path(click.ParamType):
    name = "'LAT,LON LAT,LON ...'"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> list[list[float]]:
        return [list(LatLonType().convert(point, param, ctx)[::-1]) for point in value.replace(";", " ").split()]


def _time(text: str | None, flag: str, now: datetime, ends: datetime | None = None) -> datetime | None:
    try:
        return None if text is None else parse_typed_time(text, now, ends=ends)
    except InputError as error:
        raise click.BadParameter(f"it {error}", param_hint=f"'{flag}'") from error


def _schedule(hours: tuple[str, ...], zone: str) -> Schedule:
    """From texts such as `mon-fri 07:00-09:00`, `sat,sun 10:00-12:00`, or `22:00-06:00` for every day."""
    week = get_args(Weekday)
    schedule = Schedule({}, zone)

    def number(day: str) -> int:
        if len(day) < 2 or not (named := [at for at, name in enumerate(week) if name.startswith(day)]):
            raise click.BadParameter(f"{day!r} is no day: write 'mon-fri 07:00-09:00'", param_hint="'--hours'")
        return named[0]

    for text in hours:
        days, _, times = text.lower().strip().rpartition(" ")
        for part in (days or "mon-sun").replace(" ", "").split(","):
            first, _, last = part.partition("-")
            for offset in range((number(last or first) - number(first)) % 7 + 1):
                schedule.hours.setdefault(week[(number(first) + offset) % 7], []).extend(times.split(","))
    return schedule


def _check_flags(fields: dict[str, Any]) -> None:
    for name, value in fields.items():
        flag = "--" + name.replace("_", "-")
        if value is not None and fields["kind"] not in _KINDS_OF.get(name, (fields["kind"],)):
            raise click.UsageError(f"{flag} needs --kind {' or '.join(_KINDS_OF[name])}")
        if isinstance(value, float) and not math.isfinite(value):
            raise click.UsageError(f"{flag} must be a finite number")
    if unknown := set(fields["road_classes"] or ()) - set(get_args(RoadClassName)):
        raise click.UsageError(f"{min(unknown)!r} is no road class; they are {', '.join(get_args(RoadClassName))}")


def _warn(warnings: list[str]) -> None:
    for warning in warnings:
        note(f"WARNING: {printable(warning)}")


yes_option = option(
    "--yes", is_flag=True, help="Do not ask before a closure that cuts off much. Only a terminal is asked."
)


@click.group("incident")
def command() -> None:
    """Add, import, list and clear the closures, slowdowns and rules of a running daemon."""


@command.command()
@option("--id", "incident_id", help="Its id; an existing one is updated.  [default: a new one]")
@option("--kind", type=click.Choice(["closure", "slowdown", *RULE_KINDS]), default="closure", help="What it does.")
@option("--point", type=LatLonType(), help="Cover every road near this point.")
@option("--line", type=_Path(), help="Cover the street that runs along these points.")
@option("--polygon", type=_Path(), help="Cover every road inside these corners.")
@option("--ways", type=ListOf(int), help="Cover these OpenStreetMap ways.")
@option("--street", help="Cover the road of this name or number; with a shape, only its part there.")
@option("--between", nargs=2, metavar="STREET STREET", help="Cover only the stretch of --street between these two.")
@option("--follow-road", is_flag=True, help="The line has only waypoints: cover the road between them.")
@option("--radius-m", type=float, help="Reach of a point or a line.  [default: 15]")
@option("--direction", type=click.Choice(["both", "forward"]), default="both", help="Along the line or way.")
@option("--speed-kph", type=float, help="Speed of a slowdown.  [default: half the usual]")
@option("--road-classes", type=ListOf(str), help="Of a rule: only roads of these classes, such as residential.")
@option("--profiles", type=ListOf(str), help="The only profiles that a closure or a rule binds.  [default: all]")
@option("--cost-factor", type=float, help="Of avoid: its roads cost so many times their time.  [default: 3]")
@option("--max-height-m", type=float, help="Of a size_limit: shut to what is higher.")
@option("--max-width-m", type=float, help="Of a size_limit: shut to what is wider.")
@option("--max-length-m", type=float, help="Of a size_limit: shut to what is longer.")
@option("--max-weight-t", type=float, help="Of a size_limit: shut to what is heavier.")
@option("--max-vehicles", type=int, help="Of a cap: how many may enter. Of a stop_capacity: how many may stop at once.")
@option("--per-s", type=float, help="Of a cap: the time that it counts over.  [default: 3600]")
@option(
    "--hours", multiple=True, metavar="'DAYS HOURS'", help="Weekly hours, such as 'mon-fri 07:00-09:00'. Repeatable."
)
@option("--hours-time-zone", help="Zone of --hours.  [default: the region's]")
@option("--starts-at", metavar="TIME", help="Such as 18:00 or 'tomorrow 6:00', in local time.  [default: now]")
@option("--ends-at", metavar="TIME", help="When it ends.  [default: when it is cleared]")
@option("--minutes", type=click.FloatRange(0, 1e7, min_open=True), help="How long it lasts, instead of --ends-at.")
@option("--allow-emergency", is_flag=True, help="Let emergency vehicles through.")
@option("--description", help="What happened.")
@option("--preview", is_flag=True, help="Show what it would cover, and change nothing.")
@yes_option
@daemon_options
@json_option
def add(
    incident_id: str | None,
    point: tuple[float, float] | None,
    line: list[list[float]] | None,
    polygon: list[list[float]] | None,
    ways: tuple[int, ...] | None,
    between: tuple[str, str] | None,
    minutes: float | None,
    hours: tuple[str, ...],
    hours_time_zone: str | None,
    preview: bool,
    yes: bool,
    url: str,
    token: str | None,
    region: str | None,
    as_json: bool,
    **fields: Any,
) -> None:
    """Close or slow a road, or set a rule, for example: tfo incident add --point 48.7201,21.2655 --minutes 30"""
    shapes: list[Geometry] = [Point(list(point[::-1]))] if point else []
    shapes += [LineString(line)] if line else []
    shapes += [Polygon([[*polygon, polygon[0]]])] if polygon else []
    if len(shapes) + bool(ways) > 1 or not (shapes or ways or fields["street"] or fields["road_classes"]):
        raise click.UsageError("say where with --street, or one of --point, --line, --polygon and --ways")
    if between and (shapes or ways):
        raise click.UsageError("--between goes with --street alone")
    now = datetime.now(UTC)
    fields["starts_at"] = _time(fields["starts_at"], "--starts-at", now)
    fields["ends_at"] = _time(fields["ends_at"], "--ends-at", now, fields["starts_at"] or now)
    if minutes and fields["ends_at"]:
        raise click.UsageError("give --minutes or --ends-at, not both")
    _check_flags(fields | {"minutes": minutes})
    if hours_time_zone and not hours:
        raise click.UsageError("--hours-time-zone needs --hours")
    fields = {name: value for name, value in fields.items() if value is not None or name not in _KINDS_OF}
    client = Client(url, token, region)
    if hours:
        schedule = fields["schedule"] = _schedule(hours, "UTC")
        schedule.time_zone = hours_time_zone or client.request("GET", "/v1/history").json()["time_zone"]
    if minutes:  # By the daemon's clock, which may be a simulated fleet's.
        fields["ends_at"] = (fields["starts_at"] or parse_time(client.status()["time"])) + timedelta(minutes=minutes)
    incident = Incident(
        incident_id or f"{fields['kind']}-{secrets.token_hex(3)}",
        geometry=shapes[0] if shapes else None,
        osm_way_ids=list(ways) if ways else None,
        between=between or msgspec.UNSET,
        **fields,
    )
    for word, moment in (("Starts", fields["starts_at"]), ("Ends", fields["ends_at"])):
        if moment and not (as_json or (minutes and word == "Ends")):
            note(f"{word} {moment.astimezone():%a %Y-%m-%d %H:%M %Z}.")
    try:
        if preview:
            _show_preview(client.request("POST", "/v1/incidents/preview", incident).json(), as_json)
            return
        if not yes:
            _ask_if_drastic(client, [incident])
        ack = client.send_incident(incident)
    except InputError as error:
        # The daemon speaks of the GeoJSON that we made, whose order is the opposite of the flags'.
        raise InputError(str(error).replace("GeoJSON is lon, lat", "give LAT,LON")) from error
    _warn(ack.warnings)
    if ack.warnings:
        note(f"It was taken. To undo it: tfo incident clear {printable(incident.incident_id)}")
    if as_json:
        print_json(msgspec.to_builtins(ack))
    else:
        name = printable(incident.incident_id)
        click.echo(f"{name}: {ack.edges_matched} edges matched, {ack.vehicles_rerouted} vehicles rerouted")


def _ask_if_drastic(client: Client, incidents: list[Incident]) -> None:
    """Areas are looked at first, since they are the likeliest to be."""
    if not sys.stdin.isatty():
        return
    closures = [each for each in incidents if each.kind == "closure" and each.status == "active"]
    closures.sort(key=lambda closure: not isinstance(closure.geometry, Polygon | MultiPolygon))
    for closure in closures[:CLOSURES_PREVIEWED]:
        preview = client.request("POST", "/v1/incidents/preview", closure, tolerate=(400, 413, 422)).json()
        if preview.get("cuts_off_much"):
            question = f"With {printable(closure.incident_id)}, {preview['warnings'][0]}. Close it anyway?"
            if not click.confirm(question, err=True):
                raise InputError("nothing was changed")
            return


def _show_preview(preview: dict[str, Any], as_json: bool) -> None:
    _warn(preview.get("warnings", []))
    if as_json:
        print_json(preview)
        return
    streets = printable(", ".join(preview["streets"])) or "roads with no name"
    click.echo(f"It would cover {preview['edges_matched']} edges, {preview['length_m']:,.0f} m in all, of {streets}.")
    if preview.get("trips_moved") is not None:
        moved, minutes = preview["trips_moved"], preview["added_minutes"]
        click.echo(f"In force now, it would move {moved:,} trips and add {minutes:,.1f} minutes to them in all.")
    click.echo(f"{preview['vehicles_affected']} vehicles are routed over them. Nothing was changed.")


@command.command("import")
@click.argument("location", metavar="FILE|URL")
@option("--source", help="Name of the feed: its ids get this in front, and its events that have left are cleared.")
@option("--feed-time-zone", help="Zone of weekly hours, and of times that name none.")
@option(
    "--feed-columns",
    "--columns",
    type=ListOf(str),
    default=(),
    show_default=False,
    help="Titles of a sheet's columns, and its words for ours: OURS=THEIRS.",
)
@option("--feed-geographies", help="URL or file of MDS geographies, if not beside their policies.")
@option("--feed-provider-id", help="The fleet's MDS provider id, for policies that name providers.")
@option(
    "--feed-headers",
    type=ListOf(str),
    default=(),
    show_default=False,
    help="Request headers, each 'Header: value'. Prefer TFO_FEED_HEADERS to the flag.",
)
@option("--feed-headers-file", type=click.Path(path_type=Path), help="File of such headers, one a line.")
@option(
    "--feed-timeout-s", type=click.FloatRange(0, 1e6, min_open=True), default=30.0, help="Time that a fetch may take."
)
@option("--preview", is_flag=True, help="Print the incidents as JSON, and send nothing.")
@yes_option
@parameters("limits", Limits)
@daemon_options
@json_option
def import_incidents(
    location: str,
    source: str | None,
    preview: bool,
    yes: bool,
    limits: Limits,
    url: str,
    token: str | None,
    region: str | None,
    as_json: bool,
    **reading: Any,
) -> None:
    """Send the incidents of DATEX II, Open511, WZDx, MDS policies, Waze, GeoJSON, CSV or our own JSON.

    Importing the same file or URL again clears the events that have left it.
    """
    from tfo_daemon.feeds.fetching import Fetcher
    from tfo_daemon.feeds.loading import load
    from tfo_daemon.feeds.syncing import OUTCOMES, Sync
    from tfo_daemon.settings.feeds import FEED_NAME, Feed, FeedSettings

    if source is not None and not FEED_NAME.fullmatch(source):
        raise click.UsageError("--source takes up to 40 letters, digits, '-', '_' and '.'")
    feed = Feed.at(location)
    fetcher = Fetcher(feed, FeedSettings(**reading), limits, header_names=("", source or ""))
    name = "the feed" if feed.is_url else location
    snapshot = asyncio.run(load(fetcher, name, f"{source}:" if source else ""))
    _warn(snapshot.warnings)
    if preview:
        print_json(msgspec.to_builtins(snapshot.incidents))
        if snapshot.faults:
            raise InputError(f"{len(snapshot.faults)} left out, such as {snapshot.faults[0].error}")
        return

    client = Client(url, token, region)
    sync = Sync(source or feed.name)
    updates = sync.updates(snapshot, parse_time(client.status()["time"]).timestamp())
    if not yes:
        _ask_if_drastic(client, updates)
    _send(client, sync, updates)
    held = client.request("GET", "/v1/incidents").json()
    _send(client, sync, sync.clearings([view["incident_id"] for view in held if view["source"] == sync.source]))
    _warn(sync.warnings[len(snapshot.warnings) :])
    if as_json:
        counts = {outcome: sync.counts[outcome] for outcome in OUTCOMES}
        remarks = {"errors": sync.errors, "warnings": sync.warnings}
        print_json({"format": snapshot.format, "source": sync.source, **counts, **remarks})
    else:
        click.echo(f"{snapshot.format}: {sync.summary()}")
    failed = bool(sync.errors) and not sync.counts["accepted"]
    for error in sync.errors[failed:ERRORS_SHOWN]:
        note(error)
    if len(sync.errors) > ERRORS_SHOWN:
        note(f"and {len(sync.errors) - ERRORS_SHOWN} more, which --json lists")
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
        for incident in incidents:
            _warn([f"{incident['incident_id']}: {warning}" for warning in incident.get("warnings", [])])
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
