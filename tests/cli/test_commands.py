import json
import re

import pytest

from tests.support.processes import Daemon, Mosquitto, tfo
from tfo_cli.main import COMMANDS


@pytest.mark.parametrize("command", COMMANDS)
def test_every_option_of_every_command_is_explained(command):
    import click

    from tfo_cli.main import tfo as group

    def options(found):
        inner = found.commands.values() if isinstance(found, click.Group) else ()
        return [p for p in found.params if isinstance(p, click.Option)] + [o for c in inner for o in options(c)]

    found = [each for each in options(group.get_command(None, command)) if each.name != "help_all"]  # as --help is
    assert found and [option.name for option in found if not (option.help and option.envvar)] == []


def test_serve_lists_its_tuning_options_only_on_request():
    brief, full = (
        set(re.findall(r"^  (--[\w-]+)", tfo("serve", flag).stdout, re.M)) for flag in ("--help", "--help-all")
    )
    assert {"--map", "--port", "--solvers", "--help-all"} <= brief < full
    assert {"--switch-price-s", "--resolution"} <= full - brief and len(full - brief) == 27


def test_a_flag_beats_a_variable_which_beats_the_file(tmp_path):
    (tmp_path / "tfo.toml").write_text("vehicles = 3\n[serve]\nport = 1\n")

    def planned(*flags, **environment):
        answer = tfo("plan", "--out", "out", "--json", *flags, cwd=tmp_path, environment=environment)
        return json.loads(answer.stdout)["vehicles"]

    assert [planned(), planned(TFO_VEHICLES="4"), planned("--vehicles", 5, TFO_VEHICLES="4")] == [3, 4, 5]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["map", "missing.osm.pbf"], "missing.osm.pbf"),
        (["map", "--center", "1,2", "--radius-km", "1"], "no road lies within"),
        (["plan", "--out", "out", "--routes", "0"], "routes must be at least 1"),
        (["serve", "--solvers", "magic"], "magic"),
        (["nonsense"], "nonsense"),
    ],
)
def test_a_mistake_gets_one_clear_line(tmp_path, arguments, cause):
    answer = tfo(*arguments, cwd=tmp_path)
    assert answer.returncode != 0 and answer.stdout == ""
    assert cause in answer.stderr and len(answer.stderr.splitlines()) == 1


def test_the_demo_runs_on_a_real_map(helsinki_file, tmp_path):
    answer = tfo("demo", "--map", helsinki_file, "--vehicles", 80, "--duration", 60, "--json", "--out", tmp_path)
    assert answer.returncode == 0, answer.stderr
    result = json.loads(answer.stdout)
    assert result["learned"]["turns"] > 100 and 10 < result["report"]["trips"] < 40
    assert "too few trips to tell" in (tmp_path / "report.html").read_text()
    assert min(result[policy]["arrived_share"] for policy in ("tfo", "uncoordinated")) > 0.9
    assert result["tfo"]["reroutes_per_vehicle"] > 0


def test_the_simulator_drives_a_daemon_over_http_and_then_mqtt(tmp_path):
    fleet = ["--vehicles", 30, "--duration", 20, "--max-trip-m", 900, "--json"]
    for transport in ("http", "mqtt"):
        (folder := tmp_path / transport).mkdir()
        with Mosquitto(folder) as broker, Daemon(folder, "--clock", "fleet", "--mqtt", broker.url) as daemon:
            link = ["--url", daemon.url, "--speed", 0] if transport == "http" else ["--mqtt", broker.url, "--speed", 40]
            answer = tfo("simulate", *link, *fleet)
            assert answer.returncode == 0, answer.stderr
            assert json.loads(answer.stdout)["arrived_share"] == 1


def test_the_solvers_listed_are_those_that_the_file_gives_the_daemon(tmp_path):
    (tmp_path / "tfo.toml").write_text('[serve]\nport = 1\nsolvers = ["shortest"]\n')
    assert [each["solver"] for each in json.loads(tfo("solvers", "--json", cwd=tmp_path).stdout)] == ["shortest"]
