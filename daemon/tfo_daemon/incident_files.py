"""Incidents from a file, for planning offline."""

import time
from pathlib import Path

from tfo.errors import InputError
from tfo.network.graph import RoadNetwork
from tfo_daemon.core.incidents import Effects, IncidentBook
from tfo_daemon.decoding import Decoder, Limits
from tfo_daemon.messages import Incident


def read_incidents(path: Path) -> list[Incident]:
    """A JSON file with one incident message, or an array of them."""
    batch = Decoder(Incident, Limits(), None).decode(path.read_bytes())
    if batch.refused:
        raise InputError(f"{path}, incident {batch.refused[0].index + 1}: {batch.refused[0].error}")
    return batch.messages


def effects_of_file(network: RoadNetwork, path: Path) -> Effects:
    """What a file's incidents do to trips that leave now. Times count from now, as `depart_s` does."""
    incidents, now_s = read_incidents(path), time.time()
    book = IncidentBook(network, len(incidents))
    for incident in incidents:
        try:
            book.apply(incident, now_s, may_repeat=False)
        except InputError as error:
            raise InputError(f"{path}, incident {incident.incident_id!r}: {error}") from error
    effects = book.effects(now_s)
    later = effects.upcoming, effects.upcoming_to_emergency
    upcoming, to_emergency = ([(spans, start_s - now_s) for spans, start_s in closures] for closures in later)
    return effects._replace(upcoming=upcoming, upcoming_to_emergency=to_emergency)
