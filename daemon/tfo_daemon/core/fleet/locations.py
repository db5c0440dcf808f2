"""Where each vehicle is. The kernels of `tracking` write these tables."""

from types import EllipsisType, MappingProxyType

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.matching.online import Beliefs
from tfo.network.graph import Places
from tfo_daemon.core.fleet.table import Table

# The speed of a restored vehicle until it reports. It may be anywhere on its route, so all of that is frozen.
AWAITED_MPS = 1e6


class Locations(Table):
    FIELDS = MappingProxyType(
        {
            # The last good fix. `reported_s` is by the vehicle's clock and `seen_s` by ours.
            "reported_s": ("f8", -np.inf),
            "seen_s": ("f8", -np.inf),
            "heard_s": ("f8", np.inf),  # any report at all; infinity marks a free slot
            "x": ("f8", 0),
            "y": ("f8", 0),
            "offset_m": ("f8", 0),
            "speed_mps": ("f8", 0),
            "link": ("i4", -1),
            "direction_known": ("?", False),
            "is_coarse": ("?", False),
            "on_route_s": ("f8", -np.inf),  # the last fix that lay on its route, by its own clock
            # The good fix before that one.
            "before_s": ("f8", -np.inf),
            "before_x": ("f4", 0),
            "before_y": ("f4", 0),
            # Where it has stood since `still_s`, give or take its receiver's noise.
            "still_s": ("f8", np.inf),
            "still_x": ("f4", 0),
            "still_y": ("f4", 0),
            # Where it was told to turn round, until it drives off.
            "turn_x": ("f4", np.nan),
            "turn_y": ("f4", np.nan),
            # The last fix that was not believed.
            "doubted_s": ("f8", -np.inf),
            "doubted_x": ("f8", 0),
            "doubted_y": ("f8", 0),
        }
    )

    def __init__(self) -> None:
        super().__init__()
        self.beliefs = Beliefs.empty(0)

    def grow(self, more: int) -> None:
        super().grow(more)
        self.beliefs = Beliefs(*map(np.concatenate, zip(self.beliefs, Beliefs.empty(more), strict=True)))

    def clear(self, slots: Ints) -> None:
        super().clear(slots)
        self.beliefs.link[slots] = -1
        self.beliefs.spread[slots] = 0

    def places(self, slots: Ints | int) -> Places:
        return Places(self["link"][slots], self["offset_m"][slots])

    def awaited(self, slots: Ints | EllipsisType = ...) -> Bools:
        """Which vehicles, of these or of all, were restored onto a route and have not yet said where they are."""
        return (self["speed_mps"][slots] == AWAITED_MPS) & (self["link"][slots] >= 0)

    def stood_s(self, slots: Ints) -> Floats:
        return np.maximum(self["reported_s"][slots] - self["still_s"][slots], 0.0)

    def is_known(self, slots: Ints) -> Bools:
        """A vehicle that was restored with no route is nowhere until it reports."""
        return ~self.is_restored(slots) | (self["link"][slots] >= 0)

    def is_restored(self, slots: Ints | int) -> Bools:
        """Which vehicles have had no fix matched since a restart."""
        return self["speed_mps"][slots] == AWAITED_MPS

    def note_turning_round(self, slots: Ints) -> None:
        self.rows["turn_x"][slots], self.rows["turn_y"][slots] = self["x"][slots], self["y"][slots]

    def begin(self, slot: int, now_s: float) -> None:
        self.rows["heard_s"][slot] = now_s

    def put_at(self, slots: Ints, places: Places) -> None:
        self.rows["link"][slots] = places.edge
        self.rows["offset_m"][slots] = places.offset_m

    def restore(self, slots: Ints, reported_s: Floats, seen_s: Floats) -> None:
        self.rows["reported_s"][slots] = reported_s
        self.rows["seen_s"][slots] = seen_s
        self.rows["speed_mps"][slots] = AWAITED_MPS

    def restore_points(self, slots: Ints, x: Floats, y: Floats) -> None:
        self.rows["x"][slots] = x
        self.rows["y"][slots] = y
        self.rows["direction_known"][slots] = True


class SpeedAnchors(Table):
    """A vehicle's *anchor* is where its speed was last measured from."""

    FIELDS = MappingProxyType(
        {
            "anchor_link": ("i4", -1),
            "anchor_m": ("f8", 0),
            "anchor_s": ("f8", 0),
            "booked_s": ("f8", 0),  # of the standstill since then, what the window already has
            "red_light_s": ("f8", 0),  # standstill on this edge that was put down to its signal
            "standing": ("?", False),
        }
    )

    def stood_s(self, slots: Ints, reported_s: Floats) -> Floats:
        return np.where(self["standing"][slots], reported_s - self["anchor_s"][slots], 0.0)
