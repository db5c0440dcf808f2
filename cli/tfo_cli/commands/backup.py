"""`tfo backup`."""

import asyncio
from pathlib import Path

import click

from tfo.errors import InputError
from tfo_cli.options import json_option
from tfo_cli.shared import daemon_options, print_json
from tfo_cli.stores import StoreChoice, is_typed, store_options
from tfo_client import Client
from tfo_daemon.runtime.backups import back_up_store
from tfo_daemon.settings.daemon import DaemonSettings
from tfo_daemon.stores.backup_file import read_backup
from tfo_daemon.stores.replacing import replacing


@click.command("backup")
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
@daemon_options
@store_options
@json_option
def command(file: Path, url: str, token: str | None, region: str | None, where: StoreChoice, as_json: bool) -> None:
    """Copy all of a region's state into FILE, from a running daemon. The token needs the scope `admin`.

    With --state-dir or --redis on the command line, it copies from the store of a daemon that is stopped.
    """
    if where.is_typed and is_typed("url"):
        raise InputError("give either --url, for a running daemon, or the store of a stopped one")
    if not file.parent.is_dir():
        raise InputError(f"there is no folder {file.parent}")
    with replacing(file) as part:
        if where.is_typed:
            name = region or DaemonSettings.region
            asyncio.run(back_up_store(where.open(name, must_exist=True), name, part))
        else:
            with Client(url, token, region) as client:
                client.backup(part)
        head, state = read_backup(part)
    size = file.stat().st_size
    if as_json:
        print_json({"file": str(file), "region": head.region, "taken_at": head.taken_at.isoformat(), "bytes": size})
    else:
        click.echo(f"{file}: region {head.region}, {len(state.assignments):,} assignments, {size:,} bytes")
