"""Checks routes against the raw OpenStreetMap file. It shares no code with the loader, and works on node ids alone."""

import cmath
import itertools
import math
import re
from collections import defaultdict
from datetime import datetime

import networkx as nx
import osmium
import shapely
import shapely.geometry

from tests.support.signs import STREETS, Driver

NOON = datetime(2027, 3, 3, 12)
RULED_BY_TIME = re.compile("(?!parking|maxspeed|bicycle|foot).*:conditional|opening_hours$")
NO_RULE = re.compile("name|ref|wiki|source|note|parking|sidewalk|cycleway|^lit|^lanes|^turn|^destination")
DRIVABLE = ("public", "service", "ends")


class Law:
    def __init__(self, path):
        self.ways, self.nodes, self.points, relations = {}, {}, {}, []
        lines, bare = [], {}  # ferries' relations, and the ways with no tags that may be their members
        for item in osmium.FileProcessor(str(path)):
            if item.is_node():
                self.points[item.id] = item.lon, item.lat
                if len(item.tags):
                    self.nodes[item.id] = dict(item.tags)
            elif item.is_way() and ("highway" in item.tags or item.tags.get("route") == "ferry"):
                self.ways[item.id] = [node.ref for node in item.nodes], dict(item.tags)
            elif item.is_relation() and item.tags.get("type") == "restriction":
                relations.append((item.id, dict(item.tags), [(m.role, m.type, m.ref) for m in item.members]))
            elif item.is_relation() and item.tags.get("route") == "ferry":
                lines.append((dict(item.tags), [member.ref for member in item.members if member.type == "w"]))
            elif item.is_way() and not len(item.tags):
                bare[item.id] = [node.ref for node in item.nodes], {}
        for way in {way for _, ways in lines for way in ways}:
            nodes, own = self.ways.get(way) or bare.get(way, (None, None))
            if nodes and "highway" not in own:
                tags, *others = (tags for tags, ways in lines if way in ways)
                self.ways[way] = nodes, ({"route": "ferry"} if others else tags) | own
        self.steps = defaultdict(list)  # for two nodes in a row: the ways that join them, and in which direction
        for way, (nodes, _) in self.ways.items():
            for a, b in itertools.pairwise(nodes):
                self.steps[a, b].append((way, "forward"))
                self.steps[b, a].append((way, "backward"))
        self.beside = defaultdict(list)
        for a, b in self.steps:
            self.beside[a].append(b)
        self.timed = {way for way, (_, tags) in self.ways.items() if any(map(RULED_BY_TIME.match, tags))}
        self.rules_of = {
            way: frozenset(tag for tag in tags.items() if not NO_RULE.search(tag[0]))
            for way, (_, tags) in self.ways.items()
        }
        self.timed_nodes = {node for node, tags in self.nodes.items() if any(map(RULED_BY_TIME.match, tags))}
        self.rules = defaultdict(list)
        for relation in relations:
            self._add_rule(*relation)

    def _add_rule(self, name, tags, members):
        """A rule is the nodes up to the last junction, and the nodes after it that it names."""
        sources, vias, targets = (
            [self.ways.get(ref, ([],))[0] if t == "w" else [ref] for r, t, ref in members if r == role]
            for role in ("from", "via", "to")
        )
        for order, signs in itertools.product((1, -1), itertools.product((1, -1), repeat=min(len(vias), 8))):
            parts = [via[::sign] for via, sign in zip(vias[::order], signs, strict=False)]
            if not parts or not all(parts) or any(a[-1] != b[0] for a, b in itertools.pairwise(parts)):
                continue
            middle = [parts[0][0], *(node for part in parts for node in part[1:])]
            for source, target in itertools.product(sources, targets):
                for before in _beside(source, middle[0]):
                    exits = _beside(target, middle[-1])
                    if source == target and len(middle) == 1:
                        is_u_turn = any("u_turn" in value for value in tags.values())
                        exits = {node for node in exits if (node == before) == is_u_turn}
                    if exits:
                        self.rules[before, middle[0]].append((name, tags, middle, exits))


