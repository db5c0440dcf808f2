"""Text as people save and type it, and text made safe to write out."""

import codecs
import functools
import logging
import math
import re
import unicodedata
from pathlib import Path

from tfo.errors import InputError

log = logging.getLogger(__name__)

MAX_FILE_BYTES = 64 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# The letters past ASCII of the languages that each Latin code page serves.
_ALPHABETS = {
    "cp1252": ("äöüßé", "àâæçéèêëîïôœùûü", "áéíóúñüïç", "áàâãçéêíóôõú", "åäöæøé", "àèéìòù", "áðéíóúýþæö"),
    "cp1250": ("áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "ąćęłńóśźż", "áéíóöőúüű", "ăâîşţ", "čćđšž"),
}
_OTHER_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "cp949", "gb18030", "big5"]
_NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_TYPESET = str.maketrans("０１２３４５６７８９．，－−", "0123456789.,--")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    data = bytearray()
    try:
        with path.open("rb") as file:
            while len(data) <= limit and (chunk := file.read(2**16)):
                data += chunk
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    if len(data) > limit:
        raise InputError(f"{path} is over {limit} bytes")
    return bytes(data)


def decode_text(data: bytes, name: object) -> str:
    return data.decode(encoding_of(data, name), "replace").lstrip("\ufeff").rstrip("\x1a")


def encoding_of(data: bytes, name: object, *, is_whole: bool = True) -> str:
    """Unicode in any of its encodings, or else a Windows code page, which is a guess and is logged as one."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{name} is a workbook or an archive: save it as CSV, or unpack it")
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    if encoding is None and (start := data[:512]).count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        codecs.getincrementaldecoder(encoding or "utf-8")().decode(data, final=is_whole)
    except UnicodeDecodeError as error:
        if encoding not in (None, "utf-8"):
            raise InputError(f"{name} is cut off, or is not {encoding.upper()} throughout") from error
        sample = data[max(error.start - 2**20, 0) : error.start + 2**20].decode(errors="replace")
        stray = sample.count("\ufffd")
        if encoding or len(sample) - len(sample.encode("ascii", "ignore")) - stray >= 2 * stray:
            log.warning("%s, line %d, has a byte that is not UTF-8", name, data.count(b"\n", 0, error.start) + 1)
        else:
            encoding = _code_page(data)
            log.warning("%s is not UTF-8, and is read as %s; if names look wrong, save it as UTF-8", name, encoding)
    return encoding or "utf-8"


def _code_page(data: bytes) -> str:
    """Statistical detection fails on a few accented names among numbers, so it gets only the other scripts."""
    words = b" ".join(list(dict.fromkeys(word for word in data[: 2**22].split() if not word.isascii()))[:500])[:50_000]
    if re.search(rb"[\x80-\xff]{4}", words):
        import charset_normalizer

        if found := charset_normalizer.from_bytes(words, cp_isolation=_OTHER_PAGES).best():
            return found.encoding

    def misfits(page: str) -> tuple[int, bool]:
        text = words.decode(page, "replace").lower()
        inside = re.findall(r"\ufffd|(?<=[a-z])[^\x00-\x7f\w’–—\xa0]|[¹²³¼½¾](?=[a-z])|[¹¼½¾£¥](?![0-9])", text)
        letters = {letter for letter in text if letter.isalpha() and not letter.isascii()}
        return len(inside), not any(letters <= set(alphabet) for alphabet in _ALPHABETS[page])

    return min(_ALPHABETS, key=misfits)


def normal_key(name: str) -> str:
    """`Origin Lat`, `origin-lat` and `originLat` are all `origin_lat`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", unicodedata.normalize("NFKC", name).strip())
    return re.sub(r"[\W_]+", "_", spaced).strip("_").lower()


def plain_key(name: str) -> str:
    """`Origin Lat`, `originLat` and `ORIGINLAT` are all `originlat`."""
    return _plain_key(name) if len(name) <= 64 else _plain_key.__wrapped__(name)


@functools.lru_cache(maxsize=4096)
def _plain_key(name: str) -> str:
    return normal_key(name).replace("_", "")


def parse_number(text: str, decimal_mark: str | None = None) -> float:
    """A finite number in any common spelling. `decimal_mark`, if known, tells 1,500 from 1.5.

    The error's message continues a sentence that names the field.
    """
    plain = text.translate(_TYPESET).strip().lstrip("'").rstrip("°")
    plain = re.sub(r"(?<=[0-9])[\s'’](?=[0-9]{3}(?![0-9]))", "", plain)
    if "," in plain or decimal_mark == ",":
        group = "," if decimal_mark == "." or (decimal_mark is None and plain.rfind(".") > plain.rfind(",")) else "."
        if decimal_mark is None and re.fullmatch(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}", plain):
            choices = f"{plain.replace(',', '')} or {plain.replace(',', '.')}"
            raise InputError(f"is ambiguous: write {text.strip()!r} as {choices}")
        if re.fullmatch(rf"[+-]?[1-9][0-9]{{0,2}}(?:[{group}][0-9]{{3}})+(?:[^0-9{group}][0-9]*)?", plain):
            plain = plain.replace(group, "")
        plain = plain.replace(",", ".")
    if len(plain) > 64 or not _NUMBER.fullmatch(plain) or not math.isfinite(value := float(plain)):
        raise InputError(f"must be a number, not {text[:40]!r}")
    return value


def harmless_cell(text: str) -> str:
    """A CSV cell that no spreadsheet runs as a formula: one that might be gets an apostrophe in front."""
    risky = text.lstrip("' ").startswith(_FORMULA_STARTS) and not _NUMBER.fullmatch(text)
    return "'" + text if risky else text


def plain_cell(text: str) -> str:
    """The text that `harmless_cell` was given."""
    return text[1:] if text.startswith("'") and harmless_cell(text[1:]) == text else text


def printable(text: str) -> str:
    """One line with no control characters, for a terminal or a log."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
