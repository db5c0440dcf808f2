"""`tfo token`."""

from pathlib import Path

import click
from click.core import ParameterSource

from tfo_cli.options import ListOf, json_option, option
from tfo_cli.shared import note, print_json, print_table
from tfo_daemon.stores.token_file import SCOPES, add_token, read_tokens, revoke_token

file_option = option(
    "--tokens-file",
    "path",
    type=click.Path(dir_okay=False, path_type=Path),
    required=True,
    help="The file that `tfo serve --tokens-file` reads.",
)


@click.group("token")
def command() -> None:
    """Add, list and revoke named tokens. A running daemon follows the file, with no restart."""


@command.command()
@click.argument("name")
@option("--scopes", type=ListOf(str), required=True, help=f"Any of {', '.join(SCOPES)}.")
@option(
    "--regions", envvar="TFO_TOKEN_REGIONS", type=ListOf(str), help="The only regions that it is for.  [default: all]"
)
@file_option
@json_option
def add(name: str, scopes: tuple[str, ...], regions: tuple[str, ...] | None, path: Path, as_json: bool) -> None:
    """Make a token and print it. Changes that are made with it are recorded under NAME."""
    is_typed = click.get_current_context().get_parameter_source("regions") is ParameterSource.COMMANDLINE
    if regions and not is_typed and "=" in regions[0]:
        regions = None  # This is the daemon's setting of the same name, from tfo.toml.
    token = add_token(path, name, scopes, regions)
    if as_json:
        print_json({"name": name, "token": token})
    else:
        click.echo(token)
        note("Only its hash is stored, so it cannot be shown again.")


@command.command("list")
@file_option
@json_option
def list_tokens(path: Path, as_json: bool) -> None:
    """List the tokens' names, scopes and regions."""
    tokens = read_tokens(path)
    if as_json:
        fields = "name", "scopes", "regions"
        print_json(
            [{key: getattr(t, key) for key in fields} | {"created_at": t.created_at.isoformat()} for t in tokens]
        )
    else:
        rows = [[t.name, ",".join(t.scopes), ",".join(t.regions or ["all"]), t.created_at.date()] for t in tokens]
        print_table(["name", "scopes", "regions", "created"], rows)


@command.command()
@click.argument("name")
@file_option
def revoke(name: str, path: Path) -> None:
    """Revoke a token. The daemon refuses its next request, and ends its open streams."""
    revoke_token(path, name)
    click.echo(f"{name}: revoked")
