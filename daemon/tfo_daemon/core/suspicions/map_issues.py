"""What the map may have wrong: turns and roads that are missed day after day, and turns driven against it."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal

import msgspec

from tfo.network.graph import RoadNetwork
from tfo.routing.metric import Metric
from tfo.traffic.history.passes import vehicle_keys
from tfo_daemon.core.monitoring.alerts import AlertBook
from tfo_daemon.core.profiles import Records
from tfo_daemon.core.suspicions import passages
from tfo_daemon.core.suspicions.evidence import Passage, SuspicionTuning, Witness
from tfo_daemon.core.suspicions.passages import FORMAT_VERSION, StoredPassage, StoredRecord
from tfo_daemon.protocol.live import Evidence
from tfo_daemon.protocol.messages import Incident, encode

PREFIX = "map-issues/"
MOST_TALLIES = 5000
LEAST_TIMES, LEAST_VEHICLES = 3, 2
MISSED_FOR_EACH_PASS = 3  # so three in four vehicles must miss it
VEHICLES_KEPT = 64  # of a day, so that each counts once

IssueKind = Literal["missed_turn", "against_map"]


class IssueTally(StoredRecord):
    name: str
    kind: IssueKind
    place: StoredPassage
    evidence: Evidence
    times: int = 0
    days: tuple[int, ...] = ()  # local days since 1970
    vehicles: tuple[int, ...] = ()  # two of them, as `vehicle_keys` gives them
    seen_today: tuple[int, ...] = ()


class MapIssues:
    def __init__(self, network: RoadNetwork, alerts: AlertBook, tuning: SuspicionTuning) -> None:
        self.tallies: dict[tuple[IssueKind, Passage], IssueTally] = {}  # the one that grew longest ago comes first
        self._network = network
        self._alerts = alerts
        self._tuning = tuning
        self._unsaved: dict[str, IssueTally | None] = {}

    def note_missed(self, passage: Passage, witness: Witness, day: int, now_s: float) -> None:
        """A vehicle counts once a day. Silence does not, since a place with no signal would be listed for good."""
        if witness.sign == "fell_silent":
            return
        tally = self._tally("missed_turn", passage, day, now_s)
        (key,) = vehicle_keys([witness.vehicle_id]).tolist()
        if key not in tally.seen_today:
            tally.seen_today = (*tally.seen_today, key)[-VEHICLES_KEPT:]
            tally.evidence = tally.evidence.with_one(witness.sign)
            self._count(passage, tally, key, now_s)

    def note_forbidden(self, passage: Passage, vehicle_id: str, day: int, now_s: float) -> None:
        tally = self._tally("against_map", passage, day, now_s)
        tally.evidence = tally.evidence.with_one("got_through")
        self._count(passage, tally, vehicle_keys([vehicle_id]).item(), now_s)

    def note_through(self, passage: Passage, now_s: float) -> None:
        if tally := self.tallies.get(("missed_turn", passage)):
            tally.evidence = tally.evidence.with_one("got_through")
            if tally.evidence.got_through > tally.times:
                self.drop([tally.name], now_s)
            else:
                self._publish(passage, tally, now_s)

    def drop(self, names: Iterable[str], now_s: float) -> None:
        unwanted = set(names)
        for key in [key for key, tally in self.tallies.items() if tally.name in unwanted] if unwanted else ():
            self._unsaved[self.tallies.pop(key).name] = None
        for name in unwanted:
            self._alerts.end("missed_turn", name, now_s)

    def age(self, day: int, now_s: float) -> None:
        surplus = len(self.tallies) - MOST_TALLIES
        oldest_day = day - self._tuning.remembered_days
        tallies = enumerate(self.tallies.values())
        self.drop([tally.name for rank, tally in tallies if rank < surplus or tally.days[-1] < oldest_day], now_s)

    def features(self) -> list[dict[str, Any]]:
        """As GeoJSON."""
        features = []
        for (kind, passage), tally in self.tallies.items():
            if self._is_issue(tally):
                properties = {"kind": kind, "detail": self._detail(passage, tally), "evidence": tally.evidence}
                if kind == "missed_turn":
                    properties["incident"] = self._ban(passage, tally)
                geometry = {"type": "LineString", "coordinates": passages.line_of(self._network, passage)}
                features.append({"type": "Feature", "id": tally.name, "geometry": geometry, "properties": properties})
        return features

    def take_unsaved(self) -> Records:
        unsaved, self._unsaved = self._unsaved, {}
        return {PREFIX + name: encode(tally) if tally else None for name, tally in unsaved.items()}

    def restore(self, records: Mapping[str, bytes], open_map: Metric, now_s: float) -> None:
        """An issue is dropped if its roads are not on this map."""
        tallies = [passages.read_record(body, IssueTally) for key, body in records.items() if key.startswith(PREFIX)]
        tallies.sort(key=lambda tally: tally.days[-1])
        found = passages.from_store(open_map, [tally.place for tally in tallies]) if tallies else []
        for tally, passage in zip(tallies, found, strict=True):
            if not passage or self.tallies.setdefault((tally.kind, passage), tally) is not tally:
                self._unsaved[tally.name] = None
        self.drop(self._alerts.open["missed_turn"].keys() - {tally.name for tally in self.tallies.values()}, now_s)

    def _tally(self, kind: IssueKind, passage: Passage, day: int, now_s: float) -> IssueTally:
        tally = self.tallies.pop((kind, passage), None)
        if not tally:
            name = f"{kind.replace('_', '-')}-{passages.short_name(passage, now_s)}"
            tally = IssueTally(FORMAT_VERSION, name, kind, passages.to_store(self._network, passage), Evidence())
        self.tallies[kind, passage] = tally
        if day not in tally.days:
            tally.days, tally.seen_today = (*tally.days, day)[-self._tuning.remembered_days :], ()
            tally.evidence = msgspec.structs.replace(tally.evidence, days=len(tally.days))
        return tally

    def _count(self, passage: Passage, tally: IssueTally, vehicle: int, now_s: float) -> None:
        tally.times += 1
        tally.vehicles = tuple(sorted({*tally.vehicles, vehicle})[:LEAST_VEHICLES])
        self._publish(passage, tally, now_s)

    def _is_issue(self, tally: IssueTally) -> bool:
        if tally.times < LEAST_TIMES or len(tally.vehicles) < LEAST_VEHICLES:
            return False
        is_mostly_missed = tally.times >= MISSED_FOR_EACH_PASS * tally.evidence.got_through
        return tally.kind == "against_map" or (is_mostly_missed and len(tally.days) >= self._tuning.missed_days)

    def _publish(self, passage: Passage, tally: IssueTally, now_s: float) -> None:
        self._unsaved[tally.name] = tally
        if tally.kind == "missed_turn" and self._is_issue(tally):
            self._alerts.begin_for_place(
                "missed_turn",
                tally.name,
                passages.point_of(self._network, [passage]),
                now_s,
                detail=self._detail(passage, tally),
                evidence=tally.evidence,
                incident=self._ban(passage, tally),
            )
        else:
            self._alerts.end("missed_turn", tally.name, now_s)

    def _ban(self, passage: Passage, tally: IssueTally) -> Incident:
        return passages.incident_for(self._network, tally.name, [passage], "Missed by the fleet day after day")

    def _detail(self, passage: Passage, tally: IssueTally) -> str:
        place = passages.in_words(self._network, [passage])
        if tally.kind == "against_map":
            return f"{place} is forbidden on the map, and was driven {tally.times} times"
        driven = f"driven {tally.evidence.got_through} times" if tally.evidence.got_through else "never driven"
        return f"{place} was missed {tally.times} times on {len(tally.days)} days, and {driven}"
