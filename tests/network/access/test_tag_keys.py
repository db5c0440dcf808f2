"""The tags that a map has and that are not read."""

import json

from click.testing import CliRunner

from tests.support.journeys import BYPASS, SHORT
from tests.support.maps import draw
from tfo_cli.commands.map import command


def test_every_tag_that_may_bear_on_a_route_and_is_not_read_is_named(tmp_path):
    unread = {"hazmat": "no", "maxweight:trailer": "2", "seasonal": "summer", "never_heard_of": "1", "surface": "jelly"}
    read = {"maxheight:lanes": "4|4", "toll:hgv": "yes", "hgv:forward:conditional": "no @ (22:00-06:00)"}
    harmless = {
        "name:de": "Weg",
        "source:maxspeed": "sign",
        "lit": "yes",
        "cycleway:left": "lane",
        "oneway:bicycle": "no",
    }
    town = draw(
        BYPASS,
        ways={SHORT: unread | read | harmless, "BEFC": {"hazmat": "no", "bridge:maxweight": "3"}},
        nodes={"M": {"highway": "stop", "hgv:forward": "no", "crossing": "zebra"}},
        restrictions=[("no_right_turn", "AB", "B", "BEFC", {"hour_on": "7"})],
        relations=[(["BEFC"], {"type": "boundary", "boundary": "low_emission_zone"})],
    )
    arguments = [str(town.path), "--cache-dir", str(tmp_path)]
    once = ["maxweight:trailer", "seasonal", "never_heard_of", "surface=jelly", "highway=stop", "hour_on"]
    once += ["hgv:forward (on a node)", "boundary=low_emission_zone", "bridge:maxweight"]
    named = json.loads(CliRunner().invoke(command, [*arguments, "--json"]).stdout)["unread_tags"]
    assert named == {"hazmat": 2} | dict.fromkeys(once, 1)
    from_the_cache = CliRunner().invoke(command, arguments).stdout
    assert all(tag in from_the_cache for tag in named)
