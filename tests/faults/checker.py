"""Judges what a fleet saw against the guarantees. It knows only the documented messages, and none of TFO's code."""

import itertools
import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import datetime

TAKEOVER_S = 30.0


@dataclass
class Closure:
    """Of the road between two neighbouring nodes. It binds from `acknowledged_s` until its clearing is first sent."""

    region: str
    nodes: frozenset | None  # None: of every road
    acknowledged_s: float = math.inf
    lifted_s: float = math.inf
    cleared: bool = False  # its clearing was acknowledged


class Checker:
    def __init__(self):
        self.violations, self.closures, self.routes_seen = [], {}, 0
        self._versions = {}  # by vehicle and version: when it was issued, what it said, and its region
        self.alerts, self.legs = defaultdict(dict), defaultdict(set)  # by region: all that have been listed
        self._last = {}  # the version last delivered, by channel and vehicle

    def delivered(self, channel, region, assignment):
        """An assignment has arrived. A channel is a way that promises to keep the order."""
        vehicle, version = assignment["vehicle_id"], assignment["version"]
        if version < (last := self._last.get((channel, vehicle), 0)):
            self.violations.append(f"version went backwards: {vehicle} got {version} after {last} on {channel}")
        self._last[channel, vehicle] = version
        said = (assignment["status"], tuple(assignment["osm_node_ids"]), hash(repr(assignment["geometry"])))
        issued_s = datetime.fromisoformat(assignment["issued_at"]).timestamp()
        self.routes_seen += (vehicle, version) not in self._versions
        if self._versions.setdefault((vehicle, version), (issued_s, said, region))[1] != said:
            self.violations.append(f"version reused: {vehicle} has two routes as {version}")

    def listed(self, region, incident_ids):
        """The daemon has listed its incidents."""
        for name, closure in self.closures.items():
            if closure.region != region:
                continue
            if closure.acknowledged_s < math.inf == closure.lifted_s and name not in incident_ids:
                self.violations.append(f"acknowledged incident lost: {name}")
            if closure.cleared and name in incident_ids:
                self.violations.append(f"acknowledged clearing lost: {name}")

    def alerted(self, region, alerts):
        """The daemon has listed its open and ended alerts."""
        listed = {alert["alert_id"]: alert for alert in alerts}
        for name, before in self.alerts[region].items():
            if name not in listed:
                self.violations.append(f"alert lost: {before}")
            elif any(before[key] not in (None, listed[name][key]) for key in ("ended_at", "acknowledged_by")):
                self.violations.append(f"alert went backwards: {before} became {listed[name]}")
        self.alerts[region] = listed
        opened = Counter((alert["vehicle_id"], alert["kind"]) for alert in alerts if not alert["ended_at"])
        self.violations += [f"alert open twice: {key}" for key, count in opened.items() if count > 1]

    def recorded(self, region, legs, reached):
        """The daemon has listed its leg records. `reached` has each vehicle and trip that came to its stop."""
        listed = Counter((leg["vehicle_id"], leg["trip_id"]) for leg in legs)
        self.violations += [f"leg record lost: {key}" for key in self.legs[region] - listed.keys()]
        self.violations += [f"leg recorded twice: {key}" for key, count in listed.items() if count > 1]
        self.violations += [f"leg recorded unseen: {key}" for key in listed.keys() - reached]
        self.legs[region] = set(listed)

    def holding(self, region, vehicle, destination, assignment, nodes_ahead):
        """At rest after a round, a live vehicle has this destination, holds this, and has these nodes still to pass."""
        if not assignment or assignment["destination"] != destination or assignment["status"] not in ("ok", "arrived"):
            self.violations.append(f"no route: {vehicle} is bound for {destination} and holds {assignment}")
        for name in _crossed(self._by_road(standing=True), region, nodes_ahead, math.inf):
            self.violations.append(f"route held through a closure: {vehicle} through {name}")

    def recovered(self, fault, seconds):
        if seconds > TAKEOVER_S:
            self.violations.append(f"slow takeover: {seconds:.1f} s after {fault}")

    def verdict(self):
        """All violations, with those that only the whole history shows."""
        found, newest, by_road = list(self.violations), {}, self._by_road()
        for (vehicle, version), (issued_s, (_, nodes, _), region) in sorted(self._versions.items()):
            for name in _crossed(by_road, region, nodes, issued_s):
                found.append(f"route issued through a closure: {vehicle} version {version} through {name}")
            if issued_s < newest.get(vehicle, 0):
                found.append(f"version went backwards: {vehicle} version {version} was issued before a lower one")
            newest[vehicle] = issued_s
        return found

    def _by_road(self, *, standing=False):
        by_road = defaultdict(list)
        for name, closure in self.closures.items():
            if not standing or closure.lifted_s == math.inf:
                by_road[closure.region, closure.nodes].append((name, closure))
        return by_road


def _crossed(by_road, region, nodes, at_s):
    slack_s = 0.001  # times are rounded to milliseconds
    return [
        name
        for pair in itertools.pairwise(nodes)
        for road in (frozenset(pair), None)
        for name, closure in by_road.get((region, road), ())
        if closure.acknowledged_s + slack_s < at_s
        and (at_s + slack_s < closure.lifted_s or closure.lifted_s == math.inf)
    ]
