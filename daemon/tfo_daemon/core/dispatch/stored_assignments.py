"""Assignments as the daemon makes and restores them."""

from msgspec import Raw, Struct

from tfo_daemon.protocol.messages import Assignment


class StoredLine(Struct, tag="LineString", gc=False):
    coordinates: Raw


class StoredAssignment(Assignment, gc=False):
    """Its long lists are left as JSON, and so it is quick to make, to read and to issue again."""

    geometry: StoredLine | None  # type: ignore[assignment]
    osm_node_ids: Raw  # type: ignore[assignment]
