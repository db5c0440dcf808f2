"""A published SUMO scenario's files, and its roads as a map."""

import contextlib
import functools
import hashlib
import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError
from xml.sax import SAXException

import libsumo
import sumolib
from defusedxml.ElementTree import parse

from tfo.errors import InputError
from tfo.network.geo import METRES_PER_DEGREE, Frame
from tfo.network.graph import RoadNetwork
from tfo.network.loading.compiler import compile_network
from tfo.network.loading.raw_roads import Kind, RawRoads, Restriction, Road, RoadMap
from tfo.network.road_classes import CLASS_INDEX

FRAME = Frame(45.0, 10.0)  # Many scenarios do not say where they are, and it makes no difference.
CAR = "passenger"
DEFAULT_END_S = 3600.0
SHORT_OF_END_M = 10.0
SIDE_STREET_MPS = 9.0
_FILES = "net-file", "route-files", "additional-files"
_METRES_EAST = METRES_PER_DEGREE * math.cos(math.radians(FRAME.lat))


class SumoScenario:
    """`edges` are the roads for cars by name, and `onward` the roads that each leads to."""

    def __init__(self, config: Path) -> None:
        self.config = config
        try:
            settings = {element.tag: element.get("value") for element in parse(config).iter()}
            if not settings.get("net-file"):
                raise InputError(f"{config} is no SUMO configuration: it names no net-file")
            if not (net_file := config.parent / settings["net-file"]).is_file():
                raise InputError(f"{config} names {net_file}, which is not there")
            self.end_s = sumolib.miscutils.parseTime(settings.get("end") or "-1")
            net = sumolib.net.readNet(str(net_file))
        except (ParseError, SAXException) as error:
            raise InputError(f"the scenario {config} is not readable XML: {error}") from error
        if self.end_s <= 0:
            self.end_s = sumolib.miscutils.parseTime(settings.get("begin") or "0") + DEFAULT_END_S
        self.edges: dict[str, Any] = {edge.getID(): edge for edge in net.getEdges() if edge.allows(CAR)}
        self.onward = {
            name: sorted({each.getID() for each in edge.getAllowedOutgoing(CAR)} & self.edges.keys())
            for name, edge in self.edges.items()
        }
        self.way_of = {name: way for way, name in enumerate(self.edges, start=1)}  # on `network()`
        self._edge_between: dict[tuple[int, int], str] = {}
        named = (name.strip() for key, names in settings.items() if key.endswith(_FILES) for name in names.split(","))
        self._files = [config, *(config.parent / name for name in named)]

    @functools.cached_property
    def digest(self) -> bytes:
        """Of the configuration and the files that it names."""
        return hashlib.sha256(b"".join(file.read_bytes() for file in self._files if file.is_file())).digest()

    @contextlib.contextmanager
    def running(self, *options: str) -> Iterator[None]:
        """SUMO on this scenario, in this process."""
        try:
            libsumo.start(["sumo", "-c", str(self.config), "--no-step-log", "--no-warnings", *options])
            yield
        except (libsumo.TraCIException, libsumo.FatalTraCIError) as error:
            raise InputError(f"SUMO cannot run {self.config}: {error}") from error
        finally:
            libsumo.close()

    def network(self) -> RoadNetwork:
        """Each edge is a one-way street, and each missing connection a forbidden turn."""
        new_node = itertools.count(1)
        junctions = {
            node: next(new_node) for edge in self.edges.values() for node in (edge.getFromNode(), edge.getToNode())
        }
        way_of = self.way_of
        roads = []
        restrictions = []
        for name, edge in self.edges.items():
            tail, head = edge.getFromNode(), edge.getToNode()
            shape = _middle_lane(edge).getShape()
            nodes = [junctions[tail], *(next(new_node) for _ in shape), junctions[head]]
            self._edge_between |= dict.fromkeys(itertools.pairwise(nodes), name)
            lanes = sum(lane.allows(CAR) for lane in edge.getLanes())
            road = Road(
                tail=nodes[0],
                head=nodes[-1],
                nodes=nodes,
                points=[lat_lon(x, y) for x, y, *_ in (tail.getCoord(), *shape, head.getCoord())],
                ways=(way_of[name],),
                kind=Kind(round(3.6 * edge.getSpeed()), _road_class(edge), lanes),
                signal=has_signal(edge),
            )
            roads.append(road)
            barred = {each.getID() for each in head.getOutgoing() if each.getID() in self.edges} - {*self.onward[name]}
            restrictions += [
                Restriction(False, False, road.ways, road.head, (), (way_of[other],)) for other in sorted(barred)
            ]
        return compile_network(RoadMap(RawRoads.of(roads), restrictions))

    def destination(self, name: str) -> tuple[float, float]:
        """SUMO's trips end at the end of an edge. This is just short of it, and so surely on that edge."""
        edge = self.edges[name]
        shape = _middle_lane(edge).getShape()
        share = max(1 - SHORT_OF_END_M / edge.getLength(), 0.5)
        x, y, *_ = sumolib.geomhelper.positionAtShapeOffset(shape, share * sumolib.geomhelper.polyLength(shape))
        return lat_lon(x, y)

    def route_along(self, node_ids: list[int], here: str, goal: str) -> list[str] | None:
        """The rest of an assignment's route on `network()`, for a vehicle on `here`. None if it does not lead on."""
        passed = (self._edge_between.get(pair) for pair in itertools.pairwise(node_ids))
        route = [name for name, _ in itertools.groupby(filter(None, passed))]
        route = route[route.index(here) :] if here in route else [here, *route]
        route = route[: route.index(goal) + 1] if goal in route else [*route, goal]
        return route if all(onto in self.onward[name] for name, onto in itertools.pairwise(route)) else None


def lat_lon(x: float, y: float) -> tuple[float, float]:
    return round(FRAME.lat + y / METRES_PER_DEGREE, 7), round(FRAME.lon + x / _METRES_EAST, 7)


def has_signal(edge: Any) -> bool:
    return str(edge.getToNode().getType()).startswith("traffic_light")


def _middle_lane(edge: Any) -> Any:
    lanes = [lane for lane in edge.getLanes() if lane.allows(CAR)]
    return lanes[len(lanes) // 2]


def _road_class(edge: Any) -> int:
    """As it was imported from OpenStreetMap, or else by its look."""
    guess = (
        "residential" if edge.getSpeed() < SIDE_STREET_MPS else "secondary" if edge.getLaneNumber() > 1 else "tertiary"
    )
    return CLASS_INDEX.get(edge.getType().partition("|")[0].removeprefix("highway."), CLASS_INDEX[guess])
