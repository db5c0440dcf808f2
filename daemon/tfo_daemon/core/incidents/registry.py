"""The incidents that are known, the roads that they cover, and which word on each is the last."""

import contextlib
import hashlib
import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import msgspec
import numpy as np

from tfo.errors import InputError
from tfo.kernels.arrays import Floats, Ints
from tfo.network.access.profiles import Profile
from tfo.network.graph import RoadNetwork
from tfo.network.spatial.spans import Spans
from tfo.routing.road_rules import ROAD_RULE_KINDS, RoadRule
from tfo_daemon.core.incidents.coverage import check_fields, with_barriers
from tfo_daemon.core.incidents.ground import Cover, Ground, cover_again, first_cover, same_place
from tfo_daemon.core.incidents.rules import Rule
from tfo_daemon.core.incidents.schedules import NEVER, check_times, lifetime, next_period
from tfo_daemon.core.incidents.survey import Survey
from tfo_daemon.protocol.messages import RULE_KINDS, Incident, IncidentView, encode, to_datetime, to_seconds

HORIZON_S = 3600.0  # closures that start later than this do not affect routes yet
REMEMBER_S = 14 * 86_400.0  # how long an ended incident fends off its old updates: twice what brokers keep them
DIGESTS_KEPT = 32
# Each change goes through the stretches of all incidents. This many are allowed, and two more for each edge.
MOST_SPANS = 2_000_000


class IncidentRecord(msgspec.Struct):
    """The last word on one id. This is what a store keeps."""

    incident: Incident
    updated_s: float
    digests: list[str]  # of the messages already applied, to know them if they come again
    ground: Ground | None = None
    revision: int = 1  # counts the changes; a record that was stored without one begins here


@dataclass
class _Entry:
    record: IncidentRecord
    cover: Cover
    due_s: float = -math.inf  # when its effect next changes

    @property
    def spans(self) -> Spans:
        return self.cover.spans


class Barring(NamedTuple):
    """A closure that lets some vehicles through."""

    spans: Spans
    starts_s: float | None  # None if it is in force
    allow_emergency: bool
    profiles: list[str] | None  # the only ones that it bars


class Effects(NamedTuple):
    """What the incidents do to the roads at one moment."""

    closed: Spans  # to anyone
    upcoming: list[tuple[Spans, float]]
    least_s: Floats  # the least time in which each edge can be driven
    closed_to_all: Spans
    upcoming_to_all: list[tuple[Spans, float]]
    to_some: list[Barring]
    lets_emergency_through: bool
    closures_by_id: dict[str, Spans]  # in force or to come
    rules: dict[str, Rule]  # in force, by id
    upcoming_rules: dict[str, Rule]  # those that start within `HORIZON_S`
    road_rules: dict[str, RoadRule]  # the rules in force that the router obeys; an unchanged one is the same object
    upcoming_size_limits: list[RoadRule]

    def closures(self, name: str, profile: Profile, *, emergency: bool) -> tuple[Spans, list[tuple[Spans, float]]]:
        """The closures in force, and those to come, for one kind of vehicle. A size limit that bars it is one."""
        closed, upcoming = self._incident_closures(name, emergency)
        if limits := [r.spans for r in self.binding(name, profile, emergency=emergency) if r.kind == "size_limit"]:
            closed = Spans.union([closed, *limits])
        later = [rule for rule in self.upcoming_size_limits if rule.binds(name, profile, emergency=emergency)]
        return closed, upcoming + [(rule.spans, rule.starts_s) for rule in later]

    def binding(self, name: str, profile: Profile, *, emergency: bool) -> list[RoadRule]:
        return [rule for rule in self.road_rules.values() if rule.binds(name, profile, emergency=emergency)]

    def _incident_closures(self, profile: str, emergency: bool) -> tuple[Spans, list[tuple[Spans, float]]]:
        theirs = [
            each
            for each in self.to_some
            if not (emergency and each.allow_emergency) and (each.profiles is None or profile in each.profiles)
        ]
        if len(theirs) == len(self.to_some):
            return self.closed, self.upcoming
        closed = Spans.union([self.closed_to_all, *(each.spans for each in theirs if each.starts_s is None)])
        upcoming = [(each.spans, each.starts_s) for each in theirs if each.starts_s is not None]
        return closed, self.upcoming_to_all + upcoming


def _ended_s(record: IncidentRecord) -> float:
    """When an incident that is over was cleared, or ran out."""
    ends_at = record.incident.ends_at
    if record.incident.status == "cleared" or ends_at is None:
        return record.updated_s
    return max(record.updated_s, to_seconds(ends_at))


class StaleIncident(InputError):
    """A later word on the same incident stands."""


