"""GTFS-Realtime vehicle positions, as probes."""

from collections.abc import Iterator

from google.protobuf.message import DecodeError
from google.transit.gtfs_realtime_pb2 import FeedMessage

from tfo.errors import InputError
from tfo_daemon.feeds.parsing.events import Fields
from tfo_daemon.protocol.decoding import Limits


def read_positions(data: bytes, prefix: str, now_s: float, limits: Limits) -> list[Fields]:
    """The fields of a `Position` for each vehicle. They still need to be validated."""
    positions = list[Fields]()
    feed_time = None
    try:
        for part in map(FeedMessage.FromString, _fields(data, limits)):
            feed_time = part.header.timestamp if part.HasField("header") else feed_time
            for entity in part.entity:
                vehicle = entity.vehicle
                fix = entity.vehicle.position
                if vehicle.HasField("position") and not entity.is_deleted:
                    positions.append(
                        {
                            "vehicle_id": f"{prefix}{vehicle.vehicle.id or entity.id}",
                            "time": vehicle.timestamp,
                            "lat": fix.latitude,
                            "lon": fix.longitude,
                            # Many publishers write 0 for a bearing or a speed that they do not know.
                            "heading_deg": fix.bearing % 360 if fix.bearing else None,
                            "speed_mps": fix.speed if 0 < fix.speed <= 200 else None,
                        }
                    )
    except (DecodeError, IndexError, UnicodeError) as error:
        raise InputError("it is not GTFS-Realtime, or is cut off") from error
    if feed_time is None:
        raise InputError("it is not GTFS-Realtime: it has no header")
    return [position | {"time": position["time"] or feed_time or now_s} for position in positions]


def _fields(data: bytes, limits: Limits) -> Iterator[bytes]:
    """The message's fields one by one. Parsed whole, two bytes of it could become hundreds in memory."""
    start = 0
    for _ in range(limits.max_batch_messages + 2):
        if start >= len(data):
            return
        tag, stop = _varint(data, start)
        if tag & 7 in (0, 2):
            value, stop = _varint(data, stop)
            stop += value if tag & 7 == 2 else 0
        else:
            stop += 8 if tag & 7 == 1 else 4
        if stop <= len(data) and stop - start > limits.max_message_bytes:
            raise InputError(f"an entity is over {limits.max_message_bytes} bytes")
        yield data[start:stop]
        start = stop
    raise InputError(f"it has over {limits.max_batch_messages} entities")


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for count in range(10):
        value |= (data[at + count] & 127) << 7 * count
        if data[at + count] < 128:
            return value, at + count + 1
    raise DecodeError("a number is too long")
