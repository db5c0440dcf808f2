"""The settings file. A top-level key serves every command that has it, and a table such as [serve] just one."""

import difflib
import json
import logging
import os
import re
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

import click

from tfo.errors import InputError
from tfo.files.text import decode_text, normal_key, parse_number, read_bytes
from tfo_cli.options import LatLonType, ListOf

log = logging.getLogger(__name__)

MAX_BYTES = 2**20
MAX_REPAIRS = 200

_SETTING = re.compile(r"\s*([\w -]+?)\s*=\s*(.*?)[\s;]*(#[^\"']*)?")
_TYPESET = str.maketrans({"\xa0": " ", "“": '"', "”": '"', "„": '"', "‘": "'", "’": "'", "−": "-"})


def read_config(path: Path, context: click.Context) -> dict[str, Any]:
    """The defaults for the command about to run, as click's `default_map`."""
    group = context.command
    name = context.invoked_subcommand or ""
    assert isinstance(group, click.Group)
    commands = {normal_key(each) for each in group.list_commands(context)}
    command = group.get_command(context, name)
    text = decode_text(read_bytes(path, MAX_BYTES), path)
    try:
        document = _with_profiles_as_text(_normalised(_parse(text)))
        tables = {
            key: _with_profiles_as_text(_normalised(value))
            for key, value in document.items()
            if isinstance(value, dict)
        }
        shared = {key: value for key, value in document.items() if key not in tables}
        own = tables.get(normal_key(name), {})
        known = _keys(command)
        _check(tables, commands, "command")
        if not known.issuperset(shared | own):
            everywhere = _all_keys(context)
            _check(shared | own, everywhere, "setting")
            _check(own, known, f"setting of `tfo {name}` called")
        # `tfo solvers` tells of the daemon's chain.
        borrowed = tables.get("serve", {}) if name == "solvers" else {}
        return {name: _defaults(command, shared | borrowed | own)}
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def check_variables(context: click.Context) -> None:
    """Warn of a TFO_* variable that is nearly a setting of this command. Others may be meant for something else."""
    assert isinstance(context.command, click.Group)
    known = _keys(context.command.get_command(context, context.invoked_subcommand or ""))
    for variable in os.environ:
        if variable.startswith("TFO_") and (key := variable[4:].lower()) not in known | {"config"}:
            if (close := difflib.get_close_matches(key, known, n=1, cutoff=0.85)) and key not in _all_keys(context):
                log.warning("there is no setting %s; did you mean TFO_%s?", variable, close[0].upper())


def _parse(text: str) -> dict[str, Any]:
    """TOML, in which a line that is not valid but can mean only one thing is read as that."""
    lines = re.split(r"\r\n?|\n", text)
    for _ in range(MAX_REPAIRS):
        try:
            return tomllib.loads("\n".join(lines) + "\n")
        except RecursionError as error:
            raise InputError("it nests too deeply") from error
        except ValueError as error:
            place = re.search(r"at line ([0-9]+)", str(error))
            index = int(place[1]) - 1 if place else len(lines)
            if index >= len(lines) or (repaired := _repaired(lines[index], index + 1)) == lines[index]:
                raise InputError(f"it is not valid TOML: {error}{_hint(''.join(lines[index : index + 1]))}") from error
            lines[index] = repaired
    raise InputError(f"over {MAX_REPAIRS} lines are not valid TOML")


def _repaired(line: str, number: int) -> str:
    if (plain := line.translate(_TYPESET)) != line:
        return plain
    if line.lstrip().startswith(";"):
        return ""
    if len(line) > 1000 or not (match := _SETTING.fullmatch(line)):
        return line
    key = normal_key(match[1])
    value = match[2]
    if value.lower() in ("true", "false"):
        value = value.lower()
    elif re.fullmatch(r"-?[0-9]+,[0-9]+", value):
        try:
            value = repr(parse_number(value))
        except InputError as error:
            raise InputError(f"line {number}: {key} {error}") from error
    return line if (key, value) == match.group(1, 2) and ";" not in line[match.end(2) :] else f"{key} = {value}"


def _hint(line: str) -> str:
    if "\\" in line:
        return "; put a Windows path in single quotes"
    if re.search(r"=\s*[^\s\"'\[{0-9+-]", line):
        return "; put text in quotes"
    return "; a setting is `name = value`, and a title or a comment starts with #" * bool(line and "=" not in line)


def _normalised(table: dict[str, Any]) -> dict[str, Any]:
    keys = [normal_key(key) for key in table]
    if len(set(keys)) < len(keys):
        raise InputError(f"{next(key for key in keys if keys.count(key) > 1)!r} is given twice")
    return dict(zip(keys, table.values(), strict=True))


def _with_profiles_as_text(table: dict[str, Any]) -> dict[str, Any]:
    """The tables [profiles.NAME] are together one setting, which as a flag or a variable is JSON."""
    if not isinstance(profiles := table.get("profiles"), dict):
        return table
    tidy = {name: _normalised(fields) if isinstance(fields, dict) else fields for name, fields in profiles.items()}
    return table | {"profiles": json.dumps(tidy, default=str)}


def _key(option: click.Parameter) -> str:
    return max(option.opts, key=len).lstrip("-").replace("-", "_")


def _keys(command: click.Command | None) -> set[str]:
    if isinstance(command, click.Group):
        return set().union(*map(_keys, command.commands.values()))
    return {_key(option) for option in command.params} if command else set()


def _all_keys(context: click.Context) -> set[str]:
    """This imports every command, which takes seconds."""
    group = context.command
    assert isinstance(group, click.Group)
    return set().union(*(_keys(group.get_command(context, name)) for name in group.list_commands(context)))


def _check(given: Collection[str], known: set[str], noun: str) -> None:
    for key in (key for key in given if key not in known):
        close = difflib.get_close_matches(key, sorted(known), n=1)
        raise InputError(f"there is no {noun} {key!r}" + (f"; did you mean {close[0]!r}?" if close else ""))


def _defaults(command: click.Command | None, values: dict[str, Any]) -> dict[str, Any]:
    if isinstance(command, click.Group):
        return {name: _defaults(inner, values) for name, inner in command.commands.items()}
    options = [option for option in (command.params if command else []) if _key(option) in values]
    return {option.name or "": _as_typed(option, values[_key(option)]) for option in options}


def _as_typed(option: click.Parameter, value: Any) -> Any:
    """As text, so that it is checked like a flag: click would take 2.5 or true for a whole number."""
    takes_list = isinstance(option.type, ListOf | LatLonType) or option.multiple or option.nargs != 1
    if isinstance(value, list) and takes_list and not any(isinstance(item, list | dict) for item in value):
        return [str(item) for item in value]
    if isinstance(value, list | dict):
        raise InputError(f"{_key(option)} takes {'a plain list' if takes_list else 'one value'}")
    text = str(int(value) if isinstance(value, float) and value.is_integer() else value)
    if isinstance(option.type, click.types.FloatParamType) and "," in text:
        try:
            return parse_number(text)
        except InputError as error:
            raise InputError(f"{_key(option)} {error}") from error
    return [text] if option.multiple else text
