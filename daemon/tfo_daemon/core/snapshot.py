"""The fleet as a cycle finds it."""

from typing import NamedTuple

from tfo.arrays import Bools, Floats, Ints
from tfo.routing.routes import Routes


class Snapshot(NamedTuple):
    """The routed vehicles, by rising trip number."""

    trip: Ints
    current: Routes
    seen_s: Floats
    frozen: Ints
    movable: Bools  # whether it may be given another route
    searched_s: Floats
    emergency: Bools
