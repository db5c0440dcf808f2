"""Incidents from a file, for planning offline."""

import logging
import time
from pathlib import Path

from tfo.errors import InputError
from tfo.network.graph import RoadNetwork
from tfo.text import read_bytes
from tfo_daemon.core.incidents.registry import Effects, IncidentRegistry
from tfo_daemon.feeds.snapshots import Snapshot, read_snapshot
from tfo_daemon.feeds.syncing import Sync
from tfo_daemon.protocol.decoding import Limits
from tfo_daemon.protocol.messages import IncidentAck

log = logging.getLogger(__name__)

_OUR_FORMATS = ("TFO", "CSV")


def _read(path: Path) -> Snapshot:
    limits = Limits()
    snapshot = read_snapshot(read_bytes(path, limits.max_body_bytes), str(path), limits)
    if snapshot.faults and (snapshot.format in _OUR_FORMATS or not snapshot.incidents):
        raise InputError(f"{path}, {snapshot.faults[0].error}")
    return snapshot


def effects_of_file(network: RoadNetwork, path: Path) -> Effects:
    """What a file's incidents do to trips that leave now. Times count from now, as `depart_s` does.

    A publisher's feed may hold events that are elsewhere or faulty. In a file of our own format that is a mistake.
    """
    snapshot = _read(path)
    now_s = time.time()
    sync = Sync("file")
    book = IncidentRegistry(network, len(snapshot.incidents))
    for incident in sync.updates(snapshot, now_s):
        try:
            book.apply(incident, now_s, may_repeat=False)
            sync.note([incident], [IncidentAck(None, "accepted")])
        except InputError as error:
            if snapshot.format in _OUR_FORMATS or len(snapshot.incidents) == 1:
                raise InputError(f"{path}, incident {incident.incident_id!r}: {error}") from error
            sync.note([incident], [IncidentAck(None, "refused", error=str(error))])
    if sync.counts["accepted"] < sync.counts.total():
        log.warning("%s: %s", path.name, "; ".join([sync.summary(), *sync.errors[:3]]))
    effects = book.effects(now_s)
    later = effects.upcoming, effects.upcoming_to_emergency
    upcoming, to_emergency = ([(spans, start_s - now_s) for spans, start_s in closures] for closures in later)
    return effects._replace(upcoming=upcoming, upcoming_to_emergency=to_emergency)
