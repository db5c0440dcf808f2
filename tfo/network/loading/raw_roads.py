"""What every map reader produces: plain roads and restrictions, before they are compiled to arrays."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints, offsets, ranges
from tfo.network.facts import NO_FACTS, Facts, Rule

# The id of a bend that the map file does not name.
NO_NODE = -(2**63)


class Kind(NamedTuple):
    """What the tags say of one direction of a street."""

    speed_kph: float
    road_class: int
    lanes: int
    name: str = ""
    roundabout: bool = False
    bridge: bool = False
    along_way: bool = True
    level: int = 0
    aliases: str = ""  # its numbers and other names, with semicolons between
    ref: str = ""
    toll: bool = False
    tunnel: bool = False
    unpaved: bool = False
    driving_side: str = ""  # where it is tagged
    facts: Facts = NO_FACTS


class Road(NamedTuple):
    """One direction of a street, from a junction to the next."""

    tail: int
    head: int
    nodes: list[int]
    points: list[tuple[float, float]]  # (lat, lon), one for each of `nodes`
    ways: tuple[int, ...]
    kind: Kind
    signal: bool = False
    length_m: float | None = None  # None: measure the points


class RawRoads(NamedTuple):
    """Many roads, in little memory. Road `r` has the points `first[r]:first[r + 1]`, and its ways likewise."""

    tail: Ints
    head: Ints
    first: Ints
    node_id: Ints
    lat: Floats
    lon: Floats
    first_way: Ints
    way_id: Ints
    signal: Bools
    length_m: Floats  # 0: measure the points
    kind: Ints  # an index into `kinds`
    end_facts: Ints  # of the node that it ends at: an index into `node_facts`
    kinds: Sequence[Kind]
    node_facts: Sequence[Facts]

    @classmethod
    def of(cls, roads: Sequence[Road]) -> "RawRoads":
        lat, lon = np.array([point for road in roads for point in road.points], float).reshape(-1, 2).T.copy()
        return cls(
            tail=np.array([road.tail for road in roads], np.int64),
            head=np.array([road.head for road in roads], np.int64),
            first=offsets(np.array([len(road.points) for road in roads], np.int64)),
            node_id=np.array([node for road in roads for node in road.nodes], np.int64),
            lat=lat,
            lon=lon,
            first_way=offsets(np.array([len(road.ways) for road in roads], np.int64)),
            way_id=np.array([way for road in roads for way in road.ways], np.int64),
            signal=np.array([road.signal for road in roads], bool),
            length_m=np.array([road.length_m or 0.0 for road in roads]),
            kind=np.arange(len(roads)),
            end_facts=np.zeros(len(roads), np.int32),
            kinds=[road.kind for road in roads],
            node_facts=[NO_FACTS],
        )

    @property
    def size(self) -> int:
        return len(self.tail)

    def take(self, which: Ints) -> "RawRoads":
        points = ranges(self.first[which], self.first[which + 1])
        return self._replace(
            tail=self.tail[which],
            head=self.head[which],
            first=offsets(np.diff(self.first)[which]),
            node_id=self.node_id[points],
            lat=self.lat[points],
            lon=self.lon[points],
            first_way=offsets(np.diff(self.first_way)[which]),
            way_id=self.way_id[ranges(self.first_way[which], self.first_way[which + 1])],
            signal=self.signal[which],
            length_m=self.length_m[which],
            kind=self.kind[which],
            end_facts=self.end_facts[which],
        )

    def followed_by(self, more: "RawRoads") -> "RawRoads":
        """These roads and some more, whose `end_facts` must index these roads' `node_facts`."""
        more = more._replace(
            first=more.first[1:] + self.first[-1],
            first_way=more.first_way[1:] + self.first_way[-1],
            kind=more.kind + len(self.kinds),
        )
        arrays = (name for name in self._fields if name not in ("kinds", "node_facts"))
        joined: dict[str, Any] = {name: np.append(getattr(self, name), getattr(more, name)) for name in arrays}
        return self._replace(**joined, kinds=[*self.kinds, *more.kinds])


class Restriction(NamedTuple):
    """A turn restriction, through one node or along ways."""

    only: bool
    u_turn: bool
    from_ways: tuple[int, ...]
    via_node: int | None
    via_ways: tuple[int, ...]
    to_ways: tuple[int, ...]
    binds: Rule = ()  # whom and when; empty for everybody, always


@dataclass
class RoadMap:
    """The drivable content of a map file. `notes` counts what had to be guessed or left out."""

    roads: RawRoads
    restrictions: list[Restriction] = field(default_factory=list)
    notes: Counter[str] = field(default_factory=Counter)
    unread_tags: Counter[str] = field(default_factory=Counter)
