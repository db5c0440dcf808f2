"""`tfo restore`."""

import asyncio
from pathlib import Path

import click

from tfo_cli.options import FILE, json_option, option
from tfo_cli.shared import note, print_json
from tfo_cli.stores import StoreChoice, store_options
from tfo_daemon.runtime.backups import TRIPS_KEPT_S, restore_store
from tfo_daemon.stores.backup_file import read_backup


@click.command("restore")
@click.argument("file", type=FILE)
@store_options
@option("--region", help="The region that it becomes.  [default: the one that it was]")
@option("--keep-trips", is_flag=True, help=f"Even from a backup that is over {TRIPS_KEPT_S / 60:g} minutes old.")
@json_option
def command(file: Path, where: StoreChoice, region: str | None, keep_trips: bool, as_json: bool) -> None:
    """Put a backup into the store of a stopped daemon, whether it came from SQLite or from Redis.

    Versions go on above all that were ever issued. A state that is there already is first backed up.
    """
    backup = read_backup(file)
    name = region or backup.head.region
    aside = Path() if where.redis_options else where.state_dir
    done = asyncio.run(restore_store(where.open(name), name, backup, aside, keep_trips=keep_trips))
    taken_at = backup.head.taken_at
    if as_json:
        replaced = done.replaced and str(done.replaced)
        print_json({"region": name, "taken_at": taken_at.isoformat()} | done._asdict() | {"replaced": replaced})
        return
    click.echo(f"Region {name} is as it was at {taken_at.astimezone():%Y-%m-%d %H:%M:%S %Z}.")
    note("Incidents that were added or cleared since then must be sent again.")
    if done.trips_left_out:
        note(f"{done.trips_left_out:,} old assignments are left out (see --keep-trips): send each destination again.")
    if done.replaced:
        note(f"The state that was there is in {done.replaced}.")
