"""Long work says how it is getting on, with a terminal and without."""

import io
import logging
import subprocess
import sys

from tests.support.processes import eventually
from tfo_cli import progress

FIRST_RUN = """
import logging, numba
from tfo_cli import progress
logging.basicConfig(level="INFO")
progress.FIRST_LINE_S = 0
progress.show_compiling()
numba.njit(lambda: 1)()
"""


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_terminal_gets_a_bar(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    with progress.progress("Importing", 8, " rows") as shown:
        shown.update(2)
        eventually(lambda: "2/8" in sys.stderr.getvalue())
    assert "Importing" in sys.stderr.getvalue()


def test_a_log_gets_a_line_even_while_the_count_stands_still(monkeypatch, caplog, capsys):
    monkeypatch.setattr(progress, "FIRST_LINE_S", 0.5)
    with caplog.at_level(logging.INFO, "tfo.progress"), progress.progress("Simulating", 1200, " arrived") as shown:
        shown.update(3)
        eventually(lambda: "Simulating: 3 of 1,200 arrived" in caplog.text)
    assert capsys.readouterr().out == ""


def test_compiling_is_told_of():
    answer = subprocess.run([sys.executable, "-c", FIRST_RUN], capture_output=True, text=True, check=True)
    assert progress.COMPILING in answer.stderr
