"""From the URL of a quote to a checked question."""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tfo.kernels.arrays import Floats, Ints
from tfo.matching.traces import TRACE_MODEL
from tfo.routing.search.shape_matching import decode_polyline
from tfo.routing.snapping import wishes_at
from tfo_daemon.settings.quotes import QuoteLimits

REACH_M = 10_000.0  # a place that is farther from every road is of another city, or has its latitude first
ROUNDING_M = 0.1  # six decimals can put a point of a road this far beside it
WIDEST_NOISE_M = 1000.0
# A question with more places, or a table with more cells, is large.
FEW_PLACES = 25
FEW_CELLS = 100
MOST_ALTERNATIVES = 3
MOST_NEAREST = 100
MOST_NEAREST_PLACES = 10
ANNOTATIONS = ("nodes", "distance", "duration", "datasources", "weight", "speed")
CLASSES = ("motorway", "toll", "ferry", "tunnel", "unpaved")
APPROACHES = {"": 0, "unrestricted": 0, "curb": 1, "opposite": -1}

_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_PLACE = re.compile(f"{_NUMBER},{_NUMBER}")
_POLYLINE = re.compile(r"polyline(6?)\((.*)\)", re.DOTALL)
_POLYLINE_POINTS = re.compile(r"(?:[_-~]{0,6}+[?-^][_-~]{0,6}+[?-^])++")
_LONGEST_POINT = 14  # characters of a polyline


class QuoteError(Exception):
    """With one of OSRM's codes."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code
        self.message = message


@dataclass(slots=True)
class Question:
    """An option that was not given has OSRM's default."""

    service: str
    wishes: Floats  # of `waypoints.WISH`
    radiuses: Floats | None = None
    bearings: Floats | None = None
    approaches: Ints | None = None  # 1 for the kerb's side, and -1 for the other
    exclude: tuple[str, ...] = ()
    generate_hints: bool = True
    skip_waypoints: bool = False
    alternatives: int = 0
    steps: bool = False
    banner_instructions: bool = False
    voice_instructions: bool = False
    annotations: tuple[str, ...] = ()
    geometries: str = "polyline"
    overview: str = "simplified"
    continue_straight: bool = True
    waypoints: Ints | None = None
    sources: Ints | None = None
    destinations: Ints | None = None
    fallback_speed: float | None = None
    fallback_coordinate: str = "input"
    scale_factor: float = 1.0
    number: int = 1
    timestamps: Floats | None = None
    gaps: str = "split"
    tidy: bool = False
    snapping: str = "default"
    hints: None = None
    depart_at: str | None = None  # as it was given, since its meaning depends on the region's time zone

    @property
    def is_plain(self) -> bool:
        """One route between two places."""
        return self.service == "route" and len(self.wishes) == 2 and not self.alternatives

    @property
    def is_large(self) -> bool:
        return math.prod(self.table_shape) > FEW_CELLS if self.service == "table" else len(self.wishes) > FEW_PLACES

    @property
    def suits_a_worker(self) -> bool:
        """Whether it is about the present roads, and a few searches usually answer it."""
        is_small = self.is_plain or (self.service in ("table", "nearest") and not self.is_large)
        return is_small and not self.exclude and self.depart_at is None

    @property
    def has_texts(self) -> bool:
        return self.banner_instructions or self.voice_instructions

    @property
    def table_shape(self) -> tuple[int, int]:
        rows, columns = (len(self.wishes if each is None else each) for each in (self.sources, self.destinations))
        return rows, columns


def _one_of(**values: Any) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        if text not in values:
            raise ValueError(f"one of {', '.join(values)}")
        return values[text]

    return parse


def _word(*words: str) -> Callable[[str], str]:
    return _one_of(**{word: word for word in words})


def _words(text: str, known: Iterable[str]) -> tuple[str, ...]:
    words = set(text.split(","))
    if not words <= set(known):
        raise ValueError(f"any of {', '.join(known)}, with commas between")
    return tuple(sorted(words))


def _number(text: str) -> float:
    if len(text) > 40 or not re.fullmatch(_NUMBER, text) or not math.isfinite(float(text)):
        raise ValueError("a number")
    return float(text)


def _count(text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) < 16):
        raise ValueError("a whole number")
    return int(text)


