"""Ferrostar's own parser on our replies. It takes a minute to build, so pytest runs this file only when named."""

import asyncio
import json
import subprocess
from pathlib import Path

import pytest

from tests.daemon.inside import serving
from tests.daemon.town import TOWN
from tests.daemon.web.quotes.test_dialects import navigation_replies
from tests.support.processes import program

ROOT = Path(__file__).parents[4]
SOURCE, BUILD = ROOT / "tests/support/ferrostar", ROOT / "build/ferrostar"


async def _replies(folder):
    async with serving(folder) as daemon:
        return await navigation_replies(daemon)


def test_ferrostars_own_parser_reads_a_quote_and_an_assignment(tmp_path):
    subprocess.run([program("cargo", "cargo"), "build", "--target-dir", BUILD], cwd=SOURCE, check=True)
    for reply in asyncio.run(_replies(tmp_path)):
        parsed = subprocess.run(
            [BUILD / "debug/ferrostar-parse"], input=json.dumps(reply), capture_output=True, text=True, check=True
        )
        (route,) = json.loads(parsed.stdout)
        ours = [step for leg in reply["routes"][0]["legs"] for step in leg["steps"]]
        assert [step["instruction"] for step in route["steps"]] == [step["maneuver"]["instruction"] for step in ours]
        banner = route["steps"][0]["visualInstructions"][0]["primaryContent"]
        assert (banner["text"], banner["maneuverModifier"]) == ("Turn right onto AC", "right")
        assert route["steps"][0]["spokenInstructions"]
        assert (route["geometry"][-1]["lat"], route["geometry"][-1]["lng"]) == pytest.approx(TOWN.at("9"), abs=1e-6)
