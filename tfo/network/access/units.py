"""Sizes and weights as mappers write them."""

import re

_NUMBER = r"(\d{1,9}(?:[.,]\d{1,9})?|\.\d{1,9})"
_MEASURE = re.compile(rf"{_NUMBER} *([a-z]*)\.?")
_FEET = re.compile(rf"(?:{_NUMBER} *(?:'|ft|feet|foot))?[ -]*(?:{_NUMBER} *(\"|in|inch|inches)?)?")
_THOUSANDS = re.compile(r"(?<=\d)[, ](?=\d{3} *(?:kg|lb|mm))")
_QUOTES = str.maketrans({"\u2019": "'", "\u2032": "'", "\u00b4": "'", "\u201d": '"', "\u2033": '"'})
_METRES = {"": 1.0, "m": 1.0, "meter": 1.0, "meters": 1.0, "metre": 1.0, "metres": 1.0, "cm": 0.01, "mm": 0.001}
_POUND_T = 0.00045359237
_TONNES = {
    "": 1.0, "t": 1.0, "to": 1.0, "tonne": 1.0, "tonnes": 1.0, "kg": 0.001, "lb": _POUND_T, "lbs": _POUND_T,
    "st": 2000 * _POUND_T, "ton": 2000 * _POUND_T, "tons": 2000 * _POUND_T, "lt": 2240 * _POUND_T,
    "cwt": 112 * _POUND_T,
}  # fmt: skip


def parse_size(text: str, dimension: str) -> float | None:
    """In metres, or tonnes for a weight or an axle load; of several, the lowest. None where it gives no number."""
    parse = _tonnes if dimension.endswith("_t") else _metres
    sizes = [parse(_THOUSANDS.sub("", part.strip())) for part in re.split(r"[;|]", text.lower())]
    return min((size for size in sizes if size is not None), default=None)


def _metres(text: str) -> float | None:
    if (metres := _in_units(text, _METRES)) is not None:
        return metres
    match = _FEET.fullmatch(text.translate(_QUOTES).replace("''", '"'))
    if not match or not (match[1] or match[3]):
        return None
    return 0.3048 * _number(match[1] or "0") + 0.0254 * _number(match[2] or "0")


def _tonnes(text: str) -> float | None:
    return _in_units(text, _TONNES)


def _in_units(text: str, units: dict[str, float]) -> float | None:
    match = _MEASURE.fullmatch(text)
    return _number(match[1]) * units[match[2]] if match and match[2] in units else None


def _number(text: str) -> float:
    return float(text.replace(",", "."))
