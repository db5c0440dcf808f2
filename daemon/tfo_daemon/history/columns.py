"""Which column of a fleet's table is which of ours, and in what unit."""

import difflib
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from tfo.errors import InputError
from tfo.files.csv_tables import column_rules
from tfo.files.text import plain_key
from tfo_daemon.core.incidents.schedules import time_zone

FASTEST_KPH = 400.0

TRIPS, POSITIONS, SPEEDS = "trips", "positions", "speeds"
KIND_NAMES = {TRIPS: "completed trips", POSITIONS: "a position log", SPEEDS: "segment speeds"}
DATE_ORDERS = "dmy", "mdy"
WEEKDAY_COUNTS = {"monday0": 0, "monday1": -1, "sunday0": -1, "sunday1": -2}  # what to add, to count from Monday


def _units(sizes: Mapping[str, float]) -> dict[str, float]:
    return {name: size for names, size in sizes.items() for name in names.split()}


_SECONDS = _units(
    {"s sec secs seconds": 1, "min mins minutes": 60, "h hr hrs hours": 3600, "ms millis milliseconds": 0.001}
)
_METRES = _units({"m meters metres": 1, "km kilometers kilometres": 1000, "mi miles": 1609.344, "ft feet": 0.3048})
_MPS = _units(
    {
        "mps ms meterspersecond": 1,
        "kph kmh kmph kilometersperhour": 1 / 3.6,
        "mph milesperhour": 0.44704,
        "kn kt kts knots": 1852 / 3600,
    }
)
_KPH = {name: size / _MPS["kph"] for name, size in _MPS.items()}
_DEGREES = _units({"deg degrees": 1, "e6": 1e-6, "e7": 1e-7})


class Field(NamedTuple):
    """`titles` are its usual names with no unit, the most telling first."""

    titles: str
    is_required: bool = True
    limits: tuple[float, float] | None = None  # of a number
    units: Mapping[str, float] = {}
    needs_unit: bool = False  # A bare title could be in any of them.
    is_time: bool = False


def _coordinates(end: str, words: str) -> dict[str, Field]:
    def field(axes: str, most: int) -> Field:
        titles = " ".join(f"{word}{axis}" for word in words.split(" ") for axis in axes.split())
        return Field(titles, limits=(-most, most), units=_DEGREES)

    return {f"{end}lat": field("lat latitude", 90), f"{end}lon": field("lon lng long longitude", 180)}


