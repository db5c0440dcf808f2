"""How far each vehicle has driven: along its route where it keeps to it, and else from fix to fix."""

import math
from types import MappingProxyType

import numpy as np

from tfo.kernels.arrays import Floats, Ints
from tfo.kernels.compiling import lean_kernel
from tfo.network.graph import RoadNetwork
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.fleet.table import Rows, Table

SLACK_M = 300.0  # beyond three times the straight line, which the road between two fixes may take


class Odometers(Table):
    """Each has where its vehicle was at the last reading, and its place in the route that it then held."""

    FIELDS = MappingProxyType(
        {
            "metres": ("f8", 0),
            "x": ("f8", 0),
            "y": ("f8", 0),
            "offset_m": ("f8", 0),
            "at": ("i8", 0),
            "stop": ("i8", 0),
        }
    )

    def set(self, slots: Ints, metres: Floats | float) -> None:
        self.rows["metres"][slots] = metres

    def restore(self, slots: Ints, metres: Floats, x: Floats, y: Floats) -> None:
        self.set(slots, metres)
        self.rows["x"][slots] = x
        self.rows["y"][slots] = y

    def read(self, network: RoadNetwork, fleet: Fleet, slots: Ints) -> None:
        """Add what these vehicles have driven. Call it after each report, and after each change of route."""
        slots = slots[~fleet.locations.awaited(slots)].astype(np.int64)
        held = fleet.held
        _read(
            self.rows,
            fleet.locations.rows,
            held.rows,
            held.links,
            network.turns.link_edge,
            network.edges.length_m,
            slots,
        )


@lean_kernel
def _read(
    odometers: Rows, tracks: Rows, held: Rows, links: Ints, link_edge: Ints, length_m: Floats, slots: Ints
) -> None:
    for slot in slots:
        odometer = odometers[slot]
        track = tracks[slot]
        driven_m = math.hypot(track["x"] - odometer["x"], track["y"] - odometer["y"])
        if held[slot]["stop"] == odometer["stop"]:
            index = odometer["at"]
            along_m = -odometer["offset_m"]
            while index < odometer["stop"] and links[index] != track["link"] and along_m < 3 * driven_m + SLACK_M:
                along_m += length_m[link_edge[links[index]]]
                index += 1
            if index < odometer["stop"] and links[index] == track["link"]:
                driven_m = along_m + track["offset_m"]  # It may be negative, and so noise cancels.
        odometer["metres"] += driven_m
        odometer["x"], odometer["y"] = track["x"], track["y"]
        odometer["offset_m"] = track["offset_m"]
        odometer["at"] = held[slot]["at"]
        odometer["stop"] = held[slot]["stop"]