class IncidentRegistry:
    def __init__(self, network: RoadNetwork, capacity: int) -> None:
        self._network = network
        self._capacity = capacity
        self._entries: dict[str, _Entry] = {}
        self._ended: dict[str, IncidentRecord] = {}
        self._agenda: list[tuple[float, str]] = []  # a heap of each entry's `due_s`, and of some outdated ones
        self._asked_s = -math.inf
        self._survey = Survey(self.cover)
        self._span_count = 0
        self._closed: dict[str, Spans] = {}
        self._upcoming: dict[str, tuple[Spans, float]] = {}
        self._slowed: dict[str, tuple[Ints, Floats]] = {}  # edges, and the time that each takes
        self._rules: dict[str, Rule] = {}
        self._upcoming_rules: dict[str, Rule] = {}
        self._road_rules: dict[str, RoadRule] = {}

    def __len__(self) -> int:
        return len(self._entries)

    def __contains__(self, incident_id: object) -> bool:
        return incident_id in self._entries

    def copy(self) -> "IncidentRegistry":
        """One that another thread may ask for the `effects` at another time, which here would end incidents."""
        other = IncidentRegistry(self._network, self._capacity)
        other._entries = {name: _Entry(entry.record, entry.cover) for name, entry in dict(self._entries).items()}
        other._asked_s = math.inf
        return other

    def last_change_s(self, since_s: float, until_s: float) -> float:
        """When an incident last starts or ends in this span, or else its beginning. Any thread may ask."""
        latest_s = since_s
        for entry in tuple(self._entries.values()):
            while changes := [s for s in next_period(entry.record.incident, latest_s) if latest_s < s <= until_s]:
                latest_s = max(changes)
        return latest_s

    def edges_matched(self, incident_id: str) -> int:
        return self._entries[incident_id].spans.edge_count if incident_id in self._entries else 0

    def spans(self, incident_id: str) -> Spans:
        return self._entries[incident_id].spans

    def in_force(self) -> dict[str, tuple[Incident, Spans]]:
        """The incidents that can delay a trip, as of the last call of `effects`. The closures come last."""
        entries = ((name, self._entries[name]) for name in (*self._road_rules, *self._slowed, *self._closed))
        return {name: (entry.record.incident, entry.spans) for name, entry in entries}

    def rules_between(self, kinds: tuple[str, ...], from_s: float, to_s: float) -> list[Rule]:
        """Each period of each rule of these kinds."""
        periods = []
        for entry in self._entries.values():
            incident = entry.record.incident
            at_s = from_s if incident.kind in kinds else to_s
            while at_s < to_s and (period := next_period(incident, at_s))[0] < to_s:
                periods.append(Rule(incident, entry.spans, *period))
                at_s = period[1]
        return periods

    def from_source(self, source: str) -> list[str]:
        return [name for name, entry in self._entries.items() if entry.record.incident.source == source]

    def cover(self, incident: Incident) -> Cover:
        """The roads under an incident. An update that names the same place keeps them. Any thread may ask."""
        entry = self._entries.get(incident.incident_id)
        if entry and incident.kind and same_place(entry.record.incident, incident):
            check_fields(incident)
            return entry.cover
        return first_cover(self._network, incident)

    def misfits(self) -> dict[str, str]:
        """What is amiss with each incident that was entered on another map and does not fit this one."""
        return {name: entry.cover.misfit for name, entry in self._entries.items() if entry.cover.misfit}

    @contextlib.contextmanager
    def using(self, survey: Survey) -> Iterator[None]:
        """In this block, `apply` need not match the survey's incidents. That of another registry is passed over."""
        self._survey = survey if survey.find == self.cover else Survey(self.cover)
        try:
            yield
        finally:
            self._survey = Survey(self.cover)

    def apply(self, incident: Incident, now_s: float, *, may_repeat: bool) -> IncidentRecord:
        """Take a message, and return what to store. Raises `InputError` and changes nothing if it is refused.

        `may_repeat` says that it came by a way that can deliver old messages again, as brokers do.
        """
        name = incident.incident_id
        known = self._entries[name].record if name in self._entries else self._ended.get(name)
        is_conditional = incident.if_revision is not msgspec.UNSET
        if is_conditional:
            self._check_revision(incident, known, now_s)
            # The condition is no part of the incident, so it is neither stored nor digested.
            incident = msgspec.structs.replace(incident, if_revision=msgspec.UNSET)
        digest = hashlib.sha256(encode(incident)).hexdigest()[:16]
        updated_s = max(now_s, known.updated_s if known else now_s)
        if incident.updated_at is not None:
            updated_s = to_seconds(incident.updated_at)
        if known and digest == known.digests[-1]:
            return known
        if known and is_conditional:  # Its sender has seen the latest message, so it cannot be older.
            updated_s = max(updated_s, known.updated_s)
        elif known and self._is_older(incident, updated_s, digest, known, may_repeat):
            word = "clearing" if known.incident.status == "cleared" else "update"
            raise StaleIncident(f"a later {word} stands; to override it, send a new `updated_at`")
        digests = [*(known.digests if known else ()), digest][-DIGESTS_KEPT:]
        record = IncidentRecord(incident, updated_s, digests, revision=known.revision + 1 if known else 1)
        if incident.status == "active":
            check_times(incident)
            if next_period(incident, now_s) == NEVER and name not in self._entries:
                cause = (
                    "`ends_at` has already passed" if lifetime(incident)[1] <= now_s else "its last hours have passed"
                )
                raise InputError(f"{cause}: it is now {to_datetime(now_s):%Y-%m-%dT%H:%M:%SZ}")
            if name not in self._entries and len(self._entries) >= self._capacity:
                raise InputError(f"there are already {self._capacity} incidents (max_incidents)")
            self._admit(_Entry(record, self._survey.cover(incident)))
        else:
            self._end(record)
        return record

    def _check_revision(self, incident: Incident, known: IncidentRecord | None, now_s: float) -> None:
        """Raises `StaleIncident` unless the incident is as its sender last saw it."""
        if known is None:
            if incident.if_revision != 0:
                raise StaleIncident("`if_revision` does not hold: there is no such incident")
        elif incident.incident_id not in self._entries or next_period(known.incident, now_s) == NEVER:
            how = "been cleared" if known.incident.status == "cleared" else "ended"
            raise StaleIncident(f"`if_revision` does not hold: the incident has {how}")
        elif incident.if_revision != known.revision:
            raise StaleIncident(f"`if_revision` is {incident.if_revision}, but the revision is now {known.revision}")

    def _admit(self, entry: _Entry) -> None:
        replaced = self._entries.get(entry.record.incident.incident_id)
        more = len(entry.spans.edge) - (len(replaced.spans.edge) if replaced else 0)
        most = MOST_SPANS + 2 * self._network.edge_count
        if more > 0 and self._span_count + more > most:
            raise InputError(f"the incidents would cover over {most:,} stretches of road in all: clear some first")
        self._hold(entry)

    @staticmethod
    def _is_older(incident: Incident, updated_s: float, digest: str, known: IncidentRecord, may_repeat: bool) -> bool:
        was_cleared = known.incident.status == "cleared"
        if incident.updated_at is not None:
            return updated_s < known.updated_s or (updated_s == known.updated_s and was_cleared)
        began_before_clearing = was_cleared and -math.inf < lifetime(incident)[0] < known.updated_s
        return may_repeat and (digest in known.digests or began_before_clearing)

    def restore(self, record: IncidentRecord, now_s: float = -math.inf) -> None:
        """A record that lacks its ground is given it. One that is over, or restored already, costs little."""
        name = record.incident.incident_id
        entry = self._entries.get(name)
        is_over = record.incident.status == "cleared" or lifetime(record.incident)[1] <= now_s
        if is_over or self._ended.get(name) == record:
            self._end(record)
        elif not entry or entry.record != record:
            self._hold(_Entry(record, cover_again(self._network, record.incident, record.ground)))

    def _hold(self, entry: _Entry) -> None:
        name = entry.record.incident.incident_id
        replaced = self._entries.get(name)
        self._span_count += len(entry.spans.edge) - (len(replaced.spans.edge) if replaced else 0)
        entry.record.ground = entry.cover.ground
        self._entries[name] = entry
        self._ended.pop(name, None)
        heapq.heappush(self._agenda, (-math.inf, name))

    def _end(self, record: IncidentRecord) -> None:
        name = record.incident.incident_id
        if entry := self._entries.pop(name, None):
            self._span_count -= len(entry.spans.edge)
            heapq.heappush(self._agenda, (-math.inf, name))
        self._ended[name] = record

    def has_changed(self, now_s: float) -> bool:
        """Whether `effects` may differ from when it was last asked."""
        return bool(self._agenda) and self._agenda[0][0] <= now_s

    def effects(self, now_s: float) -> Effects:
        """Only the incidents that changed, started or ended since the last call are looked at again."""
        if now_s < self._asked_s or len(self._agenda) > 2 * len(self._entries) + 1000:
            self._agenda = sorted((-math.inf, name) for name in {*self._entries, *(name for _, name in self._agenda)})
        self._asked_s = now_s
        while self.has_changed(now_s):
            due_s, name = heapq.heappop(self._agenda)
            if due_s == -math.inf or (name in self._entries and self._entries[name].due_s == due_s):
                self._review(name, now_s)

        least_s = self._network.free_flow_s.copy()
        if self._slowed:
            edges, seconds = map(np.concatenate, zip(*self._slowed.values(), strict=True))
            np.maximum.at(least_s, edges, seconds)

        to_some = {}
        for name in (*self._closed, *self._upcoming):
            incident = self._entries[name].record.incident
            if incident.allow_emergency or incident.profiles:
                spans, starts_s = self._upcoming.get(name) or (self._closed[name], None)
                to_some[name] = Barring(spans, starts_s, incident.allow_emergency, incident.profiles or None)
        closed = Spans.union(self._closed.values())
        to_all = [spans for name, spans in self._closed.items() if name not in to_some]
        limits = [each.for_router() for each in self._upcoming_rules.values() if each.incident.kind == "size_limit"]
        exempting: list[Barring | RoadRule] = [*to_some.values(), *self._road_rules.values(), *limits]
        return Effects(
            closed=closed,
            upcoming=list(self._upcoming.values()),
            least_s=least_s,
            closed_to_all=closed if len(to_all) == len(self._closed) else Spans.union(to_all),
            upcoming_to_all=[closure for name, closure in self._upcoming.items() if name not in to_some],
            to_some=list(to_some.values()),
            closures_by_id=self._closed | {name: spans for name, (spans, _) in self._upcoming.items()},
            rules=dict(self._rules),
            upcoming_rules=dict(self._upcoming_rules),
            road_rules=dict(self._road_rules),
            upcoming_size_limits=limits,
            lets_emergency_through=any(each.allow_emergency for each in exempting),
        )

    def _review(self, name: str, now_s: float) -> None:
        """File an incident under what it does now, and note when that next changes."""
        for effect in (self._closed, self._upcoming, self._slowed, self._rules, self._upcoming_rules, self._road_rules):
            effect.pop(name, None)
        if (entry := self._entries.get(name)) is None:
            return
        incident = entry.record.incident
        spans = entry.spans
        starts_s, ends_s = next_period(incident, now_s)
        if starts_s == math.inf:
            self._end(entry.record)
            return
        entry.due_s = min(moment for moment in (starts_s - HORIZON_S, starts_s, ends_s) if moment > now_s)
        heapq.heappush(self._agenda, (entry.due_s, name))
        if incident.kind in RULE_KINDS:
            if starts_s - HORIZON_S <= now_s:
                rules = self._rules if starts_s <= now_s else self._upcoming_rules
                rules[name] = Rule(incident, spans, starts_s, ends_s)
            if incident.kind in ROAD_RULE_KINDS and starts_s <= now_s:
                barred = with_barriers(self._network, incident, spans) if incident.kind == "size_limit" else spans
                self._road_rules[name] = Rule(incident, barred, starts_s, ends_s).for_router()
        elif incident.kind == "closure" and starts_s <= now_s:
            self._closed[name] = with_barriers(self._network, incident, spans)
        elif incident.kind == "closure" and starts_s - HORIZON_S <= now_s:
            self._upcoming[name] = spans, starts_s
        elif starts_s <= now_s:
            usual_mps = self._network.edges.speed_mps[spans.edge]
            factor = incident.speed_factor or (1.0 if incident.speed_kph else 0.5)
            slow_mps = np.minimum(factor * usual_mps, (incident.speed_kph or math.inf) / 3.6)
            lost_s = (spans.to_m - spans.from_m) * (1 / slow_mps - 1 / usual_mps)
            self._slowed[name] = spans.edge, self._network.free_flow_s[spans.edge] + lost_s

    def prune(self, now_s: float) -> list[str]:
        """Forget the incidents that ended long ago, or the oldest of too many. Returns their ids."""
        surplus = list(self._ended)[: max(len(self._ended) - self._capacity, 0)]
        old = [name for name, record in self._ended.items() if _ended_s(record) < now_s - REMEMBER_S]
        dropped = list(dict.fromkeys(surplus + old))
        for name in dropped:
            del self._ended[name]
        return dropped

    def views(self, now_s: float) -> list[IncidentView]:
        """The incidents in force or still to start."""
        views = []
        for entry in self._entries.values():
            incident = entry.record.incident
            if (next_s := next_period(incident, now_s)[0]) < math.inf:
                view = IncidentView(**msgspec.structs.asdict(incident))
                view.edges_matched = entry.spans.edge_count
                view.warnings = [entry.cover.misfit] if entry.cover.misfit else []
                view.revision = entry.record.revision
                view.in_force = next_s <= now_s
                view.updated_at = to_datetime(entry.record.updated_s)
                view.starts_at, view.ends_at = (
                    to_datetime(s) if math.isfinite(s) else None for s in lifetime(incident)
                )
                views.append(view)
        return views
