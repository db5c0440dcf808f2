"""Ferrostar's own parser on our replies."""

import asyncio
import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.daemon.inside import serving
from tests.daemon.town import TOWN
from tests.daemon.web.quotes.test_dialects import navigation_replies

PARSER = Path(sys.prefix, "ferrostar/debug/ferrostar-parse")


async def _replies(folder):
    async with serving(folder) as daemon:
        return await navigation_replies(daemon)


def test_ferrostars_own_parser_reads_a_quote_and_an_assignment(tmp_path):
    if not PARSER.exists():
        pytest.skip("needs Ferrostar: run .ci/steps/ferrostar")
    for reply in asyncio.run(_replies(tmp_path)):
        parsed = subprocess.run([PARSER], input=json.dumps(reply), capture_output=True, text=True, check=True)
        (route,) = json.loads(parsed.stdout)
        ours = [step for leg in reply["routes"][0]["legs"] for step in leg["steps"]]
        assert [step["instruction"] for step in route["steps"]] == [step["maneuver"]["instruction"] for step in ours]
        banner = route["steps"][0]["visualInstructions"][0]["primaryContent"]
        assert (banner["text"], banner["maneuverModifier"]) == ("Turn right onto AC", "right")
        assert route["steps"][0]["spokenInstructions"]
        assert (route["geometry"][-1]["lat"], route["geometry"][-1]["lng"]) == pytest.approx(TOWN.at("9"), abs=1e-6)
