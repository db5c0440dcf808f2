"""The water and the parks that are read from a map file."""

import gzip

import pytest
import shapely

from tests.support.maps import draw
from tfo_daemon.web.console.scenery import scenery

PICTURE = """
    P       Q

    A-------B
      1   S   T
            U
"""


def shapes_of(way, tags, *, packed=False):
    town = draw(PICTURE, ways={way: {"highway": "no"} | tags})
    path = town.path.with_name("saved")
    path.write_bytes((gzip.compress if packed else bytes)(town.path.read_bytes()))
    bounds = *town.lon_lat("P", east=5, north=-300), *town.lon_lat("Q", east=-5, north=100)
    features = scenery(path, bounds)["features"]
    return town, {each["properties"]["kind"]: shapely.geometry.shape(each["geometry"]) for each in features}


@pytest.mark.parametrize(
    ("way", "tags", "kinds"),
    [
        ("STUS", {"natural": "water"}, ["water"]),
        ("STUS", {"landuse": "forest"}, ["park"]),
        ("STUS", {"landuse": "industrial"}, []),
        ("STU", {"leisure": "park"}, []),
        ("PQ", {"waterway": "river"}, ["river"]),
        ("PQ", {"waterway": "river", "tunnel": "culvert"}, []),
    ],
)
def test_what_is_drawn(way, tags, kinds):
    assert list(shapes_of(way, tags, packed=True)[1]) == kinds


@pytest.mark.parametrize(("coast", "is_sea_north"), [("QP", True), ("PQ", False)])
def test_the_sea_is_on_the_right_of_a_coastline(coast, is_sea_north):
    town, shapes = shapes_of(coast, {"natural": "coastline"})
    assert shapely.contains_xy(shapes["water"], *town.lon_lat("P", east=50, north=50)) == is_sea_north
    assert shapely.contains_xy(shapes["water"], *town.lon_lat("1")) != is_sea_north


def test_a_map_of_another_format_has_none(tmp_path):
    (path := tmp_path / "city.graphml").write_text("<graphml></graphml>")
    assert scenery(path, (0, 0, 1, 1))["features"] == []