class Patrol:
    """The law as it binds one profile."""

    def __init__(self, law, profile=None, country=""):
        self.law, self.driver = law, Driver(profile or {}, country, next(iter(law.points.values()))[::-1])
        self._kinds, self._ways, self._nodes = {}, {}, {}
        self._listed = set(self.driver.profile.get("allowed_way_ids", ()))
        self.area = shapely.geometry.shape(area).buffer(1e-6) if (area := self.driver.profile.get("area")) else None
        self.outside = set()
        if self.area:
            shapely.prepare(self.area)
            is_outside = ~shapely.contains_xy(self.area, list(law.points.values()))
            self.outside = set(itertools.compress(law.points, is_outside))
        roads = nx.DiGraph(
            step
            for step in law.steps
            if self.kind(step, NOON) == "public" and not self._at_node(step[1], NOON) and step[1] not in self.outside
        )
        # A public road that only a private one leads to is no through road.
        self.city = max(nx.strongly_connected_components(roads), key=len, default=set())

    def kind(self, step, clock):
        if step in self._kinds:
            return self._kinds[step]
        ways = self.law.steps.get(step, ())
        kinds = [self._on_way(way, side, clock) for way, side in ways]
        kind = next((each for each in DRIVABLE if each in kinds), kinds[0] if kinds else "no road")
        if not any(way in self.law.timed for way, _ in ways):
            self._kinds[step] = kind
        return kind

    def _on_way(self, way, side, clock):
        """Ways with the same rules are judged once, or once a minute."""
        is_listed = way in self._listed
        key = self.law.rules_of[way], side, is_listed, way in self.law.timed and clock.replace(second=0)
        if key not in self._ways:
            self._ways[key] = self.driver.on_way(way, self.law.ways[way][1], side, clock)
        return self._ways[key]

    def faults(self, nodes, clocks=None):
        """What is illegal about passing these nodes in this order, at these local times.

        The route begins after the first node and ends before the last. It may leave a road that is shut at its start.
        """
        clocks = clocks or [NOON] * len(nodes)
        steps = list(itertools.pairwise(nodes))
        kinds = [self.kind(step, clock) for step, clock in zip(steps, clocks, strict=False)]
        through = [n for n, step in enumerate(steps) if kinds[n] == "public" and self.city.issuperset(step)]
        found = set()
        is_leaving = True
        for index, (step, kind) in enumerate(zip(steps, kinds, strict=True)):
            is_leaving &= kind not in DRIVABLE and any(way in self.law.timed for way, _ in self.law.steps.get(step, ()))
            if kind not in DRIVABLE and not is_leaving:
                found.add(f"{kind} at {step}")
            if kind == "ends" and through and through[0] < index < through[-1]:
                found.add(f"short cut at {step}")
            if index and step[0] in self.outside:
                found.add(f"outside the area at {step[0]}")
            if index and step[::-1] == steps[index - 1]:
                found |= {f"U-turn at {step[0]}"} if "u_turn" in self.driver.profile.get("avoid", ()) else set()
            elif index and (fault := self._at_node(step[0], clocks[index])):
                is_way_out = fault == "gate" and (not through or index <= through[0])
                found |= set() if is_way_out else {f"{fault} at {step[0]}"}
            if "u_turn" in self.driver.profile.get("avoid", ()) and self._turns_through_median(steps[index:]):
                found.add(f"U-turn at {step[1]}")
            if step in self.law.rules:
                found.update(self._turn_faults(step, nodes[index + 1 :], clocks[index + 1]))
        return sorted(found)

    def _turns_through_median(self, steps):
        """Whether a route leaves a named one-way street at a junction, and is soon on it again the other way."""
        first = self._carriageway(steps[0])
        if not first or len(steps) < 3 or self._road(steps[1]).get("name") == first:
            return False
        if sum(self.kind((steps[0][1], node), NOON) in DRIVABLE for node in self.law.beside[steps[0][1]]) < 2:
            return False
        driven_m = 0.0
        for between, step in itertools.pairwise(steps[1:]):
            driven_m += abs(self._metres(between))
            if driven_m > 40 or "junction" in self._road(between):
                return False
            if self._carriageway(step) == first:
                return abs(cmath.phase(self._metres(step) / self._metres(steps[0]))) > math.radians(155)
        return False

    def _road(self, step):
        return self.law.ways[self.law.steps[step][0][0]][1] if step in self.law.steps else {}

    def _carriageway(self, step):
        tags = self._road(step)
        is_street = tags.get("highway") in STREETS - {"motorway"} and "junction" not in tags
        has_contraflow = any(key.startswith("oneway:") and "bicycle" not in key for key in tags)
        return is_street and tags.get("oneway") == "yes" and not has_contraflow and tags.get("name")

    def _metres(self, step):
        """East and north, as a complex number."""
        (lon, lat), (to_lon, to_lat) = (self.law.points[node] for node in step)
        return 111_200 * complex((to_lon - lon) * math.cos(math.radians(lat)), to_lat - lat) or 1e-6

    def _at_node(self, node, clock):
        if node not in self.law.nodes:
            return None
        key = (node, clock.replace(second=0)) if node in self.law.timed_nodes else node
        if key not in self._nodes:
            self._nodes[key] = self.driver.at_node(self.law.nodes[node], clock)
        return self._nodes[key]

    def _turn_faults(self, step, nodes, clock):
        for name, tags, middle, exits in self.law.rules[step]:
            kind = self.driver.value(tags, "restriction", "", clock) or ""
            is_excepted = set(self.driver.modes) & set(re.split("[;, ]", tags.get("except", "")))
            ahead = nodes[: len(middle) + 1]
            if kind.startswith(("no_", "only_")) and not is_excepted and len(ahead) > len(middle):
                if (ahead[:-1] == middle and ahead[-1] in exits) != kind.startswith("only_"):
                    yield f"forbidden turn {name}"


def _beside(way, node):
    return {b for pair in itertools.pairwise(way) for a, b in (pair, pair[::-1]) if a == node}