FIELDS = {
    TRIPS: {
        "depart_at": Field(
            "departat departure departuretime startedat starttime pickuptime pickupdatetime tpeppickupdatetime "
            "lpeppickupdatetime startdatetime starttimestamp tripstarttimestamp tripstarttime startms start",
            is_time=True,
        ),
        "arrive_at": Field(
            "arriveat arrivedat arrival arrivaltime endedat endtime stoptime dropofftime dropoffdatetime "
            "tpepdropoffdatetime lpepdropoffdatetime enddatetime endtimestamp tripendtimestamp tripendtime endms end",
            is_required=False,
            is_time=True,
        ),
        **_coordinates("origin_", "origin pickup start startcoordinates pickupcentroid from"),
        **_coordinates("destination_", "destination dest dropoff end endcoordinates dropoffcentroid to"),
        "duration_s": Field("duration tripduration traveltime triptime drivingduration", False, (1, 86_400), _SECONDS),
        "distance_m": Field("distance tripdistance", False, (0, 1e7), _METRES, needs_unit=True),
    },
    POSITIONS: {
        "vehicle_id": Field(
            "vehicleid vehicle deviceid device assetid asset unitid vehiclename devicename taxiid imei vin "
            "vehicleserialnumber tripid trip id"
        ),
        "time": Field(
            "fixtime gpstime time timestamp datetime devicetime recordedat happenedattime servertime", is_time=True
        ),
        "date": Field("date", is_required=False),
        **_coordinates("", " gps"),
        "heading_deg": Field("heading course bearing gpsheading", False, (0, 360), _DEGREES),
        "speed_mps": Field("speed gpsspeed", False, (0, 200), _MPS, needs_unit=True),
        "valid": Field("valid isgpsvalid", is_required=False),
    },
    SPEEDS: {
        "from_node": Field("fromnode from fromosmid osmstartnodeid startnode"),
        "to_node": Field("tonode to toosmid osmendnodeid endnode"),
        "kph": Field("kph speed meanspeed", True, (0, FASTEST_KPH), _KPH, needs_unit=True),
        "hour": Field("hour hourofday", is_required=False),
        "weekday": Field("weekday dayofweek dow", is_required=False),
    },
}
# The units that a vendor leaves unsaid: our column, their title, and the titles by which the vendor's file is known.
_VENDORS: tuple[tuple[str, str, set[str], str], ...] = (
    ("distance_m", "tripdistance", {"tpeppickupdatetime"}, "mi"),  # New York's yellow taxis
    ("distance_m", "tripdistance", {"lpeppickupdatetime"}, "mi"),  # and its green ones
    ("distance_m", "tripmiles", set(), "mi"),  # Chicago's taxis, whose start and end times are rounded
    ("duration_s", "tripseconds", set(), "s"),
    ("speed_mps", "speed", {"deviceid", "fixtime"}, "kn"),  # Traccar
    ("speed_mps", "speed", {"deviceid", "datetime"}, "kph"),  # Geotab
    ("speed_mps", "speed", {"vehicleserialnumber", "date"}, "kph"),  # Geotab's data feed
    ("time", "date", {"vehicleserialnumber"}, "utc"),
    ("kph", "kph", set(), "kph"),
    ("kph", "speedmphmean", set(), "mph"),  # Uber Movement
    ("kph", "speedkphmean", set(), "kph"),
)
_EVERY_FIELD = {name: field for fields in FIELDS.values() for name, field in fields.items()}


class Column(NamedTuple):
    position: int
    title: str
    unit: str | None = None


class ColumnRule(NamedTuple):
    """The user's word on a column."""

    title: str
    unit: str | None


class Layout(NamedTuple):
    kind: str
    columns: dict[str, Column]
    missing: list[str]


def parse_rules(texts: Iterable[str]) -> dict[str, ColumnRule]:
    """From `OURS=THEIRS[:UNIT]`, several of which may be joined by commas."""
    rules = {}
    for text in (each for joined in texts for each in re.split(r",(?=\s*\w+\s*=)", joined)):
        ((theirs, name),) = column_rules([text], list(_EVERY_FIELD)).items()
        title, _, unit = theirs.partition(":")
        rules[name] = ColumnRule(title.strip(), _checked_unit(name, unit.strip()) if unit else None)
    return rules


def layout_of(kind: str, titles: Sequence[str], rules: Mapping[str, ColumnRule]) -> Layout:
    keys = [plain_key(title) for title in titles]
    ruled = {plain_key(rule.title) for rule in rules.values()}
    columns = {}
    for name, field in FIELDS[kind].items():
        spellings = _spellings(name, field, set(keys))
        if rule := rules.get(name):
            spellings = {plain_key(rule.title): rule.unit or _unit_in(rule.title, field, spellings)}
        if key := next((key for key in spellings if key in keys and (rule or key not in ruled)), None):
            columns[name] = Column(keys.index(key), titles[keys.index(key)], spellings[key])
    if "date" in columns and columns.setdefault("time", columns["date"]).position == columns["date"].position:
        del columns["date"]  # It holds the time of day too.
    missing = [name for name, field in FIELDS[kind].items() if field.is_required and name not in columns]
    if columns.keys() >= {"duration_s", "arrive_at"}:
        # An end time is surer than a duration whose unit is a guess.
        duration = columns["duration_s"]
        is_guess = not (duration.unit or "duration_s" in rules or plain_key(duration.title) == "durations")
        del columns["duration_s" if is_guess or "arrive_at" in rules else "arrive_at"]
    elif kind == TRIPS and not columns.keys() & {"duration_s", "arrive_at"}:
        missing.append("duration_s")
    return Layout(kind, columns, missing)


