"""One delivery of a provider's present speeds: the speeds to use, and the closures that its zeros stand for."""

from typing import NamedTuple

import numpy as np

from tfo.errors import InputError
from tfo.files.streams import InputFile
from tfo.network.graph import RoadNetwork
from tfo.traffic.history.provider_speeds import EdgeSpeeds, SegmentIndex, Segments
from tfo.traffic.history.usual import UsualAtTime
from tfo.traffic.movements import Movements
from tfo_daemon.history import plausibility
from tfo_daemon.history.files import naming, read_speeds
from tfo_daemon.history.tally import RowTally
from tfo_daemon.protocol.messages import Incident, LineString

CLOSURE_SOURCE = "provider speeds"
ON_THE_LINE_M = 1.0  # A closure's line is the road's own, so it need reach no other.


class Delivery(NamedTuple):
    speeds: EdgeSpeeds
    moving: Segments
    closed: Segments
    tally: RowTally

    def incidents(self, network: RoadNetwork, index: SegmentIndex, held: list[str], until_s: float) -> list[Incident]:
        """A closure for each segment with a speed of 0, and a clearing for each of those `held` that moves again."""
        shapes = network.shapes
        closures = [
            Incident(
                name,
                "closure",
                LineString(np.column_stack([shapes.lon[start : end + 1], shapes.lat[start : end + 1]]).tolist()),
                direction="forward",
                radius_m=ON_THE_LINE_M,
                ends_at=until_s,
                description="The speed provider gives 0 km/h",
                source=CLOSURE_SOURCE,
            )
            for name, start, end in zip(_closure_ids(self.closed), *index.points(self.closed), strict=True)
        ]
        return closures + clearings(sorted(set(held).intersection(_closure_ids(self.moving))) if held else [])


def read_delivery(
    file: InputFile, movements: Movements, index: SegmentIndex, usual: UsualAtTime, fleet_pace: float, *, force: bool
) -> Delivery:
    """Raises `InputError` if it is mostly bad or is all off this map, and `HeldBack` if it is implausible."""
    tally = RowTally()
    with naming(file):
        segments = read_speeds(file, index, tally)
        if tally.rows and not tally.used:
            raise InputError(f"no row of {file.name} names two neighbouring nodes of this map, in the order of travel")
        is_zero = segments.kph[:, 0] == 0
        moving, closed = segments.take(~is_zero), segments.take(is_zero)
        speeds = index.speeds(moving)
        if not force:
            plausibility.check_zeros(movements, index, closed)
            plausibility.check_delivery(movements, usual.of(slice(None)), fleet_pace, speeds)
    return Delivery(speeds, moving, closed, tally)


def clearings(names: list[str]) -> list[Incident]:
    return [Incident(name, status="cleared") for name in names]


def _closure_ids(segments: Segments) -> list[str]:
    ends = zip(segments.from_node.tolist(), segments.to_node.tolist(), strict=True)
    return [f"speeds:{start}:{end}" for start, end in ends]
