"""Maps drawn in ASCII, and read through the real OpenStreetMap loader."""

import itertools
import tempfile
import textwrap
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement

import numpy as np

from tfo.network.geo import Frame
from tfo.network.graph import Places
from tfo.network.loading.maps import load_map
from tfo.network.spatial.spans import Spans
from tfo.routing.closures.navigator import Navigator
from tfo.routing.geometry.outlines import Outliner
from tfo.routing.metric import Metric

FRAME = Frame(48.0, 17.0)
ROAD = {"highway": "residential", "maxspeed": "36"}  # 10 m/s


def draw(picture, *, ways=None, nodes=None, restrictions=(), relations=(), metres=25):
    """A town from a picture. Letters are nodes, joined by `-` and `|`; a character is `metres` wide and tall.

    A digit marks a spot, on a road or off it, and is no node. `ways` gives tags by the letters that a way
    passes, {"ABC": {"oneway": "yes"}}, and may add ways that are not drawn. `restrictions` are
    (kind, from way, via node or list of ways, to way), with further tags as an optional fifth item.
    `relations` are (ways, tags).
    """
    rows = textwrap.dedent(picture).strip("\n").splitlines()
    grid = {(x, y): mark for y, row in enumerate(rows) for x, mark in enumerate(row)}
    spots = {mark: (x * metres, -y * metres) for (x, y), mark in grid.items() if mark.isalnum()}
    tagged = dict(ways or {})
    covered = {frozenset(pair) for way in tagged for pair in itertools.pairwise(way)}
    for (x, y), mark in grid.items():
        for dx, dy, stroke in ((1, 0, "-"), (0, 1, "|")) if mark.isalpha() else ():
            ahead = (grid.get((x + dx * n, y + dy * n), " ") for n in itertools.count(1))
            end = next(m for m in ahead if m not in (stroke, "+") and not m.isdigit())
            if end.isalpha() and frozenset(mark + end) not in covered:
                tagged[mark + end] = {}
    return Town(spots, tagged, nodes or {}, restrictions, relations)


class Town:
    def __init__(self, spots, ways, nodes, restrictions, relations=()):
        self.spots, self.way_ids = spots, {way: number for number, way in enumerate(ways, start=1)}
        self._folder = tempfile.TemporaryDirectory()
        self.path = Path(self._folder.name, "town.osm")
        osm = Element("osm", version="0.6")
        for name in sorted(filter(str.isalpha, spots)):
            lat, lon = self.at(name)
            _tag(SubElement(osm, "node", id=str(ord(name)), lat=f"{lat:.7f}", lon=f"{lon:.7f}"), nodes.get(name, {}))
        for way, tags in ways.items():
            element = SubElement(osm, "way", id=str(self.way_ids[way]))
            for name in way:
                SubElement(element, "nd", ref=str(ord(name)))
            _tag(element, ROAD | {"name": way} | tags)
        for number, (kind, source, via, target, *tags) in enumerate(restrictions, start=1):
            relation = SubElement(osm, "relation", id=str(number))
            vias = [("node", ord(via))] if isinstance(via, str) else [("way", self.way_id(way)) for way in via]
            members = [("from", "way", self.way_id(source)), *(("via", *v) for v in vias)]
            for role, member_type, ref in [*members, ("to", "way", self.way_id(target))]:
                SubElement(relation, "member", type=member_type, ref=str(ref), role=role)
            _tag(relation, {"type": "restriction", "restriction": kind} | (tags[0] if tags else {}))
        for number, (members, tags) in enumerate(relations, start=1000):
            relation = SubElement(osm, "relation", id=str(number))
            relation.extend(Element("member", type="way", ref=str(self.way_id(way)), role="") for way in members)
            _tag(relation, tags)
        ElementTree(osm).write(self.path)
        self.network = load_map(self.path, cache_dir=self._folder.name)

    def way_id(self, way):
        return self.way_ids.get(way) or self.way_ids[way[::-1]]

    def at(self, spot, east=0.0, north=0.0):
        """(lat, lon) of a letter or digit, moved by some metres."""
        x, y = self.spots[spot]
        return tuple(round(float(degrees), 7) for degrees in FRAME.to_lat_lon(x + east, y + north))

    def lon_lat(self, spot, east=0.0, north=0.0):
        return list(self.at(spot, east, north)[::-1])

    def edge(self, name):
        """The directed edge that passes these two nodes in this order."""
        shapes = self.network.shapes
        for edge in range(self.network.edge_count):
            if name in self.letters(shapes.node_id[shapes.first[edge] : shapes.first[edge + 1]].tolist()):
                return edge
        raise KeyError(name)

    def letters(self, node_ids):
        return "".join(map(chr, node_ids))

    def route(self, origin, destination, closed=()):
        """The nodes between the middles of two edges, such as "AB" and "EF", or None if there is no way."""
        network, open_map = self.network, Metric(self.network)
        edges = np.array([self.edge(name) for way in closed for name in (way, way[::-1])], np.int32)
        metric = open_map.changed(closed=Spans.whole(network, edges))
        ends = [np.array([self.edge(name)], np.int32) for name in (origin, destination)]
        found = Navigator(metric, open_map).navigate(*(Places(e, network.edges.length_m[e] / 2) for e in ends))
        (outline,) = Outliner(network).outlines(found.routes)
        return outline and self.letters(outline.node_ids)


def _tag(element, tags):
    for key, value in tags.items():
        if value is not None:
            SubElement(element, "tag", k=key, v=value)
