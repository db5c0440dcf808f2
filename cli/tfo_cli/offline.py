"""What the offline commands have in common: their input files, and the database of runs."""

import functools
import time
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple
from zoneinfo import ZoneInfo

import click

from tfo.errors import InputError
from tfo.files.text import printable
from tfo_cli.options import FILE, option
from tfo_cli.shared import MapChoice, note

if TYPE_CHECKING:
    from tfo.network.graph import RoadNetwork
    from tfo.network.spatial.spans import Spans
    from tfo.planning.limits import PlanLimits
    from tfo.routing.metric import Metric
    from tfo.routing.road_rules import RoadRule
    from tfo_daemon.core.incidents.rules import Rule

trips_option = option("--trips", type=FILE, help="CSV of trips, instead of a generated fleet.")
database_option = option(
    "--database",
    metavar="FILE|URL",
    help="An SQLite file, or mariadb://user:password@host/name.  [default: runs.db in the user's data folder]",
)


class OfflineRoads(NamedTuple):
    """What a file of incidents does to a plan. Times count from the plan's start."""

    metric: "Metric"
    upcoming: Sequence[tuple["Spans", float]] = ()  # closures
    rules: Sequence["RoadRule"] = ()
    limit_rules: Sequence["Rule"] = ()  # caps and kerbs
    start_s: float = 0.0

    def limits(self, profiles: Sequence[str]) -> "PlanLimits":
        """For a plan with the profiles of these names."""
        from tfo.planning.limits import PlanLimits
        from tfo_daemon.core.limits.definitions import LIMIT_KINDS, limit_of

        kinds = [(name, False) for name in profiles]
        return PlanLimits(
            *(
                [limit_of(rule, kinds, self.start_s) for rule in self.limit_rules if rule.incident.kind == kind]
                for kind in LIMIT_KINDS
            )
        )


def roads_under(network: "RoadNetwork", incidents: Path | None, start: datetime | None = None) -> OfflineRoads:
    """At the start, or now. A start with no zone is in the map's."""
    from tfo.routing.metric import Metric

    if not incidents:
        return OfflineRoads(Metric(network))
    from tfo_daemon.feeds.incident_files import effects_of_file

    start_s = start.replace(tzinfo=start.tzinfo or ZoneInfo(network.time_zone)).timestamp() if start else None
    effects = effects_of_file(network, incidents, start_s)
    return OfflineRoads(
        metric=Metric(network, effects.least_s, effects.closed),
        upcoming=effects.upcoming,
        rules=list(effects.road_rules.values()),
        limit_rules=list(effects.rules.values()),
        start_s=time.time() if start_s is None else start_s,
    )


def print_rule_uses(summary: Mapping[str, Any]) -> None:
    """The caps and kerbs of a plan's summary."""
    for use in summary.get("rules", ()):
        told = (
            f"{printable(use['incident_id'])}: {use['peak']:,} vehicles at most, for a limit of {use['max_vehicles']:,}"
        )
        if use["kind"] == "cap":
            click.echo(f"Cap {told}. {use['diverted']:,} go round, and lose {use['added_minutes']:,.1f} min in all.")
        else:
            click.echo(f"Kerb {told}. They wait {use['waited_minutes']:,.1f} min in all.")


def map_name(city: MapChoice) -> str:
    return Path(city.source).name if city.source else "generated city"


class RunRecorder:
    """Opens the database before the work, so that a wrong URL costs none. Later failures only warn."""

    def __init__(self, database: str | None, label: str, store: bool) -> None:
        self._label = label
        self._store = None
        if store:
            from tfo.planning.runs import RunStore

            try:
                self._store = RunStore(database)
            except InputError as error:
                if database:
                    raise
                note(f"This run will not be stored: {error}")

    def add(self, kind: str, city: MapChoice, summary: Mapping[str, Any], *settings: Any) -> int | None:
        if not self._store:
            return None
        cut = {"center": city.center, "radius_km": city.radius_km}
        try:
            return self._store.add(summary, cut, *settings, kind=kind, label=self._label, map_name=map_name(city))
        except InputError as error:
            note(f"This run was not stored: {error}")
            return None


def recorder_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Passes the command a `RunRecorder` as `recorder`."""

    @database_option
    @option("--label", default="", help="A name for the stored run.")
    @option("--store/--no-store", default=True, help="Keep the run for `tfo runs`.")
    @functools.wraps(command)
    def with_recorder(database: str | None, label: str, store: bool, **values: Any) -> Any:
        return command(recorder=RunRecorder(database, label, store), **values)

    return with_recorder


def figure(value: Any, form: str) -> str:
    """A number for a table, or a dash where there is none."""
    return "-" if value is None else format(value, form)
