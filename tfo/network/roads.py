"""What every map reader produces: plain roads and restrictions, before they are compiled to arrays."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from tfo.network.facts import NO_FACTS, Facts, Rule

# The id of a bend that the map file does not name.
NO_NODE = -(2**63)


@dataclass(slots=True)
class Road:
    """One direction of a street, from a junction to the next."""

    tail: int
    head: int
    nodes: list[int]
    points: list[tuple[float, float]]  # (lat, lon), one for each of `nodes`
    ways: tuple[int, ...]
    speed_kph: float
    road_class: int
    lanes: int
    name: str = ""
    signal: bool = False
    roundabout: bool = False
    bridge: bool = False
    along_way: bool = True
    length_m: float | None = None  # None: measure the points
    level: int = 0
    aliases: str = ""  # its numbers and other names, with semicolons between
    ref: str = ""
    toll: bool = False
    tunnel: bool = False
    unpaved: bool = False
    driving_side: str = ""  # where it is tagged
    facts: Facts = NO_FACTS
    end_facts: Facts = NO_FACTS  # of the node that it ends at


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

    roads: list[Road] = field(default_factory=list)
    restrictions: list[Restriction] = field(default_factory=list)
    notes: Counter[str] = field(default_factory=Counter)
