"""The classes of road, with the speed and lanes assumed where the map gives none."""

from typing import NamedTuple

import numpy as np


class RoadClass(NamedTuple):
    name: str
    speed_kph: float  # where no limit is tagged
    lanes: int  # in each direction, where none are tagged


# An edge stores its index in this list: from the most important road down to the least.
ROAD_CLASSES = (
    RoadClass("motorway", 100, 2),
    RoadClass("trunk", 80, 2),
    RoadClass("primary", 55, 1),
    RoadClass("secondary", 50, 1),
    RoadClass("tertiary", 45, 1),
    RoadClass("motorway_link", 60, 1),
    RoadClass("trunk_link", 50, 1),
    RoadClass("primary_link", 45, 1),
    RoadClass("secondary_link", 40, 1),
    RoadClass("tertiary_link", 40, 1),
    RoadClass("road", 40, 1),
    RoadClass("unclassified", 40, 1),
    RoadClass("residential", 30, 1),
    RoadClass("living_street", 10, 1),
    RoadClass("service", 15, 1),  # also any track, path or the like that vehicles are let onto
    RoadClass("ferry", 15, 1),
)
CLASS_INDEX = {road_class.name: index for index, road_class in enumerate(ROAD_CLASSES)}
IS_LINK = np.array([road_class.name.endswith("_link") for road_class in ROAD_CLASSES])
IS_MOTORWAY = np.array([road_class.name.startswith("motorway") for road_class in ROAD_CLASSES])
