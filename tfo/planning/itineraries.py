"""What a plan may know of its trips besides their ends: profiles, stops on the way, and the date."""

import logging
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from tfo.errors import InputError
from tfo.files.text import parse_number
from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.network.access.profiles import Profile

log = logging.getLogger(__name__)

ITINERARY_COLUMNS = ("profile", "stop", "dwell_s", "approach")
MAX_STOPS = 100
MAX_DWELL_S = 86_400.0


class Itineraries(NamedTuple):
    """Arrays by trip. A trip with a `leg` above 0 starts where the previous trip ends, after the dwell there."""

    profiles: Sequence[Profile]
    profile: Ints
    leg: Ints
    dwell_s: Floats
    curb: Bools
    start: datetime | None = None  # when `depart_s` is 0. With no zone it is by the map's clock.
    names: Sequence[str] = ("default",)  # of the `profiles`

    @property
    def goes_on(self) -> Bools:
        """Which trips are followed by another leg."""
        return np.append(self.leg[1:] > 0, False)[: len(self.leg)]

    @property
    def is_plain(self) -> bool:
        return not (self.profile.any() or self.leg.any() or self.curb.any())

    @classmethod
    def plain(cls, count: int) -> "Itineraries":
        zeros = np.zeros(count, np.int64)
        return cls([Profile()], zeros, zeros, np.zeros(count), np.zeros(count, bool))


class ItineraryColumns:
    """Reads the itinerary columns of a table of trips.

    A file may use their titles for something else, so each counts only where it is called for: `profile` once there
    are profiles, and `stop` and `dwell_s` once a vehicle has two rows.
    """

    def __init__(self, columns: Sequence[str], profiles: Mapping[str, Profile]) -> None:
        self._profiles = {"default": Profile()} | dict(profiles)
        self._has_profiles = bool(profiles)
        self.has_stops = "stop" in columns
        self.used = {"profile"} if profiles else set[str]()
        self._rows = list[tuple[int, dict[str, str]]]()

    def add(self, line: int, row: dict[str, str]) -> None:
        self._rows.append((line, {name: row[name] for name in ITINERARY_COLUMNS if row.get(name)}))

    def order(self, rows_of: Mapping[str, list[int]]) -> list[list[int]]:
        """Each vehicle's rows, by their stops' numbers."""
        ordered = []
        for name, rows in rows_of.items():
            if len(rows) > MAX_STOPS:
                raise InputError(f"vehicle {name!r} has over {MAX_STOPS} stops")
            numbers = [self._number(row, "stop") for row in rows] if len(rows) > 1 else [0.0]
            if len(set(numbers)) < len(numbers):
                raise InputError(f"vehicle {name!r} has two stops of the same number")
            ordered.append([row for _, row in sorted(zip(numbers, rows, strict=True))])
        return ordered

    def itineraries(self, vehicles: list[list[int]], start: datetime | None) -> Itineraries:
        rows = [row for own in vehicles for row in own]
        leg = np.array([leg for own in vehicles for leg in range(len(own))], np.int64)
        profile = np.repeat(
            np.array([self._profile(own) for own in vehicles], np.int64), [len(own) for own in vehicles]
        )
        dwell_s = np.array([self._dwell_s(row) if row != own[-1] else 0.0 for own in vehicles for row in own])
        approaches = [self._rows[row][1].get("approach", "unrestricted").lower() for row in rows]
        curb = np.isin(approaches, ("curb", "kerb"))
        if curb.any() and (odd := set(approaches) - {"curb", "kerb", "unrestricted"}):
            log.warning("approach is curb or unrestricted, so %r is ignored", min(odd))
        self.used |= {"approach"} if curb.any() else set()
        self.used |= {"stop", "dwell_s"} if leg.any() else set()
        return Itineraries([*self._profiles.values()], profile, leg, dwell_s, curb, start, list(self._profiles))

    def _profile(self, rows: list[int]) -> int:
        names = {self._rows[row][1].get("profile", "") for row in rows} - {""} if self._has_profiles else set()
        line = self._rows[rows[0]][0]
        if len(names) > 1:
            raise InputError(f"line {line}: one vehicle has the profiles {' and '.join(sorted(names))}")
        if (name := min(names, default="default")) not in self._profiles:
            raise InputError(f"line {line}: there is no profile {name!r}; there are {', '.join(self._profiles)}")
        return list(self._profiles).index(name)

    def _dwell_s(self, row: int) -> float:
        line, cells = self._rows[row]
        dwell_s = self._number(row, "dwell_s") if "dwell_s" in cells else 0.0
        if not 0 <= dwell_s <= MAX_DWELL_S:
            raise InputError(f"line {line}: dwell_s must be from 0 to {MAX_DWELL_S:g}, not {dwell_s:g}")
        return dwell_s

    def _number(self, row: int, column: str) -> float:
        line, cells = self._rows[row]
        try:
            return parse_number(cells.get(column, ""), None)
        except InputError as error:
            raise InputError(f"line {line}: {column} {error}") from error
