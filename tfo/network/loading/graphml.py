"""Reading GraphML as OSMnx writes it. The format holds no turn restrictions."""

import ast
import math
from collections import Counter
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import networkx as nx
import numpy as np
import pyproj
import shapely
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from tfo.errors import InputError
from tfo.network.access import road_tags as meaning
from tfo.network.access.access_rules import AccessRules
from tfo.network.access.access_tags import way_facts
from tfo.network.access.profiles import Profile
from tfo.network.facts import Facts
from tfo.network.loading.archives import open_unpacked
from tfo.network.loading.raw_roads import NO_NODE, Kind, RawRoads, Road, RoadMap
from tfo.network.road_classes import ROAD_CLASSES

MAX_LENGTH_M = 1e6  # a longer edge is a placeholder, and is measured instead

_LIMIT_KEYS = ("maxheight", "maxwidth", "maxlength", "maxweight", "maxaxleload")
_CAR = AccessRules(Profile())


def read_graphml(path: Path) -> RoadMap:
    try:
        with open_unpacked(path) as file:
            next(iterparse(file, ("start",)))  # Entities can only be declared before the first element.
        with open_unpacked(path) as file:
            graph = nx.read_graphml(file, force_multigraph=True)
        return _convert(graph if graph.is_directed() else graph.to_directed())
    except DefusedXmlException as error:
        raise InputError(f"{path} declares XML entities, which are not read") from error
    except KeyError as error:
        raise InputError(f"{path} is not an OSMnx road graph: it lacks the attribute {error}") from error
    except (ParseError, nx.NetworkXError, ValueError, shapely.errors.GEOSException, RuntimeError) as error:
        raise InputError(f"{path} is not readable GraphML: {error}") from error


def _convert(graph: Any) -> RoadMap:
    roads = []
    notes = Counter[str]()
    crs = pyproj.CRS(graph.graph.get("crs", "epsg:4326"))
    to_degrees = None if crs.is_geographic else pyproj.Transformer.from_crs(crs, 4326, always_xy=True)
    numbered = all(name.removeprefix("-").isdecimal() and len(name) < 19 for name in graph)
    ids = {name: int(name) if numbered else index for index, name in enumerate(graph)}
    places = {name: (float(node["x"]), float(node["y"])) for name, node in graph.nodes(data=True)}

    for tail, head, edge in graph.edges(data=True):
        kinds = _values(edge, "highway") or ["road"]
        classes = [meaning.CLASS_INDEX[kind] for kind in kinds if kind in meaning.CLASS_INDEX]
        facts = _facts(edge, min(classes)) if classes else None
        if facts is None:
            notes["edges left out as not open to vehicles"] += 1
            continue
        shape = _shape(edge, places[tail], places[head])
        if to_degrees:
            shape = np.column_stack(to_degrees.transform(shape[:, 0], shape[:, 1]))
        if not (np.abs(shape) <= (180, 90)).all():
            raise ValueError(f"edge {tail}-{head} is not in degrees, and the graph's crs does not say so")
        defaults = ROAD_CLASSES[min(classes)]
        speed = meaning.parse_speed_kph(";".join(_values(edge, "speed_kph") or _values(edge, "maxspeed")))
        if speed is None:
            notes["edges with no speed (the road class's speed is used)"] += 1
        two_way = str(edge.get("oneway")).lower() not in ("true", "yes", "1")
        lanes = {"lanes": min(_values(edge, "lanes"), default="")}
        length = sum(map(float, _values(edge, "length")))
        kind = Kind(
            speed_kph=speed or defaults.speed_kph,
            road_class=min(classes),
            lanes=meaning.lanes_one_way(lanes, "forward", two_way=two_way, default=defaults.lanes),
            name=next(iter(_values(edge, "name")), ""),
            roundabout="roundabout" in _values(edge, "junction"),
            bridge=any(value != "no" for value in _values(edge, "bridge")),
            along_way=str(edge.get("reversed")) != "True",
            level=meaning.level({key: value for key in meaning.LEVEL_KEYS for value in _values(edge, key)}),
            aliases=meaning.aliases({key: ";".join(_values(edge, key)) for key in meaning.ALIAS_KEYS}),
            ref=";".join(_values(edge, "ref")),
            toll="yes" in _values(edge, "toll"),
            tunnel=any(value != "no" for value in _values(edge, "tunnel")),
            unpaved=any(meaning.is_unpaved({"surface": value}) for value in _values(edge, "surface")),
            facts=facts,
        )
        road = Road(
            tail=ids[tail],
            head=ids[head],
            nodes=[ids[tail], *[NO_NODE] * (len(shape) - 2), ids[head]],
            points=[(lat, lon) for lon, lat in shape.tolist()],
            ways=tuple(int(way) for way in _values(edge, "osmid") if way.isdecimal() and len(way) < 19),
            kind=kind,
            signal=graph.nodes[head].get("highway") == "traffic_signals",
            length_m=length if 0 < length < MAX_LENGTH_M else None,
        )
        roads.append(road)
    return RoadMap(RawRoads.of(roads), notes=notes)


def _facts(edge: dict[str, Any], class_index: int) -> Facts | None:
    """Of merged ways, the strictest access and the lowest limits."""
    is_service = class_index == meaning.CLASS_INDEX["service"]
    tags = {key: ";".join(values) for key in _LIMIT_KEYS if (values := _values(edge, key))}
    tags["highway"] = "service" if is_service else "unclassified"
    each = [way_facts(tags | {"access": access})[0] for access in _values(edge, "access") or [""]]
    return None if None in each else max(filter(None, each), key=_CAR.verdict)


def _values(edge: dict[str, Any], key: str) -> list[str]:
    """An attribute as a list: OSMnx writes a Python list where it merged ways that differ."""
    text = str(edge.get(key, ""))
    if text.startswith("[") and text.endswith("]"):
        try:
            return [str(value) for value in ast.literal_eval(text)]
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            return [text]
    return [text] if text and text != "nan" else []


def _shape(edge: dict[str, Any], tail: tuple[float, float], head: tuple[float, float]) -> Any:
    """The edge's (x, y) points from tail to head, whichever way round the file has them."""
    text = str(edge.get("geometry", ""))
    shape = shapely.get_coordinates(
        shapely.from_wkt(text if "collection" not in text.lower() and "(" in text else None)
    )
    if len(shape) < 2:
        return np.array([tail, head])
    if math.dist(shape[0], tail) > math.dist(shape[-1], tail):
        shape = shape[::-1].copy()
    shape[0], shape[-1] = tail, head
    return shape
