"""The deployment files, read as their tools would read them."""

import configparser
import json
import os
import re
import subprocess
from pathlib import Path

import yaml

from tests.support.processes import program

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
UNIT = DEPLOY / "systemd" / "tfo.service"
MANIFESTS = DEPLOY / "kubernetes" / "tfo.yaml"


def run(*command, **options):
    return subprocess.run([str(word) for word in command], capture_output=True, text=True, timeout=120, **options)


def check(*command, **options):
    result = run(*command, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def compose_config(env_file):
    command = program("docker-compose", "docker-compose"), "--env-file", env_file, "--file", DEPLOY / "compose.yaml"
    return run(*command, "config", env={"PATH": os.environ["PATH"]})


def services(folder, *more_lines):
    """The stack's services, after `make-secrets`."""
    (env_file := folder / ".env").write_text("\n".join(more_lines))
    check(DEPLOY / "make-secrets", env_file)
    result = compose_config(env_file)
    assert result.returncode == 0, result.stderr
    return yaml.safe_load(result.stdout.replace("$$", "$"))["services"]


def image(instruction):
    """The arguments of each such instruction in the image's last stage."""
    stage = (DEPLOY / "Dockerfile").read_text().rpartition("\nFROM ")[2]
    return re.findall(rf"^{instruction} (.*)$", stage, re.MULTILINE)


def image_environment():
    return dict(line.split("=", 1) for line in image("ENV") if not line.startswith("PATH="))


def manifests():
    return {document["kind"]: document for document in yaml.safe_load_all(MANIFESTS.read_text())}


def unit():
    """The unit's [Service] section, and its variables."""
    parser = configparser.ConfigParser(strict=False, interpolation=None)
    parser.read(UNIT)
    return parser["Service"], dict(re.findall(r"^Environment=(\w+)=(.*)$", UNIT.read_text(), re.MULTILINE))


def dashboard():
    return json.loads((DEPLOY / "grafana" / "dashboards" / "tfo.json").read_text())


def alerts():
    groups = yaml.safe_load((DEPLOY / "prometheus" / "alerts.yaml").read_text())["groups"]
    return {rule["alert"]: rule for group in groups for rule in group["rules"]}