def _each(parse: Callable[[str], Any], form: str) -> Callable[[str], Any]:
    def parse_all(text: str) -> Any:
        try:
            return np.array([parse(item) for item in text.split(";")])
        except (ValueError, KeyError):
            raise ValueError(f"{form}, with semicolons between") from None

    return parse_all


def _radius(text: str) -> float:
    return math.nan if not text else math.inf if text == "unlimited" else _number(text)


def _bearing(text: str) -> tuple[float, float]:
    bearing, spread = map(_number, text.split(",")) if text else (0.0, 180.0)
    return bearing, spread


def _hints(text: str) -> None:
    if text.strip(";"):
        raise QuoteError("InvalidOptions", "hints are not supported: the only one that this daemon gives is empty")


def _exclude(text: str) -> tuple[str, ...]:
    try:
        return () if text == "none" else _words(text, CLASSES)
    except ValueError as error:
        raise QuoteError("InvalidValue", f"exclude must be {error}, not {text[:40]!r}") from None


_flag = _one_of(true=True, false=False)
_indices = _each(_count, "indices of places")
_GENERAL = {
    "radiuses": _each(_radius, "metres, `unlimited` or nothing for each place"),
    "bearings": _each(_bearing, "BEARING,RANGE or nothing for each place"),
    "approaches": _each(APPROACHES.__getitem__, "`curb`, `opposite`, `unrestricted` or nothing for each place"),
    "exclude": _exclude,
    "generate_hints": _flag,
    "hints": _hints,
    "skip_waypoints": _flag,
    "snapping": _word("default", "any"),
}
_OF_ROUTES = {
    "steps": _flag,
    "banner_instructions": _flag,
    "voice_instructions": _flag,
    "annotations": lambda text: (
        {"true": ANNOTATIONS, "false": ()}[text] if text in ("true", "false") else _words(text, ANNOTATIONS)
    ),
    "geometries": _word("polyline", "polyline6", "geojson"),
    "overview": _word("simplified", "full", "false", "by_legs"),
    "waypoints": _indices,
}
OPTIONS: dict[str, dict[str, Callable[[str], Any]]] = {
    "route": {
        **_GENERAL,
        **_OF_ROUTES,
        "alternatives": lambda text: int(_flag(text)) if text in ("true", "false") else _count(text),
        "continue_straight": _one_of(default=True, true=True, false=False),
    },
    "table": {
        **_GENERAL,
        **dict.fromkeys(("sources", "destinations"), lambda text: None if text == "all" else _indices(text)),
        "annotations": lambda text: _words(text, ("duration", "distance")),
        "fallback_speed": _number,
        "fallback_coordinate": _word("input", "snapped"),
        "scale_factor": _number,
    },
    "nearest": {**_GENERAL, "number": _count},
    "match": {
        **_GENERAL,
        **_OF_ROUTES,
        "timestamps": _each(_number, "seconds since 1970 for each fix"),
        "gaps": _word("split", "ignore"),
        "tidy": _flag,
    },
}
ELSEWHERE = ("depart_at", "region", "access_token")  # options that are not of the question itself


def read_question(service: str, coordinates: str, options: Iterable[tuple[str, str]], limits: QuoteLimits) -> Question:
    """Raises `QuoteError`."""
    most, setting = {
        "route": (limits.max_route_places, "max_route_places"),
        "table": (2 * limits.max_table_places, "twice max_table_places"),
        "match": (limits.max_match_fixes, "max_match_fixes"),
        "nearest": (MOST_NEAREST_PLACES, "fixed"),
    }[service]
    too_many = f"{service} takes at most {most:,} places ({setting})"
    question = Question(service, _wishes(coordinates, most, too_many))
    parsers = OPTIONS[service]
    given = set()
    for name, text in options:
        if name in given:
            raise QuoteError("InvalidQuery", f"the option {name} is given twice")
        given.add(name)
        if name in parsers:
            if text.count(";") >= most:
                raise QuoteError("TooBig", f"{name} is too long: {too_many}")
            try:
                setattr(question, name, parsers[name](text))
            except ValueError as error:
                raise QuoteError("InvalidQuery", f"{name} must be {error}, not {text[:40]!r}") from None
        elif name == "depart_at":
            question.depart_at = text
        elif name not in ELSEWHERE:
            raise QuoteError("InvalidQuery", f"{service} has no option {name[:40]!r}; it has {', '.join(parsers)}")
    if len(question.wishes) < 2 and service != "nearest":
        raise QuoteError("InvalidOptions", f"{service} needs at least two places")
    if given:
        _apply_to_places(question)
        _check_values(question)
    if service == "table" and max(question.table_shape) > limits.max_table_places:
        side = f"{limits.max_table_places:,}"
        raise QuoteError("TooBig", f"a table has at most {side} sources and {side} destinations (max_table_places)")
    return question


