"""`tfo runs`."""

from collections.abc import Iterator, Mapping
from typing import Any

import click

from tfo.planning.runs import RunStore
from tfo_cli.offline import database_option, figure
from tfo_cli.options import json_option, option
from tfo_cli.shared import print_json, print_table

_LISTED = {"id": "", "created_at": "", "kind": "", "label": "", "map": "", "solver": "", "vehicles": ","}
_LISTED |= {"cost": ",.1f", "improvement_pct": ".1f"}


@click.group("runs")
def command() -> None:
    """List and compare the runs that plan, compare and what-if have stored."""


@command.command("list")
@database_option
@option("--label", help="Only runs with this label.")
@option("--limit", type=click.IntRange(1, 2**31), default=20, help="Most runs to list.")
@json_option
def list_runs(database: str | None, label: str | None, limit: int, as_json: bool) -> None:
    """List runs, newest first."""
    with RunStore(database) as store:
        runs = store.recent(limit, label)
    if as_json:
        print_json(runs)
    else:
        print_table(list(_LISTED), [[figure(run[name], form) for name, form in _LISTED.items()] for run in runs])


@command.command("show")
@click.argument("run", type=int)
@database_option
def show(run: int, database: str | None) -> None:
    """Print one run's settings and results as JSON."""
    with RunStore(database) as store:
        print_json(store.get(run))


@command.command("compare")
@click.argument("ids", type=int, nargs=-1, required=True)
@database_option
@json_option
def compare(ids: tuple[int, ...], database: str | None, as_json: bool) -> None:
    """Set runs side by side: the settings in which they differ, and their results."""
    with RunStore(database) as store:
        runs = [store.get(run) for run in ids]
    settings = _side_by_side([{"map": run["map"], **run["settings"]} for run in runs])
    differing = {name: values for name, values in settings.items() if any(value != values[0] for value in values)}
    results = _side_by_side([dict(_figures(run["summary"])) for run in runs])
    if as_json:
        print_json({"runs": ids, "settings": differing, "results": results})
        return
    rows = [[name, *map(_cell, values)] for name, values in (differing | results).items()]
    print_table(["run", *map(str, ids)], rows)


def _figures(summary: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in summary.items():
        if name == "seconds":
            yield from ((f"{stage}_s", seconds) for stage, seconds in value.items())
        elif name != "seed":
            yield name, len(value) if name in ("unrouted", "destination_blocked", "corridors") else value


def _side_by_side(columns: list[dict[str, Any]]) -> dict[str, list[Any]]:
    return {name: [column.get(name) for column in columns] for each in columns for name in each}


def _cell(value: Any) -> str:
    return figure(value, {float: ",.3f", int: ","}.get(type(value), ""))
