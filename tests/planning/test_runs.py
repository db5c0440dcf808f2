"""Stored runs, in SQLite and in a real MariaDB."""

import getpass
import itertools
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import sqlalchemy

from tests.support.processes import Server, eventually, free_port, program
from tfo import InputError, RunStore, plan_parameters

pytestmark = pytest.mark.xdist_group("mariadb")

SUMMARY = {"solver": "local", "vehicles": 3, "cost": 123456789.125, "improvement_pct": None, "unrouted": {"č🚗": "x"}}


@pytest.fixture(scope="module")
def mariadb(tmp_path_factory):
    """Makes empty databases, and returns the URL of each."""
    folder, port, numbers = tmp_path_factory.mktemp("mariadb"), free_port(), itertools.count()
    shared = ["--no-defaults", f"--datadir={folder}/data", f"--user={getpass.getuser()}", "--innodb-log-file-size=4M"]
    subprocess.run([program("mariadb-install-db", "mariadb-server"), *shared], check=True, capture_output=True)
    (folder / "init.sql").write_text("GRANT ALL ON *.* TO tfo@'127.0.0.1' IDENTIFIED BY 'secret';\n")
    command = [program("mariadbd", "mariadb-server"), *shared, f"--init-file={folder}/init.sql", "--skip-name-resolve"]
    command += ["--bind-address=127.0.0.1", f"--port={port}", "--socket=socket", "--pid-file=pid"]
    address = f"tfo:secret@127.0.0.1:{port}"

    def create():
        execute(f"mariadb://{address}", f"CREATE DATABASE {(name := f'runs{next(numbers)}')}")
        return f"mariadb://{address}/{name}"

    with Server(command, port, folder / "mariadb.log") as server:
        eventually(lambda: "ready for connections" in server.log.read_text())
        yield create


@pytest.fixture(params=["sqlite", "mariadb"])
def url(request, tmp_path):
    return request.getfixturevalue("mariadb")() if request.param == "mariadb" else f"sqlite:///{tmp_path}/own.db"


def execute(url, statement):
    engine = sqlalchemy.create_engine(url.replace("mariadb:", "mariadb+pymysql:"), poolclass=sqlalchemy.NullPool)
    with engine.begin() as connection:
        connection.exec_driver_sql(statement)


def test_a_run_comes_back_as_it_went_in(url):
    settings = plan_parameters(routes=3, valhalla_url="http://user:secret@127.0.0.1")
    with RunStore(url) as store:
        first, second = store.add(SUMMARY, settings, label="Košice 🚗"), store.add(SUMMARY)
    with RunStore(url) as store:
        run = store.get(first)
        assert (run["summary"], run["cost"], run["label"]) == (SUMMARY, SUMMARY["cost"], "Košice 🚗")
        assert run["settings"]["routes"] == 3 and "secret" not in str(run)
        assert [run["id"] for run in store.recent()] == [second, first]
        assert [run["id"] for run in store.recent(label="Košice 🚗")] == [first]
        for missing in (99, 2**70):
            with pytest.raises(InputError, match="has no run"):
                store.get(missing)


def test_plans_are_listed_and_compared_later(run, url):
    flags = ["--vehicles", 100, "--out", "out", "--database", url, "--json"]
    plans = [run("plan", "--routes", routes, *flags) for routes in (2, 3)]
    assert [row["id"] for row in run("runs", "list", "--database", url, "--json")] == [2, 1]
    compared = run("runs", "compare", 1, 2, "--database", url, "--json")
    assert compared["settings"] == {"routes": [2, 3]}
    assert compared["results"]["cost"] == [plan["cost"] for plan in plans]
    assert run("runs", "compare", 1, 2, "--database", url).splitlines()[1].split() == ["routes", "2", "3"]


def test_several_writers_may_find_the_database_empty(url):
    def add(_):
        with RunStore(url) as store:
            return store.add(SUMMARY)

    with ThreadPoolExecutor(6) as pool:
        assert sorted(pool.map(add, range(6))) == [1, 2, 3, 4, 5, 6]


def test_a_newer_format_is_refused(url):
    RunStore(url)
    execute(url, "UPDATE tfo_format SET version = 2")
    with pytest.raises(InputError, match="format 2; this version reads 1"):
        RunStore(url)


def test_a_wrong_password_is_refused_before_any_work_and_never_shown(run, mariadb):
    with pytest.raises(InputError, match="Access denied") as refusal:
        run("plan", "--out", "out", "--database", mariadb().replace("secret", "hunter2"))
    assert "hunter2" not in str(refusal.value) and not Path("out").exists()


def test_a_file_that_is_no_database_is_refused_and_left_alone(tmp_path):
    (path := tmp_path / "notes.txt").write_text("not a database " * 100)
    with pytest.raises(InputError, match="not a database"):
        RunStore(str(path))
    assert path.read_text() == "not a database " * 100
