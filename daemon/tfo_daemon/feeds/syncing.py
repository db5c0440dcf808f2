"""Bringing the incidents of one source in line with its newest snapshot. It does no input or output."""

import hashlib
from collections import Counter
from collections.abc import Collection, Iterator, Sequence

import msgspec

from tfo.network.spans import OFF_THE_MAP
from tfo.text import printable
from tfo_daemon.core.incidents.schedules import NEVER, next_period
from tfo_daemon.feeds.snapshots import Snapshot
from tfo_daemon.protocol.messages import Incident, IncidentAck, encode

OUTCOMES = ("accepted", "outside_map", "ended", "no_effect", "refused", "cleared")
AT_ONCE = 200  # incidents in one request, so that positions and other closures get their turn


class Sync:
    """For each snapshot: send `updates`, give their answers to `note`, and then do the same with `clearings`.

    Closing comes before opening, so a road that passes from one event to another is never open in between.
    """

    def __init__(self, source: str) -> None:
        self.source = source
        self.counts = Counter[str]()
        self.errors = list[str]()
        self._settled: dict[str, tuple[bytes, str]] = {}  # for each id, a digest of what was sent, and the outcome
        self._staying: set[str | None] = set()

    def updates(self, snapshot: Snapshot, now_s: float) -> list[Incident]:
        """The snapshot's incidents that are new or changed."""
        self.counts = Counter(no_effect=snapshot.no_effect, refused=len(snapshot.faults))
        self.errors = [fault.error for fault in snapshot.faults]
        self._staying = {fault.incident_id for fault in snapshot.faults}
        before = self._settled
        self._settled = {}
        updates = []
        for incident in self._distinct(snapshot, now_s):
            name = incident.incident_id
            digest, outcome = before.get(name, (b"", ""))
            if digest == _digest(incident):
                self._record(name, digest, outcome)
            else:
                updates.append(incident)
        return updates

    def note(self, sent: Sequence[Incident], acks: Sequence[IncidentAck]) -> None:
        for incident, ack in zip(sent, acks, strict=True):
            outcome: str = "refused" if ack.error else ack.result
            if ack.error and ack.error.startswith(OFF_THE_MAP):
                outcome = "outside_map"
            if outcome == "refused" or "swapped" in (ack.error or ""):
                self.errors.append(printable(f"{incident.incident_id}: {ack.error}"))
            # One that met a full book may fit later.
            self._record(
                incident.incident_id, b"" if "max_incidents" in (ack.error or "") else _digest(incident), outcome
            )

    def clearings(self, held: Collection[str]) -> list[Incident]:
        """`held` are the daemon's ids from this source. An event that cannot be read keeps its last state."""
        if None in self._staying:  # It has no id that can be read, so it could be any of them.
            return []
        return [Incident(name, status="cleared", source=self.source) for name in held if name not in self._staying]

    @staticmethod
    def in_requests(incidents: Sequence[Incident]) -> Iterator[Sequence[Incident]]:
        return (incidents[start : start + AT_ONCE] for start in range(0, len(incidents), AT_ONCE))

    def summary(self) -> str:
        words = {"outside_map": "outside the map", "no_effect": "with no effect on traffic"}
        parts = [f"{self.counts[key]} {words.get(key, key)}" for key in OUTCOMES if self.counts[key]]
        return ", ".join(parts) or "no events"

    def _distinct(self, snapshot: Snapshot, now_s: float) -> list[Incident]:
        """Events that share an id, as the parts of one work site can, are numbered. A clearing ends them all."""
        current: dict[str, list[Incident]] = {}
        for incident in snapshot.incidents:
            if incident.status == "cleared":
                current[incident.incident_id] = [incident]
            elif next_period(incident, now_s) == NEVER:
                self.counts["ended"] += 1
            else:
                parts = current.setdefault(incident.incident_id, [])
                parts[:] = [incident] if parts and parts[0].status == "cleared" else parts
                parts += [incident] if incident not in parts[-1:] else []
        return [
            # The snapshot is the last word, so an event that comes back must not lose to its own clearing.
            msgspec.structs.replace(
                part, source=self.source, updated_at=None, incident_id=f"{name[:120]}~{n}" if n > 1 else name
            )
            for name, parts in current.items()
            for n, part in enumerate(parts, start=1)
        ]

    def _record(self, name: str, digest: bytes, outcome: str) -> None:
        self._settled[name] = digest, outcome
        self.counts[outcome] += 1
        if outcome != "outside_map":
            self._staying.add(name)


def _digest(incident: Incident) -> bytes:
    return hashlib.sha256(encode(incident)).digest()[:16]
