import json

import pytest

from tfo_cli.main import tfo


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command in this process, in an empty folder, and returns what it printed, parsed if it is JSON."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TFO_DATABASE", str(tmp_path / "runs.db"))

    def command(*arguments):
        capsys.readouterr()
        tfo.main([str(argument) for argument in arguments], standalone_mode=False)
        printed = capsys.readouterr().out
        return json.loads(printed) if "--json" in arguments else printed

    return command
