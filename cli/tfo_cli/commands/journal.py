"""`tfo journal`."""

from datetime import datetime

import click
import msgspec

from tfo.errors import InputError
from tfo.files.text import printable
from tfo_cli.options import json_option, option
from tfo_cli.shared import daemon_options, note, period_of, print_json
from tfo_client import Client
from tfo_daemon.protocol.journal import JournalEntry


@click.command("journal")
@option("--vehicle-id", help="Only this vehicle's assignments and alerts.")
@option("--incident-id", help="Only this incident's changes, and the assignments that it caused.")
@option(
    "--kind",
    envvar="TFO_JOURNAL_KIND",
    type=click.Choice(["assignment", "incident", "profile", "alert"]),
    help="Only such entries.",
)
@option("--since", metavar="TIME", help="From then on: a date, a time, or so long ago, as 36h.")
@option("--until", metavar="TIME", help="Before then. A date includes its day.")
@option(
    "--erase",
    envvar="TFO_JOURNAL_ERASE",
    is_flag=True,
    help="Erase all entries of --vehicle-id for good. It needs the scope `admin`.",
)
@daemon_options
@json_option
def command(
    vehicle_id: str | None,
    incident_id: str | None,
    kind: str | None,
    since: str | None,
    until: str | None,
    erase: bool,
    url: str,
    token: str | None,
    region: str | None,
    as_json: bool,
) -> None:
    """Show what a running daemon told each vehicle and why, and who changed each incident, profile and alert.

    --json gives the whole messages, with their routes.
    """
    client = Client(url, token, region)
    if erase:
        if not vehicle_id or incident_id or kind or since or until:
            raise InputError("--erase takes --vehicle-id and no other filter: it erases all of that vehicle's entries")
        erasure = client.erase_journal(vehicle_id)
        if as_json:
            print_json(msgspec.to_builtins(erasure))
        else:
            click.echo(f"{printable(vehicle_id)}: {erasure.entries_erased:,} entries erased")
        return
    period = period_of(client, since, until)
    query = {"vehicle_id": vehicle_id, "incident_id": incident_id, "kind": kind, **period}
    answer = client.request("GET", "/v1/journal", None, (), **query)
    oldest = answer.headers.get("TFO-Oldest")
    if oldest and since and datetime.fromisoformat(period["since"]) < datetime.fromisoformat(oldest):
        note(f"The journal begins at {_local(datetime.fromisoformat(oldest))}.")
    if as_json:
        click.echo(answer.content)
    elif entries := msgspec.json.decode(answer.content, type=list[JournalEntry]):
        for entry in entries:
            click.echo(printable(f"{_local(entry.time)}  {entry.kind:<10}  {_summary(entry)}  [by {entry.by}]"))
    else:
        note("There is no such entry.")


def _local(time: datetime) -> str:
    return f"{time.astimezone():%Y-%m-%d %H:%M:%S %Z}"


def _summary(entry: JournalEntry) -> str:
    if route := entry.assignment:
        causes = f" ({', '.join(entry.incident_ids)})" if entry.incident_ids else ""
        way = f"{route.distance_m / 1000:.1f} km, {route.duration_s / 60:.1f} min" if route.geometry else "no route"
        return f"{route.vehicle_id} version {route.version}: {route.reason}{causes}, {route.status}, {way}"
    if incident := entry.incident:
        what = "cleared" if incident.status == "cleared" else incident.kind
        return f"{incident.incident_id}: {what}" + (f", {incident.description}" if incident.description else "")
    if profile := entry.profile:
        return f"{profile.name}: {'deleted' if profile.definition is None else 'set'}"
    alert = entry.alert
    assert alert is not None
    state = "ended" if alert.ended_at else "acknowledged" if alert.acknowledged_by else "open"
    return f"{alert.vehicle_id or alert.alert_id}: {alert.kind}, {state}: {alert.detail}"
