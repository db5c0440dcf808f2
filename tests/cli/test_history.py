import json

import pytest
from click.testing import CliRunner

from tests.support.history import GRID, sheet, trips
from tests.support.processes import Daemon
from tests.support.traffic import TOWN
from tfo.errors import InputError
from tfo_cli.commands.history import command

LAST_YEAR = range(-700, -693)


def run(*words):
    return CliRunner().invoke(command, list(map(str, words)), catch_exceptions=False)


def test_a_store_is_filled_shown_exported_and_cleared_with_no_daemon(tmp_path):
    def history(*words, state="state"):
        return run(*words, "--map", TOWN.path, "--state-dir", tmp_path / state).stdout

    (good := tmp_path / "good.csv").write_text("65,66,7\n1,2,30\n")
    (other := tmp_path / "other.csv").write_text("66,67,7\n")
    (bad := tmp_path / "bad.csv").write_text("66,67,7\n66,65,-7\n67,66,-7\n")
    with pytest.raises(InputError, match="has no state of region 'default'"):
        history("show")
    assert "speeds, 1 of 2 rows used, 1 on no road of this map" in history("import", good)
    with pytest.raises(InputError, match=r"bad\.csv: line 2"):
        history("import", other, bad)
    history("export", tmp_path / "backup")
    history("import", tmp_path / "backup", state="elsewhere")
    assert json.loads(history("show", "--json", state="elsewhere"))["provider_edges"] == 1
    history("clear")
    assert history("show") == history("sources") == "Nothing has been learned yet.\n"


@pytest.fixture(params=["store", "daemon"])
def where(request, tmp_path):
    if request.param == "store":
        yield "--map", GRID.path, "--state-dir", tmp_path / "state"
    else:
        with Daemon(tmp_path, "--map", GRID.path) as daemon:
            yield "--url", daemon.url


def test_a_file_is_held_back_read_by_its_columns_listed_forced_and_forgotten(tmp_path, where):
    def history(*words):
        return json.loads(run(*words, *where, "--json").stdout)

    rows = [row | {"duration_s": round(row["duration_s"] / 60, 2)} for row in trips(LAST_YEAR, 5)]
    (minutes := tmp_path / "minutes.csv").write_text(sheet(rows))
    with pytest.raises(InputError, match=r"minutes\.csv: held back.*in minutes\?.*--force"):
        history("import", minutes)
    receipt = history("import", minutes, "--columns", "duration_s=duration_s:min")
    (listed,) = history("sources")
    assert (listed["source_id"], listed["kind"], listed["name"]) == (receipt["source_id"], "trips", "minutes.csv")
    assert receipt["used"] == listed["checked_trips"] == 35
    assert f"{receipt['source_id']}  trips from minutes.csv" in run("sources", *where).stdout

    with pytest.raises(InputError, match="no source 'typo'"):
        run("forget", receipt["source_id"], "typo", *where)
    forced = history("import", minutes, "--force")
    assert [each["source_id"] for each in history("sources")] == [receipt["source_id"], forced["source_id"]]
    run("forget", forced["source_id"], *where)
    assert history("sources") == [listed]
