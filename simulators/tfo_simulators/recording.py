"""Recordings: the messages that a fleet sent, one moment a line, in JSON Lines."""

import gzip
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import msgspec

from tfo.errors import InputError
from tfo_daemon.protocol.messages import Assignment, Incident, Position, encode, to_seconds
from tfo_simulators.driving import Pace
from tfo_simulators.links import Link

FORMAT_VERSION = 1
MAX_LINE_BYTES = 256 * 2**20


class _Header(msgspec.Struct):
    format: str
    version: int


class RecordedStep(msgspec.Struct):
    time: float
    positions: Sequence[Position]
    incidents: Sequence[Incident]


def _open(path: Path, mode: str) -> IO[Any]:
    try:
        opener: Any = gzip.open if path.suffix == ".gz" else open
        return opener(path, mode)
    except OSError as error:
        raise InputError(f"cannot open the recording {path}: {error.strerror}") from error


class RecordingLink:
    """Passes everything on to `link`, and writes what is sent to `path`."""

    def __init__(self, link: Link, path: Path) -> None:
        self._link = link
        self._file = _open(path, "wb")
        self._file.write(encode(_Header("tfo-recording", FORMAT_VERSION)) + b"\n")

    def exchange(self, now_s: float, positions: Sequence[Position], incidents: Sequence[Incident]) -> list[Assignment]:
        self._file.write(encode(RecordedStep(now_s, positions, incidents)) + b"\n")
        return self._link.exchange(now_s, positions, incidents)

    def close(self) -> None:
        self._file.close()
        self._link.close()


def read_recording(path: Path) -> Iterator[RecordedStep]:
    with _open(path, "rb") as file:
        line_number = 1
        try:
            header = msgspec.json.decode(file.readline(1000), type=_Header)
            if header.format != "tfo-recording" or header.version > FORMAT_VERSION:
                raise InputError(
                    f"{path} is {header.format!r} {header.version}; this TFO reads recordings up to {FORMAT_VERSION}"
                )
            while line := file.readline(MAX_LINE_BYTES):  # A longer line is cut, and so refused.
                line_number += 1
                yield msgspec.json.decode(line, type=RecordedStep)
        except (msgspec.DecodeError, OSError, EOFError, zlib.error) as error:
            raise InputError(f"{path}, line {line_number}, is not part of a recording: {error}") from error


def replay(
    path: Path,
    link: Link,
    *,
    start_s: float | None = None,
    speed: float = 0,
    on_moment: Callable[[], object] | None = None,
) -> Iterator[Assignment]:
    """Send a recording again, moved in time to begin at `start_s`, and yield the answers."""
    pace = Pace(speed)
    first_s = None
    for moment in read_recording(path):
        first_s = moment.time if first_s is None else first_s
        shift_s = 0.0 if start_s is None else start_s - first_s
        for position in moment.positions:
            position.time = to_seconds(position.time) + shift_s
        for incident in moment.incidents:
            for name in ("starts_at", "ends_at", "updated_at"):
                if (time := getattr(incident, name)) is not None:
                    setattr(incident, name, to_seconds(time) + shift_s)
        pace.wait_until(moment.time - first_s)
        yield from link.exchange(moment.time + shift_s, moment.positions, moment.incidents)
        if on_moment:
            on_moment()
