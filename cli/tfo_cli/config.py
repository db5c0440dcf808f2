"""The settings file. A top-level key serves every command that has it, and a table such as [serve] just one."""

import difflib
import tomllib
from pathlib import Path
from typing import Any

import click

from tfo.errors import InputError


def read_config(path: Path, context: click.Context) -> dict[str, Any]:
    """The defaults for the command about to run, as click's `default_map`."""
    try:
        document = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from error
    group, name = context.command, context.invoked_subcommand or ""
    assert isinstance(group, click.Group)
    commands = group.list_commands(context)
    command = group.get_command(context, name)
    shared = _normalised(
        {key: value for key, value in document.items() if not (key in commands and isinstance(value, dict))}
    )
    own = _normalised(document[name]) if isinstance(document.get(name), dict) else {}

    known = _keys(command)
    _check(path, own, known)
    if not known.issuperset(shared):
        _check(path, shared, known.union(*(_keys(group.get_command(context, other)) for other in commands)))
    return {name: _defaults(command, shared | own)}


def _normalised(table: dict[str, Any]) -> dict[str, Any]:
    return {key.lower().replace("-", "_"): value for key, value in table.items()}


def _key(option: click.Parameter) -> str:
    return max(option.opts, key=len).lstrip("-").replace("-", "_")


def _keys(command: click.Command | None) -> set[str]:
    if isinstance(command, click.Group):
        return set().union(*map(_keys, command.commands.values()))
    return {_key(option) for option in command.params} if command else set()


def _check(path: Path, table: dict[str, Any], known: set[str]) -> None:
    for key in table.keys() - known:
        close = difflib.get_close_matches(key, sorted(known), n=1)
        raise InputError(f"{path}: there is no setting {key!r}" + (f"; did you mean {close[0]!r}?" if close else ""))


def _defaults(command: click.Command | None, values: dict[str, Any]) -> dict[str, Any]:
    if isinstance(command, click.Group):
        return {name: _defaults(inner, values) for name, inner in command.commands.items()}
    options = command.params if command else []
    return {option.name or "": values[_key(option)] for option in options if _key(option) in values}
