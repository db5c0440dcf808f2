"""Offline runs, kept in a database: SQLite by default, or MariaDB by URL."""

import contextlib
import dataclasses
import datetime
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Self

import platformdirs
import sqlalchemy as sql

from tfo.errors import InputError

FORMAT_VERSION = 1

_schema = sql.MetaData()
_format = sql.Table("tfo_format", _schema, sql.Column("version", sql.Integer, primary_key=True, autoincrement=False))
_runs = sql.Table(
    "tfo_runs",
    _schema,
    sql.Column("id", sql.Integer, primary_key=True),
    sql.Column("created_at", sql.DateTime, nullable=False),  # UTC
    sql.Column("kind", sql.String(32), nullable=False),
    sql.Column("label", sql.Text, nullable=False),
    sql.Column("map", sql.Text, nullable=False),
    sql.Column("solver", sql.String(64), nullable=False),
    sql.Column("vehicles", sql.Integer, nullable=False),
    sql.Column("cost", sql.Double),
    sql.Column("improvement_pct", sql.Double),
    sql.Column("settings", sql.JSON, nullable=False),
    sql.Column("summary", sql.JSON, nullable=False),
    mysql_charset="utf8mb4",
    mariadb_charset="utf8mb4",
)


class RunStore:
    """Use it in a `with`. Every failure of the database is an `InputError` that shows no password."""

    def __init__(self, url: str | None = None) -> None:
        """`url` is SQLAlchemy's, or the path of an SQLite file. The default is a file in the user's data folder."""
        self._name = "the database"
        with self._plain_errors():
            address = _address(url)
            self._name = f"the database {address.set(query={}).render_as_string(hide_password=True)}"
            self._engine = sql.create_engine(address, poolclass=sql.NullPool)
            versions = self._prepare()
        if versions != [FORMAT_VERSION]:
            raise InputError(f"{self._name} holds runs in format {max(versions)}; this version reads {FORMAT_VERSION}")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._engine.dispose()

    def add(
        self, summary: Mapping[str, Any], *settings: Any, kind: str = "plan", label: str = "", map_name: str = ""
    ) -> int:
        """Store a run, and return its id. `settings` are the dataclasses or mappings that it was made with."""
        row = {name: summary[name] for name in ("solver", "vehicles", "cost", "improvement_pct")}
        row |= {"kind": kind, "label": label, "map": map_name, "summary": dict(summary)}
        row["settings"] = {name: value for group in settings for name, value in _flat(group)}
        row["created_at"] = datetime.datetime.now(datetime.UTC).replace(tzinfo=None, microsecond=0)
        with self._plain_errors(), self._engine.begin() as connection:
            return int(connection.execute(_runs.insert().values(row)).lastrowid)

    def recent(self, limit: int = 20, label: str | None = None) -> list[dict[str, Any]]:
        """Newest first, without their settings and summaries."""
        query = sql.select(*(column for column in _runs.c if column.name not in ("settings", "summary")))
        query = query if label is None else query.where(_runs.c.label == label)
        return self._rows(query.order_by(_runs.c.id.desc()).limit(limit))

    def get(self, run_id: int) -> dict[str, Any]:
        if not 0 < run_id < 2**31 or not (rows := self._rows(_runs.select().where(_runs.c.id == run_id))):
            raise InputError(f"{self._name} has no run {run_id}")
        return rows[0]

    def _rows(self, query: Any) -> list[dict[str, Any]]:
        with self._plain_errors(), self._engine.connect() as connection:
            rows = connection.execute(query).mappings().all()
        return [dict(row) | {"created_at": f"{row['created_at'].isoformat()}Z"} for row in rows]

    def _prepare(self) -> list[int]:
        """Other processes may be setting the database up too, and may win the race for each table and for the row."""
        for _ in range(len(_schema.tables) + 1):
            with contextlib.suppress(sql.exc.DBAPIError):
                return self._set_up()
        return self._set_up()

    def _set_up(self) -> list[int]:
        with self._engine.begin() as connection:
            _schema.create_all(connection)
            if not (versions := list(connection.scalars(sql.select(_format.c.version)))):
                connection.execute(_format.insert().values(version=FORMAT_VERSION))
            return versions or [FORMAT_VERSION]

    @contextlib.contextmanager
    def _plain_errors(self) -> Iterator[None]:
        try:
            yield
        except ImportError as error:
            advice = "pip install 'tfo[mariadb]'" if error.name == "pymysql" else f"install {error.name}"
            raise InputError(f"{self._name} needs a driver: {advice}") from error
        except (sql.exc.SQLAlchemyError, OSError, ValueError) as error:
            cause = str(getattr(error, "orig", None) or error).partition("\n")[0]
            raise InputError(f"cannot use {self._name}: {cause}") from error


def _address(url: str | None) -> sql.URL:
    if url and "://" in url:
        address = sql.make_url(url)
        if address.drivername in ("mariadb", "mysql"):
            return address.set(drivername=f"{address.drivername}+pymysql")
        return address
    path = Path(url).expanduser() if url else platformdirs.user_data_path("tfo") / "runs.db"
    path.parent.mkdir(parents=True, exist_ok=True)
    return sql.URL.create("sqlite", database=str(path))


def _flat(group: Any) -> Iterator[tuple[str, Any]]:
    """Settings under the flat names of their flags. A URL may hold a password, so only its presence is kept."""
    for name, value in (group if isinstance(group, Mapping) else dataclasses.asdict(group)).items():
        if isinstance(value, Mapping):
            yield from _flat(value)
        else:
            yield name, bool(value) if name.endswith("_url") else str(value) if isinstance(value, Path) else value
