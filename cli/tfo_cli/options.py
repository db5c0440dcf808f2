"""Options that are also TFO_* variables, made by hand or from a `Parameters` class."""

import copy
import dataclasses
import functools
import types
import typing
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any

import click

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
FOLDER = click.Path(file_okay=False, path_type=Path)


class LatLonType(click.ParamType):
    name = "LAT,LON"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> tuple[float, float]:
        try:
            lat, lon = map(float, value.split(",") if isinstance(value, str) else value)
        except (ValueError, TypeError):
            self.fail(f"{value!r} is not LAT,LON, such as 48.72,21.26", param, ctx)
        if not (abs(lat) <= 90 and abs(lon) <= 180):
            self.fail(f"{value!r} is not on the globe (latitude comes first)", param, ctx)
        return lat, lon


class ListOf(click.ParamType):
    """Values separated by commas, or a TOML array."""

    name = "A,B"

    def __init__(self, kind: Callable[[str], Any]) -> None:
        self._kind = kind

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> tuple[Any, ...]:
        items = value if isinstance(value, list | tuple) else str(value).split(",")
        try:
            return tuple(self._kind(str(item).strip()) for item in items if str(item).strip())
        except ValueError:
            self.fail(f"{value!r} is not a list of {self._kind.__name__} values", param, ctx)


_TYPES: dict[Any, Any] = {
    Path: click.Path(path_type=Path),
    tuple[float, float]: LatLonType(),
    tuple[str, ...]: ListOf(str),
    tuple[int, ...]: ListOf(int),
}


def option(flag: str, *names: str, **attributes: Any) -> Decorator:
    """`click.option`, with its variable and its default shown. Give `envvar` if another command has the flag too."""
    variable = "TFO_" + flag.partition("/")[0].removeprefix("--").replace("-", "_").upper()
    return click.option(flag, *names, **{"envvar": variable, "show_default": True, **attributes})


json_option = option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
trip_columns_option = option(
    "--trip-columns", type=ListOf(str), default=(), show_default=False, help="Titles in the trips file: OURS=THEIRS."
)


def _show_all_options(context: click.Context, _: click.Parameter, is_wanted: bool) -> None:
    if is_wanted:
        command = copy.copy(context.command)
        command.params = [copy.copy(each) for each in command.params]
        for each in command.params:
            each.hidden = False  # type: ignore[attr-defined]
        click.echo(command.get_help(context))
        context.exit()


help_all_option = click.option(
    "--help-all",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_show_all_options,
    help="Show this message with the options that tune the planner, and exit.",
)


def setting_names(*kinds: type) -> set[str]:
    return {field.name for kind in kinds for field, _ in _settings(kind)}


def parameters(
    argument: str, kind: type, *, without: Collection[str] = (), hidden: Collection[str] = (), **defaults: Any
) -> Decorator:
    """Give a command an option for each setting of `kind`, and pass it the built object as `argument`.

    Groups inside `kind` are flattened, so no two of their settings may share a name. The `hidden` ones are
    listed only by `help_all_option`.
    """

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(command)
        def with_parameters(**values: Any) -> Any:
            built = _build(kind, values, without)
            return command(**values, **{argument: built})

        result: Callable[..., Any] = with_parameters
        for field, hint in reversed(list(_settings(kind))):
            if field.name not in without:
                result = _option_of(field, hint, defaults.get(field.name, field.default), field.name in hidden)(result)
        return result

    return decorate


def _settings(kind: Any) -> Iterator[tuple[dataclasses.Field[Any], Any]]:
    hints = typing.get_type_hints(kind)
    for field in dataclasses.fields(kind):
        if dataclasses.is_dataclass(hints[field.name]):
            yield from _settings(hints[field.name])
        else:
            yield field, hints[field.name]


def _build(kind: Any, values: dict[str, Any], without: Collection[str]) -> Any:
    arguments = {}
    for name, hint in typing.get_type_hints(kind).items():
        if dataclasses.is_dataclass(hint):
            arguments[name] = _build(hint, values, without)
        elif name not in without:
            arguments[name] = values.pop(name)
    return kind(**arguments)


def _option_of(field: dataclasses.Field[Any], hint: Any, default: Any, is_hidden: bool) -> Decorator:
    flag = "--" + field.name.replace("_", "-")
    description = field.metadata["description"]
    if isinstance(hint, types.UnionType):
        hint = typing.get_args(hint)[0]
    if hint is bool:
        return option(f"{flag}/--no-{flag[2:]}", default=default, help=description, hidden=is_hidden)
    kind = (
        click.Choice(field.metadata["choices"], case_sensitive=False)
        if field.metadata["choices"]
        else _TYPES.get(hint, hint)
    )
    if isinstance(kind, ListOf):
        default = ",".join(map(str, default))
    return option(flag, type=kind, default=default, help=description, hidden=is_hidden)
