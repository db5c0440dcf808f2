"""Checks routes against the raw OpenStreetMap file. It shares no code with the loader, and works on node ids alone."""

import itertools
from collections import defaultdict

import osmium

NOT_FOR_CARS = {"footway", "path", "cycleway", "pedestrian", "steps", "bridleway", "construction", "proposed", "busway"}
REFUSALS = {"no", "private", "agricultural", "forestry", "delivery", "customers", "emergency", "psv", "bus", "permit"}
SOLID = {"bollard", "block", "cycle_barrier", "jersey_barrier", "kissing_gate", "stile", "turnstile", "bus_trap"}


def _access(tags):
    return next((tags[key] for key in ("motorcar", "motor_vehicle", "vehicle", "access") if key in tags), None)


class Law:
    def __init__(self, path):
        self.ways, self.barriers, relations = {}, set(), []
        for item in osmium.FileProcessor(str(path)).with_filter(osmium.filter.KeyFilter("highway", "barrier", "type")):
            tags = dict(item.tags)
            if item.is_node() and "barrier" in tags:
                if _access(tags) in REFUSALS or (tags["barrier"] in SOLID and _access(tags) is None):
                    self.barriers.add(item.id)
            elif item.is_way() and "highway" in tags:
                self.ways[item.id] = [node.ref for node in item.nodes], tags
            elif item.is_relation() and tags.get("type") == "restriction":
                relations.append((item.id, tags, [(m.role, m.type, m.ref) for m in item.members]))
        self.steps = {}  # for two nodes in a row: what is wrong with driving so
        for nodes, tags in self.ways.values():
            for step, against in ((1, ("-1",)), (-1, ("yes", "true", "1"))):
                fault = self._fault(tags, against)
                for a, b in itertools.pairwise(nodes[::step]):
                    self.steps[a, b] = self.steps.get((a, b), fault) and fault
        self.rules = defaultdict(list)
        for relation in relations:
            self._add_rule(*relation)

    @staticmethod
    def _fault(tags, against):
        if tags["highway"] in NOT_FOR_CARS or _access(tags) in REFUSALS:
            return "barred road"
        implied = tags.get("junction") == "roundabout" or tags["highway"] == "motorway"
        return "wrong way" if tags.get("oneway", "yes" if implied else "no") in against else None

    def _add_rule(self, name, tags, members):
        """A rule is the nodes up to the last junction, and the nodes after it that it names."""
        kind = tags.get("restriction:motorcar") or tags.get("restriction", "")
        if not kind.startswith(("no_", "only_")) or {"motorcar", "motor_vehicle"} & {
            *tags.get("except", "").split(";")
        }:
            return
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
                        exits = {node for node in exits if (node == before) == kind.endswith("u_turn")}
                    if exits:
                        self.rules[before, middle[0]].append((name, kind.startswith("only_"), middle, exits))

    def faults(self, nodes):
        """What is illegal about passing these nodes in this order."""
        passed = zip(nodes, nodes[1:], nodes[2:], strict=False)
        found = {f"barrier at {b}" for a, b, c in passed if b in self.barriers and a != c}  # It may turn round there.
        for index, step in enumerate(itertools.pairwise(nodes), start=1):
            if fault := self.steps.get(step, "no road"):
                found.add(f"{fault} at {step}")
            for name, only, middle, exits in self.rules.get(step, ()):
                if len(ahead := nodes[index : index + len(middle) + 1]) > len(middle):
                    if (ahead[:-1] == middle and ahead[-1] in exits) != only:
                        found.add(f"forbidden turn {name}")
        return sorted(found)


def _beside(way, node):
    return {b for pair in itertools.pairwise(way) for a, b in (pair, pair[::-1]) if a == node}
