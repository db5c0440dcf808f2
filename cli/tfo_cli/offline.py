"""What the offline commands have in common: their input files, and the database of runs."""

import functools
from collections.abc import Callable, Mapping
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any
from zoneinfo import ZoneInfo

from tfo.errors import InputError
from tfo_cli.options import FILE, option
from tfo_cli.shared import MapChoice, note

if TYPE_CHECKING:
    from tfo.network.graph import RoadNetwork
    from tfo.network.spatial.spans import Spans
    from tfo.routing.metric import Metric
    from tfo.routing.road_rules import RoadRule

trips_option = option("--trips", type=FILE, help="CSV of trips, instead of a generated fleet.")
database_option = option(
    "--database",
    metavar="FILE|URL",
    help="An SQLite file, or mariadb://user:password@host/name.  [default: runs.db in the user's data folder]",
)


def roads_under(
    network: "RoadNetwork", incidents: Path | None, start: datetime | None = None
) -> tuple["Metric", list[tuple["Spans", float]], list["RoadRule"]]:
    """The roads at the start, or now, the closures to come, and the rules. A start with no zone is in the map's."""
    from tfo.routing.metric import Metric

    if not incidents:
        return Metric(network), [], []
    from tfo_daemon.feeds.incident_files import effects_of_file

    start_s = start.replace(tzinfo=start.tzinfo or ZoneInfo(network.time_zone)).timestamp() if start else None
    effects = effects_of_file(network, incidents, start_s)
    return Metric(network, effects.least_s, effects.closed), effects.upcoming, list(effects.road_rules.values())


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
