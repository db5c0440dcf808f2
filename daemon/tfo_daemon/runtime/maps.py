"""A region's map: whether its stored state is of the same city, and whether a new file may take its place."""

from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import NamedTuple

import msgspec

from tfo.errors import InputError
from tfo.network.graph import RoadNetwork
from tfo_daemon.runtime.intake import poison_messages
from tfo_daemon.stores.base import Commit, Record

RECORD = "map"
SMALLEST_SHARE = 0.5  # of the running map's roads. A file with less is taken to be cut short.


class MapSource(NamedTuple):
    name: str
    load: Callable[[], Awaitable[RoadNetwork]]  # reads it again, or raises `InputError`
    file: Path | None = None


class City(Record):
    map_name: str
    south: float
    west: float
    north: float
    east: float

    @classmethod
    def of(cls, map_name: str, network: RoadNetwork) -> "City":
        lat, lon = network.shapes.lat, network.shapes.lon
        return cls(map_name, float(lat.min()), float(lon.min()), float(lat.max()), float(lon.max()))

    def __str__(self) -> str:
        return f"{self.map_name} (around {(self.south + self.north) / 2:.2f}, {(self.west + self.east) / 2:.2f})"

    def overlaps(self, other: "City") -> bool:
        in_latitude = self.south <= other.north and other.south <= self.north
        return in_latitude and self.west <= other.east and other.west <= self.east

    def claim(self, region: str, stored: Commit) -> dict[str, bytes | None]:
        """The record that makes a state this city's. Raises `InputError` if it holds anything of another."""
        before = stored.record(RECORD, City)
        holds_any = stored.assignments or stored.incidents or stored.records.keys() - {RECORD, poison_messages.RECORD}
        if before and holds_any and not self.overlaps(before):
            raise InputError(
                f"the stored state of region {region!r} is from {before}, but {self} is another city: "
                "give it a --region or a store of its own"
            )
        return {RECORD: msgspec.json.encode(self)}


def check_successor(map_name: str, running: RoadNetwork, new: RoadNetwork) -> None:
    before, after = City.of("the running map", running), City.of(map_name, new)
    if not after.overlaps(before):
        raise InputError(f"{after} is another city than {before}")
    if (share := new.edges.length_m.sum() / running.edges.length_m.sum()) < SMALLEST_SHARE:
        raise InputError(f"{map_name} has only {share:.0%} of the running map's roads; if that is meant, restart on it")
