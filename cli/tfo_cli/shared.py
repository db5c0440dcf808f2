"""What several commands have in common: the map, the daemon's address and printing."""

import contextlib
import functools
import json
import re
import shutil
import signal
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, NamedTuple

import click
from tqdm import tqdm

from tfo.errors import InputError
from tfo.files.streams import InputFile
from tfo_cli.options import FOLDER, LatLonType, option
from tfo_cli.progress import waiting

if TYPE_CHECKING:
    from tfo.network.graph import RoadNetwork
    from tfo_client import Client

_UNITS = {"m": "minutes", "h": "hours", "d": "days", "w": "weeks"}


class MapChoice(NamedTuple):
    source: str | None
    center: tuple[float, float] | None
    radius_km: float | None
    cache_dir: Path | None

    def load(self) -> "RoadNetwork":
        from tfo.network.loading.maps import load_map

        source = self._file_or_place()
        with waiting(f"Loading {Path(source).name}"):
            return load_map(source, center=self.center, radius_km=self.radius_km, cache_dir=self.cache_dir)

    def file(self) -> Path | None:
        """None for a place name."""
        path = Path(self._file_or_place()).expanduser()
        return path if path.is_file() else None

    def _file_or_place(self) -> str | Path:
        from tfo.network.loading.cache import default_cache_dir
        from tfo_simulators.city import city_file

        folder = self.cache_dir or default_cache_dir()
        try:
            return self.source or city_file(folder)
        except OSError as error:
            raise InputError(
                f"cannot keep the generated city in {folder}: {error.strerror}; set --cache-dir"
            ) from error

    def flags(self) -> list[str]:
        """The same choice, for another `tfo` process."""
        center = self.center and f"{self.center[0]!r},{self.center[1]!r}"
        values = {
            "map": self.source,
            "center": center,
            "radius-km": self.radius_km,
            "cache-dir": self.cache_dir,
        }
        return [f"--{flag}={value}" for flag, value in values.items() if value is not None]


def map_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Passes the command a `MapChoice` as `city`."""

    @option(
        "--map",
        "source",
        metavar="FILE|PLACE",
        help="OSM PBF or XML, GraphML, or a place name.  [default: a generated city]",
    )
    @option("--center", type=LatLonType(), help="Centre of the cut.  [default: the map's middle]")
    @option("--radius-km", type=float, help="Cut the map to this radius.")
    @option("--cache-dir", type=FOLDER, help="Folder of compiled maps.  [default: the user's cache]")
    @functools.wraps(command)
    def with_map(**values: Any) -> Any:
        city = MapChoice(*(values.pop(name) for name in MapChoice._fields))
        return command(city=city, **values)

    return with_map


def daemon_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Passes the command `url`, `token` and `region`."""
    for decorate in (
        option("--region", help="The region, where the daemon serves several."),
        option("--token", help="The daemon's token. Prefer TFO_TOKEN to the flag."),
        option("--url", default="http://127.0.0.1:8080", help="Where the daemon's HTTP API is."),
    ):
        command = decorate(command)
    return command


def period_of(client: "Client", since: str | None, until: str | None) -> dict[str, str]:
    """The flags --since and --until, as the API takes them."""
    return {name: _moment(client, name, text) for name, text in {"since": since, "until": until}.items() if text}


def _moment(client: "Client", name: str, text: str) -> str:
    """So long ago is by the daemon's clock, which may be a simulation's. A time with no zone is local."""
    from tfo_daemon.protocol.times import parse_time  # Slow to import.

    if ago := re.fullmatch(r"([0-9]{1,4}(?:\.[0-9]+)?) ?([mhdw])", text.strip().lower()):
        now = datetime.fromisoformat(client.status()["time"])
        return max(now - timedelta(**{_UNITS[ago[2]]: float(ago[1])}), datetime.fromtimestamp(0, UTC)).isoformat()
    try:
        return parse_time(text, is_end=name == "until").isoformat()
    except InputError as error:
        raise InputError(f"--{name} {error}; or so long ago, such as 36h or 14d") from error


@contextlib.contextmanager
def unwinding_on_sigterm() -> Iterator[None]:
    """Python's own answer to SIGTERM runs no `finally`, and so leaves behind whatever was started."""
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


@contextlib.contextmanager
def opened(path: Path) -> Iterator[InputFile]:
    with contextlib.ExitStack() as stack:
        try:
            raw: IO[bytes] = stack.enter_context(path.open("rb"))
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from error
        if not raw.seekable():  # a pipe
            shutil.copyfileobj(raw, raw := stack.enter_context(tempfile.TemporaryFile()))
        yield InputFile(raw, str(path))


def note(message: str) -> None:
    """Say something on standard error, above any progress bar."""
    tqdm.write(message, file=sys.stderr)


def print_json(value: Any) -> None:
    click.echo(json.dumps(value, indent=2))


def print_facts(facts: Mapping[str, object]) -> None:
    width = max(map(len, facts))
    for name, value in facts.items():
        click.echo(f"{name:<{width}}  {value}")


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """The first column is set to the left, and the others to the right."""
    cells = [list(header), *([str(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for first, *rest in cells:
        click.echo("  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip())
