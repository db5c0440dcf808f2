"""Bringing the incidents of one source in line with its newest snapshot. It does no input or output."""

import hashlib
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence

import msgspec

from tfo.files.text import printable
from tfo.files.unused_fields import MOST_NAMED
from tfo.network.spatial.spans import OFF_THE_MAP
from tfo_daemon.core.incidents.schedules import NEVER, next_period
from tfo_daemon.feeds.snapshots import FeedSnapshot
from tfo_daemon.protocol.messages import Incident, IncidentAck, encode

OUTCOMES = ("accepted", "outside_map", "ended", "no_effect", "held_back", "unplaced", "refused", "cleared")
AT_ONCE = 200  # incidents in one request, so that positions and other closures get their turn
PART_ID = 120  # characters of an event's id, so that a number fits behind it
CUT_GRACE_S = 900.0  # a polled feed that has lacked its last lines for this long is taken to be whole


class Sync:
    """For each snapshot: send `updates`, give their answers to `note`, and then do the same with `clearings`.

    Closing comes before opening, so a road that passes from one event to another is never open in between.
    """

    def __init__(self, source: str, *, is_polled: bool = False) -> None:
        self.source = source
        self.warnings = list[str]()
        self._is_polled = is_polled
        self._order: list[str] | None = None  # the ids of the last snapshot, with those that it may have lost
        self._doubted_s = dict[str, float]()  # since when each has been missing from the feed's end
        self._snapshot = FeedSnapshot("")
        self._now_s = 0.0
        self.counts = Counter[str]()
        self.errors = list[str]()
        self._settled: dict[str, tuple[bytes, str]] = {}  # for each id, a digest of what was sent, and the outcome
        self._staying: set[str] = set()

    def updates(self, snapshot: FeedSnapshot, now_s: float) -> list[Incident]:
        """The snapshot's incidents that are new or changed."""
        self.counts = Counter(no_effect=snapshot.no_effect, held_back=snapshot.held_back)
        self.counts.update("unplaced" if fault.is_unplaced else "refused" for fault in snapshot.faults)
        self.warnings = snapshot.warnings
        self._snapshot = snapshot
        self._now_s = now_s
        self.errors = [fault.error for fault in snapshot.faults]
        self._staying = {fault.incident_id for fault in snapshot.faults if fault.incident_id}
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
            self.warnings += [each for each in ack.warnings if each not in self.warnings[:MOST_NAMED]]
            # One that met a full book may fit later.
            self._record(
                incident.incident_id, b"" if "max_incidents" in (ack.error or "") else _digest(incident), outcome
            )

    def clearings(self, held: Collection[str]) -> list[Incident]:
        """`held` are the daemon's ids from this source. An event that cannot be read keeps its last state."""
        snapshot = self._snapshot
        unread = {fault.incident_id for fault in snapshot.faults}
        if None in unread:  # It has no id that can be read, so it could be any of them.
            if missing_count := len(set(held) - self._staying):
                self.warnings.append(f"{missing_count} missing events are kept while one with no id cannot be read")
            return []
        unread |= {name[:PART_ID] for name in unread if name}
        gone = [name for name in held if name not in self._staying and _whole(name) not in unread]
        named = {*snapshot.lifted, *(incident.incident_id for incident in snapshot.incidents)}
        missing = {_whole(name) for name in gone if name not in named} - named
        kept = missing if snapshot.is_partial else self._doubted(missing)
        return [Incident(name, status="cleared", source=self.source) for name in gone if _whole(name) not in kept]

    def _doubted(self, missing: set[str]) -> set[str]:
        """Those that a cut would explain: they came after what is now the last line."""
        if not (self._is_polled and self._snapshot.has_no_end):
            return set()
        order = list(dict.fromkeys(incident.incident_id for incident in self._snapshot.incidents))
        before = [*order, *sorted(missing)] if self._order is None else self._order
        lost = before if not order else before[before.index(order[-1]) + 1 :] if order[-1] in before else []
        since_s = {name: self._doubted_s.get(name, self._now_s) for name in lost if name in missing}
        self._doubted_s = {name: at_s for name, at_s in since_s.items() if self._now_s - at_s < CUT_GRACE_S}
        self._order = [*order, *self._doubted_s]
        if self._doubted_s:
            self.warnings.append(
                f"the feed may have been cut: the {len(self._doubted_s)} events missing from its end are kept for "
                f"{CUT_GRACE_S / 60:.0f} minutes, unless a line gives them the status `cleared`"
            )
        return set(self._doubted_s)

    @staticmethod
    def in_requests(incidents: Sequence[Incident]) -> Iterator[Sequence[Incident]]:
        return (incidents[start : start + AT_ONCE] for start in range(0, len(incidents), AT_ONCE))

    def summary(self) -> str:
        words = {"outside_map": "outside the map", "no_effect": "with no effect on traffic"}
        words |= {"held_back": "held back", "unplaced": "that cannot be placed"}
        parts = [f"{self.counts[key]} {words.get(key, key)}" for key in OUTCOMES if self.counts[key]]
        return ", ".join(parts) or "no events"

    def _distinct(self, snapshot: FeedSnapshot, now_s: float) -> list[Incident]:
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
                part,
                source=self.source,
                updated_at=None,
                incident_id=f"{name[:PART_ID]}~{n}" if n > 1 else name,
            )
            for name, parts in current.items()
            for n, part in enumerate(parts, start=1)
        ]

    def _record(self, name: str, digest: bytes, outcome: str) -> None:
        self._settled[name] = digest, outcome
        self.counts[outcome] += 1
        if outcome != "outside_map":
            self._staying.add(name)


def _whole(name: str) -> str:
    """The id of the event that a numbered part belongs to."""
    return re.sub(r"~[0-9]{1,6}$", "", name)


def _digest(incident: Incident) -> bytes:
    return hashlib.sha256(encode(incident)).digest()[:16]
