"""The docs' examples run, their links lead somewhere, and the page of settings is current."""

import contextlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.processes import Daemon
from tfo_cli.reference import settings_page

ROOT = Path(__file__).parents[2]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
EXAMPLE = re.compile(r"^```(sh|python) test\n(.*?)^```", re.MULTILINE | re.DOTALL)
NEEDS_DAEMON = re.compile(r"127\.0\.0\.1:8080|tfo (incident|simulate|journal)")


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", [page for page in PAGES if EXAMPLE.search(page.read_text())], ids=name_of)
def test_the_examples_run(page, helsinki_file, tmp_path):
    """A page's examples run in order, in a folder that holds city.osm.pbf, with a daemon on that map if need be.

    That is the page's own `tfo serve`, if it has one.
    """
    examples = EXAMPLE.findall(page.read_text())
    shutil.copy(helsinki_file, tmp_path / "city.osm.pbf")
    serving = [code.split() for _, code in examples if code.startswith("tfo serve")]
    examples = [(language, code) for language, code in examples if not code.startswith("tfo serve")]
    daemon = Daemon(tmp_path, *(serving[0][2:] if serving else ("--map", "city.osm.pbf")))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "TFO_URL": daemon.url}
    with daemon if any(NEEDS_DAEMON.search(code) for _, code in examples) else contextlib.nullcontext():
        for language, code in examples:
            shell = ["bash", "-euo", "pipefail"] if language == "sh" else [sys.executable]
            command = [*shell, "-c", code.replace("127.0.0.1:8080", f"127.0.0.1:{daemon.port}")]
            done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=600)
            assert done.returncode == 0, f"{code}\n{done.stdout}\n{done.stderr}"


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_within_the_project_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    listed = (ROOT / "README.md").read_text()
    assert [name for name in map(name_of, ROOT.glob("docs/**/*.md")) if f"({name})" not in listed] == []


def test_the_page_of_settings_is_current():
    assert (ROOT / "docs/reference/settings.md").read_text() == settings_page(), "run `make generated`"