def _wishes(text: str, most: int, too_many: str) -> Floats:
    if text.endswith(".flatbuffers"):
        raise QuoteError("InvalidOptions", "the format flatbuffers is not supported: ask for json")
    text = text.removesuffix(".json")
    if text.count(";") >= most or (text.startswith("polyline") and len(text) > _LONGEST_POINT * (most + 1)):
        raise QuoteError("TooBig", too_many)
    if encoded := _POLYLINE.fullmatch(text):
        if not _POLYLINE_POINTS.fullmatch(encoded[2]):
            raise QuoteError("InvalidQuery", "the polyline is cut short, or has a character that none can have")
        lat, lon = (each.tolist() for each in decode_polyline(encoded[2], 6 if encoded[1] else 5))
    else:
        for place in text.split(";"):
            if len(place) > 80 or not _PLACE.fullmatch(place):
                form = "LON,LAT;LON,LAT or polyline(...)"
                raise QuoteError("InvalidQuery", f"the places must be {form}, and {place[:40]!r} is not")
        numbers = list(map(float, text.replace(";", ",").split(",")))
        lon, lat = numbers[::2], numbers[1::2]
    if len(lon) > most:
        raise QuoteError("TooBig", too_many)
    if max(map(abs, lon)) > 180 or max(map(abs, lat)) > 90:
        raise QuoteError("InvalidValue", "a place is not on the globe (longitude comes first)")
    return wishes_at(lon, lat, REACH_M)


def _apply_to_places(question: Question) -> None:
    wishes = question.wishes
    for name in ("radiuses", "bearings", "approaches", "timestamps"):
        if (values := getattr(question, name)) is not None and len(values) != len(wishes):
            raise QuoteError("InvalidOptions", f"{name} has {len(values)} elements, for {len(wishes)} places")
    if question.radiuses is not None:
        if (question.radiuses < 0).any():
            raise QuoteError("InvalidOptions", "radiuses must not be negative")
        default_m = TRACE_MODEL.noise_m if question.service == "match" else REACH_M
        question.radiuses = np.where(np.isnan(question.radiuses), default_m, question.radiuses)
        wishes["radius_m"] = np.maximum(question.radiuses, ROUNDING_M)
        if question.service == "match" and question.radiuses.max() > WIDEST_NOISE_M:
            raise QuoteError("TooBig", f"radiuses are the noise of the fixes, and at most {WIDEST_NOISE_M:g} m")
    if question.approaches is not None:
        wishes["approach"] = question.approaches
    if question.bearings is not None:
        if not ((question.bearings >= 0) & (question.bearings <= (360, 180))).all():
            raise QuoteError("InvalidOptions", "bearings must be from 0 to 360, with a range from 0 to 180")
        wishes["bearing_deg"], wishes["range_deg"] = question.bearings.T


def _check_values(question: Question) -> None:
    count = len(question.wishes)
    if question.has_texts and not question.steps:
        raise QuoteError("InvalidOptions", "banner_instructions and voice_instructions need steps=true")
    for name in ("sources", "destinations", "waypoints"):
        if (indices := getattr(question, name)) is not None and indices.max() >= count:
            raise QuoteError(
                "InvalidOptions", f"{name} has the index {indices.max()}, and the last place is {count - 1}"
            )
    if (stops := question.waypoints) is not None and (stops[0] or stops[-1] < count - 1 or (np.diff(stops) < 1).any()):
        raise QuoteError("InvalidValue", "waypoints must rise from the first place to the last")
    for name in ("fallback_speed", "scale_factor", "number"):
        if (value := getattr(question, name)) is not None and value <= 0:
            raise QuoteError("InvalidOptions", f"{name} must be above 0")
    for name, most in (("alternatives", MOST_ALTERNATIVES), ("number", MOST_NEAREST)):
        if getattr(question, name) > most:
            raise QuoteError("TooBig", f"{name} is at most {most}")
    if question.timestamps is not None and (np.diff(question.timestamps) < 0).any():
        raise QuoteError("InvalidValue", "timestamps must not fall")
