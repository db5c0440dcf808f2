"""Where a car may drive, against the rows of OSRM's test suite: `python -m benchmarks.osrm_rules FEATURES/car`.

A row of a table of tags asks whether a car gets through a way, in each direction. A row of a drawn map asks whether
there is a route, and whether it takes the ways that the row names.
"""

import itertools
import logging
import re
import sys
import tempfile
import textwrap
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, ElementTree, SubElement

import numpy as np

from tfo import InputError, load_map
from tfo.network.geo import Frame, haversine_m
from tfo.network.spatial.nearest import locate
from tfo.routing.geometry.outlines import Outliner
from tfo.routing.profile_map import ProfileMap

FRAME = Frame(10.38, -9.3)  # in Guinea, as their timed rules are: its clocks show UTC
SQUARE_M = 400  # so that no route ends on the next street
RULES = ("restrictions", "destination", "ferry", "shuttle_train", "bridge", "oneway", "hov", "link", "barrier")
BY_PERMISSION = re.compile(r"\b(private|destination|delivery|customers|permit|residents)\b|hov[\w:]*=designated")

Row = dict[str, str]


class Scenario(NamedTuple):
    title: str
    text: str

    def table(self, heading: str) -> Iterator[list[Row]]:
        for block in re.findall(rf"{heading}[^\n]*\n((?:\s*[|#][^\n]*\n)+)", self.text):
            lines = [line.strip() for line in block.splitlines() if line.strip().startswith("|")]
            head, *rows = ([c.strip().replace("\\|", "|") for c in re.split(r"(?<!\\)\|", x)[1:-1]] for x in lines)
            yield [dict(zip(head, row, strict=True)) for row in rows]

    def rows(self, heading: str) -> list[Row]:
        return list(itertools.chain(*self.table(heading)))


class Town:
    """Nodes are letters, and digits are other spots."""

    def __init__(self, spots: dict[str, tuple[float, float]], nodes: list[Row], ways: list[Row], rules: list[Row]):
        self.spots = {name: FRAME.to_lat_lon(x * SQUARE_M, -y * SQUARE_M) for name, (x, y) in spots.items()}
        osm = Element("osm", version="0.6")
        for name, (lat, lon) in self.spots.items():
            node = SubElement(osm, "node", id=str(ord(name)), lat=f"{lat:.7f}", lon=f"{lon:.7f}")
            _tag(node, next((row for row in nodes if row["node"] == name), {}))
        way_ids = {row["nodes"]: str(number) for number, row in enumerate(ways, 1)}
        self.names = defaultdict[frozenset[str], set[str]](set)
        for number, row in enumerate(ways, 1):
            way = SubElement(osm, "way", id=str(number))
            way.extend(Element("nd", ref=str(ord(name))) for name in row["nodes"])
            _tag(way, {"highway": "primary"} | row)
            for pair in itertools.pairwise(row["nodes"]):
                self.names[frozenset(pair)].add(row.get("name") or row["nodes"])
        for number, row in enumerate(rules, 1):
            relation = SubElement(osm, "relation", id=str(number))
            for (kind, _, role), cell in ((key.partition(":"), cell) for key, cell in row.items()):
                for name in cell.split(",") if kind in ("way", "node") and cell else ():
                    ref = str(ord(name)) if kind == "node" else way_ids.get(name) or way_ids[name[::-1]]
                    SubElement(relation, "member", type=kind, ref=ref, role=role)
            _tag(relation, row)
        with tempfile.TemporaryDirectory() as folder:
            ElementTree(osm).write(path := Path(folder, "town.osm"))
            self.roads = ProfileMap(load_map(path, cache_dir=folder))

    def route(self, origin: str, destination: str, time_s: float) -> str | None:
        """The nodes that it passes, if it gets from the one spot to the other."""
        ends = (
            self.roads.snap_starts(*self.spots[origin], 500)[0],
            self.roads.snap_stops(*self.spots[destination], 500)[0],
        )
        # A digit may lie beside its road.
        start, end = (
            np.ravel(locate(self.roads.network, place).lat_lon) if name.isdigit() else self.spots[name]
            for name, place in zip((origin, destination), ends, strict=True)
        )
        found = self.roads.navigator(time_s).navigate(*ends, True, time_s)
        (outline,) = Outliner(self.roads.network).outlines(found.routes)
        if not outline or haversine_m(*outline.coordinates[0][::-1], *start) > 50:
            return None
        return "".join(map(chr, outline.node_ids)) if haversine_m(*outline.coordinates[-1][::-1], *end) < 50 else None


