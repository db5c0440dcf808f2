"""The deployment files, checked by their own tools and against each other."""

import re
import sys
import tomllib

import pytest
import requests
import yaml

from tests.deploy import files
from tests.deploy.files import DEPLOY, ROOT, check
from tests.deploy.moving import TFO, Mover
from tests.support.processes import PATIENCE_S, eventually, free_port, program


@pytest.fixture(scope="module")
def services(tmp_path_factory):
    return files.services(tmp_path_factory.mktemp("compose"))


def secrets_in(path):
    return dict(line.split("=") for line in path.read_text().splitlines())


def test_secrets_are_random_private_and_never_replaced(tmp_path):
    first, second = tmp_path / "first", tmp_path / "second"
    second.write_text("TFO_TOKEN=mine")
    for path in (first, second):
        check(DEPLOY / "make-secrets", path)
    made = secrets_in(first)
    assert first.stat().st_mode & 0o777 == 0o600
    assert len({*made.values(), *secrets_in(second).values()}) == 2 * len(made)
    assert min(map(len, made.values())) >= 32
    assert secrets_in(second)["TFO_TOKEN"] == "mine"
    check(DEPLOY / "make-secrets", first)
    assert secrets_in(first) == made


def test_the_stack_has_no_default_password(tmp_path):
    (tmp_path / "empty").touch()
    result = files.compose_config(tmp_path / "empty")
    assert result.returncode != 0
    assert "run deploy/make-secrets" in result.stderr
    values = re.findall(r"(?:TOKEN|PASSWORD): (.*)", (DEPLOY / "compose.yaml").read_text())
    assert values
    assert [value for value in values if not re.fullmatch(r"\$\{\w+:\?[^}]+\}", value)] == []


def test_the_stack_publishes_only_on_loopback(services):
    assert set(services) == {"daemon", "simulator", "kafka", "mosquitto", "redis", "prometheus", "grafana"}
    published = {port for service in services.values() for port in service.get("ports", ())}
    assert published == {f"127.0.0.1:{port}:{port}/tcp" for port in (8080, 1883, 9090, 3000)}


def test_grafana_is_given_the_dashboard_and_the_stack_s_prometheus(services):
    mounts = dict(volume.split(":")[1::-1] for volume in services["grafana"]["volumes"])
    provisioning = DEPLOY / mounts["/etc/grafana/provisioning"]
    (provider,) = yaml.safe_load((provisioning / "dashboards" / "tfo.yaml").read_text())["providers"]
    (source,) = yaml.safe_load((provisioning / "datasources" / "prometheus.yaml").read_text())["datasources"]
    assert (DEPLOY / mounts[provider["options"]["path"]] / "tfo.json").exists()
    assert source["url"] == "http://prometheus:9090"


def test_no_panel_covers_another():
    places = [panel["gridPos"] for panel in files.dashboard()["panels"]]
    cells = [(p["x"] + x, p["y"] + y) for p in places for x in range(p["w"]) for y in range(p["h"])]
    assert len(cells) == len(set(cells))
    assert max(x for x, _ in cells) < 24


def test_the_alerts_fire_when_they_should():
    check(program("promtool", "prometheus"), "test", "rules", DEPLOY / "prometheus" / "alerts.test.yaml")


def test_every_alert_has_a_test_and_a_row_in_the_runbook():
    cases = yaml.safe_load((DEPLOY / "prometheus" / "alerts.test.yaml").read_text())["tests"]
    fired = {test["alertname"] for case in cases for test in case["alert_rule_test"] if test.get("exp_alerts")}
    rows = re.findall(r"^\| `(Tfo\w+)` \|", (ROOT / "docs/reference/monitoring.md").read_text(), re.MULTILINE)
    assert set(files.alerts()) == fired == set(rows)


def test_the_image_is_not_root_and_is_built_from_all_that_the_wheel_needs():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    pod = files.manifests()["StatefulSet"]["spec"]["template"]["spec"]
    user = pod["securityContext"]["runAsUser"]
    assert user > 0
    assert files.image("USER") == [f"{user}:{user}"]
    assert pod["containers"][0]["image"] == f"tfo:{project['project']['version']}"
    admitted = re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    packages = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    assert {package.split("/")[0] for package in packages} | {project["project"]["readme"]} <= set(admitted)


def test_the_manifests_are_valid():
    assert check(sys.executable, "-m", "kubernetes_validate", "--strict", files.MANIFESTS).count("passed") == 4


def test_the_daemon_passes_its_probes_with_the_pod_s_settings(tmp_path):
    manifests, port = files.manifests(), free_port()
    (container,) = manifests["StatefulSet"]["spec"]["template"]["spec"]["containers"]
    variables = files.image_environment() | manifests["ConfigMap"]["data"] | {"TFO_TOKEN": "from-the-secret"}
    assert variables["TFO_PORT"] == str(container["ports"][0]["containerPort"])
    mounted = tuple(mount["mountPath"] for mount in container["volumeMounts"])
    assert all(folder.startswith(mounted) for folder in files.image_environment().values())

    def probe(kind):
        url = f"http://127.0.0.1:{port}{container[f'{kind}Probe']['httpGet']['path']}"
        return requests.get(url, headers={"Host": "pod.example:8080"}, timeout=60).ok

    with Mover(tmp_path, port).server("pod", [*TFO, *container["args"]], port, variables) as daemon:
        assert probe("startup")
        eventually(lambda: probe("readiness"), PATIENCE_S)
        assert probe("liveness")
        assert daemon.stop() == 0


def test_the_unit_is_valid_and_its_daemon_runs(tmp_path):
    (service, variables), port = files.unit(), free_port()
    (unit := tmp_path / "tfo.service").write_text(files.UNIT.read_text().replace("/opt/tfo/bin/tfo", sys.executable))
    result = files.run(program("systemd-analyze", "systemd"), "verify", unit)
    assert result.returncode == 0, result.stderr
    assert "tfo.service" not in result.stderr  # It only warns of a key or a value that it does not know.

    command = [*TFO, *service["ExecStart"].split()[1:]]
    with Mover(tmp_path, port).server("unit", command, port, variables) as daemon:
        eventually(lambda: requests.get(f"http://127.0.0.1:{port}/readyz", timeout=60).ok, PATIENCE_S)
        assert daemon.stop() == 0
    assert (tmp_path / "state" / "default.sqlite").exists()
