"""What is kept of trips, in columns, and its stored form. It has no place: no start, no end and no track."""

import zlib
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple, get_args

import msgspec
import numpy as np

from tfo.errors import InputError
from tfo.kernels.arrays import Bools, Ints
from tfo_daemon.core.fleet.table import Rows
from tfo_daemon.protocol.results import Outcome

FORMAT_VERSION = 2  # 1 had no labels, and is read as it is
OUTCOMES: tuple[Outcome, ...] = get_args(Outcome)
REROUTE_REASONS = ("closure", "congestion", "off_route", "profile")

# Each with its type, and its value where it is not known.
COLUMNS: Mapping[str, tuple[str, float]] = MappingProxyType(
    {
        "started_s": ("<f8", np.nan),  # by the vehicle's clock
        "recorded_s": ("<f8", np.nan),  # by the daemon's: when it began, and then when it ended
        "actual_s": ("<f4", 0),
        "distance_m": ("<f4", 0),
        "promised_s": ("<f4", np.nan),
        "promised_by_s": ("<f4", np.nan),
        # The fastest route on the open map, at the usual times. It is the same whichever group the trip is drawn for.
        "reference_s": ("<f4", np.nan),
        "reference_m": ("<f4", np.nan),
        # What was expected of it with no incident.
        "undisturbed_s": ("<f4", np.nan),
        "undisturbed_m": ("<f4", np.nan),
        "control_share": ("<f4", 0),  # its chance of being drawn for the control group
        "control_kind": ("i1", 0),  # of that group
        "is_control": ("?", False),
        "outcome": ("i1", -1),
    }
    | dict.fromkeys(REROUTE_REASONS, ("<u2", 0))
)
ROW = np.dtype([(name, code) for name, (code, _) in COLUMNS.items()])


class Blamed(NamedTuple):
    """The incident that was on a trip's way."""

    incident_id: str
    name: str


class Label(NamedTuple):
    """The fleet's own names for a trip, or for one of its legs."""

    trip_id: str | int | None = None
    stop_id: str | int | None = None
    profile: str | None = None
    is_last: bool = True  # of a leg: it ended its trip, whose own record has the same promise
    chosen_id: str | int | None = None  # of a leg that ended at one of its stop's alternatives


class _Head(msgspec.Struct):
    version: int


class _Stored(_Head):
    columns: list[tuple[str, str]]
    rows: bytes
    vehicle_ids: list[str]
    incidents: list[Blamed | None]
    labels: list[Label | None] = []


class TripRows(NamedTuple):
    rows: Rows
    vehicle_ids: list[str]
    incidents: list[Blamed | None]
    labels: list[Label | None]

    @property
    def size(self) -> int:
        return len(self.vehicle_ids)

    @property
    def ended_s(self) -> np.ndarray:
        return self.rows["started_s"] + self.rows["actual_s"]

    @property
    def arrived(self) -> Bools:
        return self.rows["outcome"] == OUTCOMES.index("arrived")

    @property
    def promised(self) -> Bools:
        """Which kept or broke a promise. A trip's last leg does not count, since the trip does."""
        is_counted = np.array([not (each and each.profile and each.is_last) for each in self.labels], bool)
        return self.arrived & np.isfinite(self.rows["promised_s"]) & is_counted

    def take(self, which: Ints) -> "TripRows":
        chosen = which.tolist()
        lists = self.vehicle_ids, self.incidents, self.labels
        return TripRows(self.rows.take(which), *([each[i] for i in chosen] for each in lists))

    @classmethod
    def join(cls, parts: Sequence["TripRows"]) -> "TripRows":
        rows = np.frombuffer(b"".join(part.rows.tobytes() for part in parts), ROW)
        vehicle_ids = [vehicle_id for part in parts for vehicle_id in part.vehicle_ids]
        return cls(
            rows,
            vehicle_ids,
            [each for part in parts for each in part.incidents],
            [each for part in parts for each in part.labels],
        )

    def to_bytes(self, *, packed: bool = False) -> bytes:
        stored = _Stored(FORMAT_VERSION, self.rows.dtype.descr, self.rows.tobytes(), *self[1:])  # type: ignore[arg-type]
        return zlib.compress(msgspec.msgpack.encode(stored), int(packed))

    @classmethod
    def from_bytes(cls, body: bytes) -> "TripRows":
        try:
            body = zlib.decompress(body)
            if msgspec.msgpack.decode(body, type=_Head).version > FORMAT_VERSION:
                raise InputError("the stored trips are from a newer TFO")
            stored = msgspec.msgpack.decode(body, type=_Stored)
            labels = stored.labels or [None] * len(stored.vehicle_ids)
            return cls(np.frombuffer(stored.rows, stored.columns), stored.vehicle_ids, stored.incidents, labels)
        except InputError:
            raise
        except (zlib.error, ValueError, TypeError) as error:
            raise InputError(f"the stored state is damaged: {error}") from error


def copy_columns(source: Rows, target: Rows, at: Ints | slice = slice(None)) -> None:
    """Those that both have."""
    for name in set(source.dtype.names or ()) & set(target.dtype.names or ()):
        target[name][at] = source[name]
