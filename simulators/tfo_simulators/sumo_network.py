"""The map as a SUMO network. Edge `e` keeps its number and its length; netconvert adds right of way and signals."""

import hashlib
import os
import subprocess
import tempfile
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from tfo.errors import InputError
from tfo.network.graph import RoadNetwork
from tfo.network.road_classes import ROAD_CLASSES

# The map's large junctions are several nodes a few metres apart. With lanes inside them they lock up at any load.
OPTIONS = ("--no-internal-links", "--tls.join", "--tls.default-type=actuated", "--no-warnings")


def sumo_program(name: str) -> Path:
    """Call this before importing libsumo, which would otherwise print a warning about pyarrow amid the results."""
    os.environ.setdefault("LIBSUMO_AS_TRACI", "quiet")
    try:
        import sumo
    except ImportError as error:
        raise InputError("SUMO is not installed: pip install 'tfo[sumo]', or use --engine builtin") from error
    return Path(sumo.SUMO_HOME, "bin", name)


def sumo_network(network: RoadNetwork, folder: Path, *, left_hand: bool = False) -> Path:
    """The network's file in `folder`, built if it is not there."""
    netconvert = sumo_program("netconvert")
    options = [*OPTIONS, f"--lefthand={left_hand}"]
    parts = {"node": _nodes(network), "edge": _edges(network), "connection": _connections(network)}
    texts = {kind: tostring(element) for kind, element in parts.items()}
    digest = hashlib.sha256(b"".join([*texts.values(), repr(options).encode()])).hexdigest()[:32]
    path = folder / f"{digest}.net.xml"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            for kind, text in texts.items():
                Path(scratch, f"{kind}.xml").write_bytes(text)
            command = [str(netconvert), *(f"--{kind}-files={kind}.xml" for kind in texts), *options, "-o", "net.xml"]
            done = subprocess.run(command, cwd=scratch, capture_output=True, text=True)
            if done.returncode:
                raise InputError(f"netconvert could not build this map: {done.stderr.strip()[:300]}")
            Path(scratch, "net.xml").replace(path)
    return path


def sumo_edges(network: RoadNetwork, path: list[int]) -> list[str]:
    """The SUMO edges of a path. SUMO takes no road that ends where it begins, so such a loop ends in a stub."""
    tail, head = network.edges.tail, network.edges.head
    return [str(part) for edge in path for part in ((edge, _stub(edge)) if tail[edge] == head[edge] else (edge,))]


def _stub(edge: int) -> int:
    return -1 - edge


def _nodes(network: RoadNetwork) -> Element:
    edges = network.edges
    shapes = network.shapes
    root = Element("nodes")
    points = np.concatenate([shapes.first[:-1], shapes.first[1:] - 1])
    point_of = dict(zip(np.concatenate([edges.tail, edges.head]).tolist(), points.tolist(), strict=True))
    signals = set(edges.head[edges.signal].tolist())
    for node, point in point_of.items():
        kind = "traffic_light" if node in signals else "priority"
        SubElement(root, "node", id=f"n{node}", x=f"{shapes.x[point]:.2f}", y=f"{shapes.y[point]:.2f}", type=kind)
    for edge in np.flatnonzero(edges.tail == edges.head).tolist():
        point = shapes.first[edge + 1] - 2
        SubElement(root, "node", id=f"loop{edge}", x=f"{shapes.x[point]:.2f}", y=f"{shapes.y[point]:.2f}")
    return root


def _edges(network: RoadNetwork) -> Element:
    edges = network.edges
    shapes = network.shapes
    root = Element("edges")
    for edge in range(network.edge_count):
        points = [f"{shapes.x[p]:.2f},{shapes.y[p]:.2f}" for p in range(shapes.first[edge], shapes.first[edge + 1])]
        attributes = {
            "id": edge,
            "from": f"n{edges.tail[edge]}",
            "to": f"n{edges.head[edge]}",
            "numLanes": edges.lanes[edge],
            "speed": f"{edges.speed_mps[edge]:.2f}",
            "length": f"{edges.length_m[edge]:.2f}",
            "priority": len(ROAD_CLASSES) - (-1 if edges.roundabout[edge] else edges.road_class[edge]),
            "spreadType": "right" if edges.twin[edge] >= 0 else "center",
            "shape": " ".join(points),
        }
        parts = [attributes]
        if edges.tail[edge] == edges.head[edge]:
            stub = {"id": _stub(edge), "from": f"loop{edge}", "length": 0.1, "shape": " ".join(points[-2:])}
            parts = [attributes | {"to": f"loop{edge}", "shape": " ".join(points[:-1])}, attributes | stub]
        for part in parts:
            SubElement(root, "edge", {name: str(value) for name, value in part.items()})
    return root


def _connections(network: RoadNetwork) -> Element:
    """The legal turns, and no others. SUMO knows no restriction that runs via a way."""
    turns = network.turns
    root = Element("connections")
    for edge in range(network.edge_count):
        onward = turns.link_edge[turns.to[turns.first[edge] : turns.first[edge + 1]]].tolist()
        names = sumo_edges(network, [edge])
        if len(names) > 1:
            SubElement(root, "connection", {"from": names[0], "to": names[1]})
        for attributes in [{"to": str(onto)} for onto in onward] or [{}]:
            SubElement(root, "connection", {"from": names[-1], **attributes})
    return root
