import json

import pytest
from click.testing import CliRunner

from tests.support.traffic import TOWN
from tfo.errors import InputError
from tfo_cli.commands.history import command


def test_a_store_is_filled_shown_exported_and_cleared_with_no_daemon(tmp_path):
    def history(*words, state="state"):
        where = "--map", TOWN.path, "--state-dir", tmp_path / state
        return CliRunner().invoke(command, list(map(str, (*words, *where))), catch_exceptions=False).stdout

    (good := tmp_path / "good.csv").write_text("65,66,7\n1,2,30\n")
    (other := tmp_path / "other.csv").write_text("66,67,7\n")
    (bad := tmp_path / "bad.csv").write_text("66,67,7\n66,65,-7\n")
    with pytest.raises(InputError, match="has no state of region 'default'"):
        history("show")
    assert "speeds, 1 of 2 rows used, 1 on no road of this map" in history("import", good)
    with pytest.raises(InputError, match=r"bad\.csv: line 2"):
        history("import", other, bad)
    history("export", tmp_path / "backup")
    history("import", tmp_path / "backup", state="elsewhere")
    assert json.loads(history("show", "--json", state="elsewhere"))["provider_edges"] == 1
    history("clear")
    assert history("show") == "Nothing has been learned yet.\n"