def check(layout: Layout, titles: Sequence[str], rules: Mapping[str, ColumnRule]) -> None:
    """Raises `InputError` unless a table with these titles can be read by this layout."""
    keys = [plain_key(title) for title in titles]
    for name, rule in rules.items():
        if name not in FIELDS[layout.kind]:
            raise InputError(f"it reads as {KIND_NAMES[layout.kind]}, which have no column {name}")
        if plain_key(rule.title) not in keys:
            raise InputError(f"it has no column {rule.title!r}, only {', '.join(titles)[:300]}")
    for column in layout.columns.values():
        if keys.count(keys[column.position]) > 1:
            raise InputError(f"it has the column {column.title} twice")
    if missing := layout.missing:
        free = [title for at, title in enumerate(titles) if at not in {c.position for c in layout.columns.values()}]
        close = difflib.get_close_matches(missing[0], free, n=1)
        unit = ":UNIT" * bool(_EVERY_FIELD[missing[0]].units and missing[0][-3:] not in ("lat", "lon"))
        lacking = f"no header row has the column{'s' * (len(missing) > 1)} {', '.join(missing)}"
        start = f"as {KIND_NAMES[layout.kind]}, {lacking}"
        if len(layout.columns) < 2:
            start = "it is not completed trips or segment speeds, nor a position log"
        raise InputError(f"{start}; name a column with --columns {missing[0]}={close[0] if close else 'THEIRS'}{unit}")


def unused(layout: Layout, titles: Sequence[str]) -> list[str]:
    """A warning for each column that is not used."""
    used = {column.position for column in layout.columns.values()}
    unitless = {
        title: name
        for name, field in FIELDS[layout.kind].items()
        for title in field.titles.split()
        if field.needs_unit and name not in layout.columns
    }
    warnings = []
    for title in (title[:64] for at, title in enumerate(titles) if title and at not in used):
        name = unitless.get(plain_key(title))
        hint = f", since it names no unit: see --columns {name}={title}:UNIT" if name else ""
        warnings.append(f"the column {title!r} is not used{hint}")
    return warnings


def _spellings(name: str, field: Field, keys: set[str]) -> dict[str, str | None]:
    """The titles that a field may have, the most telling first, each with the unit that it implies."""
    spellings: dict[str, str | None] = {plain_key(name): None} if field.units else {}
    for title in field.titles.split():
        if not field.needs_unit:
            spellings.setdefault(title, None)
        for unit in ("utc",) if field.is_time else field.units:
            spellings.setdefault(title + unit, unit)
            spellings.setdefault(f"{title}in{unit}", unit)
    if name == "time":  # Our own name goes before a vendor's.
        spellings = {"time": None} | spellings
    return spellings | {title: unit for ours, title, known, unit in _VENDORS if ours == name and known <= keys}


def _unit_in(title: str, field: Field, spellings: Mapping[str, str | None]) -> str | None:
    last_word = re.split(r"[\s_(\[]+", title.strip(")] "))[-1]
    return spellings.get(plain_key(title)) or (unit if (unit := plain_key(last_word)) in field.units else None)


def _checked_unit(name: str, unit: str) -> str:
    field = _EVERY_FIELD[name]
    known = [*DATE_ORDERS, "utc"] if field.is_time else WEEKDAY_COUNTS if name == "weekday" else field.units
    if plain_key(unit) in known:
        return plain_key(unit)
    if field.is_time:
        try:
            time_zone(unit)
        except InputError as error:
            raise InputError(f"the unit of {name} is dmy, mdy or a time zone, not {unit!r}") from error
        return unit
    raise InputError(f"{name} has no unit {unit!r}" + f"; it has {', '.join(known)}" * bool(known))