def _tag(element: Element, tags: Row) -> None:
    for key, value in tags.items():
        if value not in ("", "(nil)") and not re.match("#|nodes?$|way:|node:", key):
            SubElement(element, "tag", k=key, v=value)


def judge_tags(row: Row) -> str:
    """The way is b-c-d, and node tags are on c. The roads at its ends are long, so that neither is a dead end."""
    expected = {side: row.get("bothw", row.get(side)) for side in ("forw", "backw")}
    tags = {key: value for key, value in row.items() if not re.match("node/|forw$|backw$|bothw|.*_rate", key)}
    node = {key.removeprefix("node/"): value for key, value in row.items() if key.startswith("node/")}
    spots = {name: (x, 0) for x, name in enumerate("abcde")}
    town = Town(spots, [node | {"node": "c"}], [{"nodes": "ab"}, tags | {"nodes": "bcd"}, {"nodes": "de"}], [])
    passes = {"forw": town.route("a", "e", 0), "backw": town.route("e", "a", 0)}
    wrong = {
        bool(passes[side]) for side, cell in expected.items() if cell is not None and bool(cell) != bool(passes[side])
    }
    if wrong == {False} and BY_PERMISSION.search(" ".join(f"{key}={value}" for key, value in row.items())):
        return "needs permission"
    return "drives where it must not" if True in wrong else "has no route" if wrong else "agrees"


def judge_routes(scenario: Scenario) -> Iterator[tuple[str, Row]]:
    picture = re.search(r'node map\s*"""\n(.*?)"""', scenario.text, re.DOTALL)
    rows = [row for row in scenario.rows("When I route") if {"from", "to", "route"} <= row.keys()]
    if not picture or not rows or re.search("profile file|query options|speed file", scenario.text):
        return
    lines = textwrap.dedent(picture[1]).splitlines()
    spots = {mark: (x / 2, y) for y, line in enumerate(lines) for x, mark in enumerate(line) if mark.isalnum()}
    town = Town(spots, *(scenario.rows(f"the {what}") for what in ("nodes", "ways", "relations")))
    now = re.search(r"from-now=(\d+)", scenario.text)
    for row in rows:
        path = town.route(row["from"], row["to"], float(now[1]) if now else 0)
        steps = itertools.pairwise(row["from"] + (path or "") + row["to"])
        taken = {name for step in steps for name in town.names[frozenset(step)]}
        named = row["route"].split(",")
        if path is None or not row["route"]:
            verdict = "has no route" if row["route"] else "agrees" if path is None else "drives where it must not"
        else:
            verdict = "agrees" if set(named) - {named[0], named[-1]} <= taken else "takes other ways"
        yield verdict, {key: row[key] for key in ("from", "to", "route")} | {"ours": path or ""}


def main(folder: Path) -> None:
    logging.disable(logging.WARNING)
    counts = Counter[tuple[str, str]]()
    for path in sorted(folder.glob("*.feature")):
        background, *texts = re.split(r"\n\s*Scenario: ", path.read_text())
        for text in texts if "profile file" not in background else ():
            scenario = Scenario(text.partition("\n")[0], text + "\n")
            tables = [] if "profile file" in text else scenario.rows("routability should be")
            results = [("tags", judge_tags(row), row) for row in tables if {"forw", "backw", "bothw"} & row.keys()]
            try:
                results += [("maps", *each) for each in judge_routes(scenario) if path.stem.endswith(RULES)]
            except InputError as error:
                results.append(("maps", "has no route", {"error": str(error)}))
            for kind, verdict, row in results:
                counts[kind, verdict] += 1
                if verdict != "agrees":
                    print(f"{verdict}: {path.stem}, {scenario.title}: { {k: v for k, v in row.items() if v} }")
    for (kind, verdict), count in sorted(counts.items()):
        print(f"{kind}: {verdict}: {count}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
