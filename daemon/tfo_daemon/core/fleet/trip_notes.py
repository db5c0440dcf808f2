"""What is kept of a trip besides its tables: the promises made for its stops, and what its vehicle has refused."""

import msgspec

from tfo_daemon.protocol.messages import StopId, TripId

SAME_PLACE_DEG = 1e-5  # about a metre, so that rounding a stop's coordinates does not make it another stop


class Promise(msgspec.Struct, gc=False):
    """Of one stop ahead, or of the destination. Its times are the first that were issued, by the daemon's clock."""

    lat: float
    lon: float
    stop_id: StopId | None = None
    trip_id: TripId | None = None  # under which the stop was ordered
    at_s: float | None = None
    by_s: float | None = None
    clock_s: float = 0.0  # how far the vehicle's clock was ahead of the daemon's
    chosen_id: StopId | None = None  # of the alternative at which the stop is to be served

    def is_for(self, other: "Promise") -> bool:
        is_near = abs(self.lat - other.lat) + abs(self.lon - other.lon) <= SAME_PLACE_DEG
        return is_near if None in (self.stop_id, other.stop_id) else is_near and self.stop_id == other.stop_id


class Heading(msgspec.Struct, frozen=True):
    """A place on a road in one direction, in terms that hold on another map."""

    lat: float
    lon: float
    bearing_deg: float


class Refused(msgspec.Struct, frozen=True):
    """A road at a place, or with `onto` the turn from that road onto another."""

    reported: tuple[float, float]  # the latitude and longitude that the vehicle sent
    road: Heading
    onto: Heading | None = None
