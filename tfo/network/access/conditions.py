"""Reading the value of a `*:conditional` tag: `no @ (Mo-Fr 07:00-09:00 AND weight>3.5); yes @ delivery`."""

import re

import opening_hours

from tfo.network.access.units import parse_size
from tfo.network.facts import Condition

NOT_UNDERSTOOD = Condition(is_understood=False)

_DIMENSIONS = {
    "height": "height_m", "width": "width_m", "length": "length_m", "weight": "weight_t", "axleload": "axle_load_t",
}  # fmt: skip
_COMPARISON = re.compile(rf"(?:max)?({'|'.join(_DIMENSIONS)})(?:rating)? *(<=|>=|<|>|=) *(.+)")
_USERS = {"destination", "delivery", "taxi", "bus", "psv", "hov", "hgv", "goods"}
_OTHER_USERS = {"emergency", "agricultural", "forestry", "disabled", "hazmat", "trailer", "caravan", "bicycle"}
_SAME_AS = {"customers": "destination", "customer": "destination", "loading": "delivery"}
_SCHOOL_DAYS = re.compile(r"[;,] *SH +(?:off|closed)|\"[^\"]*\"")
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


def parse_conditional(text: str) -> list[tuple[str, Condition]]:
    """Each value with its condition, in the order written."""
    pairs: list[list[str]] = []
    for part in _outside_brackets(text):
        value, at, condition = part.partition("@")
        if at:
            pairs.append([value.strip(), condition])
        elif pairs:  # Hours that should have been in brackets.
            pairs[-1][1] += f";{part}"
    if not pairs:
        return [(text.partition("(")[0].strip(), NOT_UNDERSTOOD)]
    return [(value, parse_condition(condition)) for value, condition in pairs]


def conditionals_by_lane(text: str) -> list[str]:
    """A `*:lanes:conditional` value as one conditional value for each lane, "" where a lane has none.

    Mappers write both `no|yes @ (condition)` and `no @ (condition)|`.
    """
    clauses = [part.partition("@") for part in _outside_brackets(text)]
    if any("|" in condition for _, _, condition in clauses):
        return [lane.strip() for lane in text.split("|")]
    lanes: dict[int, list[str]] = {}
    named: list[list[str]] = []
    for values, at, condition in clauses:
        if not at:  # Hours that should have been in brackets.
            for lane in named:
                lane.append(values)
            continue
        named = []
        for number, value in enumerate(values.strip(" ()").split("|")):
            lane = lanes.setdefault(number, [])
            if value.strip():
                lane.append(f"{value} @ {condition}")
                named.append(lane)
    return [";".join(lane) for lane in lanes.values()] or text.split("|")


def parse_opening_hours(text: str) -> Condition:
    """The value of an `opening_hours` tag. A comment or a rule for school holidays leaves the rest of it in force."""
    hours = _hours(_SCHOOL_DAYS.sub("", text))
    return Condition((hours,)) if hours else NOT_UNDERSTOOD


def parse_condition(text: str) -> Condition:
    hours: list[str] = []
    sizes: list[tuple[str, str, float]] = []
    users: tuple[str, ...] = ()
    is_understood = True
    for written in re.split(r"\bAND\b", text.replace("(", " ").replace(")", " "), flags=re.IGNORECASE):
        part = written.strip(" ;")
        words = {_SAME_AS.get(word.strip(), word.strip()) for word in re.split("[;,]", part.lower())}
        if size := _size(part.lower()):
            sizes.append(size)
        elif words <= _USERS | _OTHER_USERS and not users:
            users = tuple(sorted(words))
        elif times := _hours(_SCHOOL_DAYS.sub("", part)):
            hours.append(times)
            is_understood &= not _SCHOOL_DAYS.search(part)
        else:
            is_understood = False
    return Condition(tuple(hours), tuple(sizes), users, is_understood)


def _outside_brackets(text: str) -> list[str]:
    """Split at the semicolons that no bracket encloses."""
    parts = [""]
    depth = 0
    for letter in text:
        depth += (letter == "(") - (letter == ")")
        if letter == ";" and depth <= 0:
            parts.append("")
        else:
            parts[-1] += letter
    return [part for part in parts if part.strip()]


def _size(text: str) -> tuple[str, str, float] | None:
    if match := _COMPARISON.fullmatch(text):
        dimension = _DIMENSIONS[match[1]]
        if (size := parse_size(match[3], dimension)) is not None:
            return dimension, match[2], size
    return None


def _hours(text: str) -> str:
    """With common slips mended, or "" if these are no hours. No calendar of school holidays is at hand."""
    text = re.sub(r"\b(Mo|Tu|We|Th|Fr|Sa|Su|PH)(?=\d)", r"\1 ", text.replace("\u2013", "-").strip())
    text = re.sub(r"\b(\d{4})-(0[1-9]|1[0-2])-(\d\d)\b", lambda m: f"{m[1]} {_MONTHS[int(m[2]) - 1]} {m[3]}", text)
    return text if "SH" not in text and opening_hours.validate(text) else ""
