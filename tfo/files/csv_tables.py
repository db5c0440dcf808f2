"""CSV as spreadsheets save it: any separator and decimal mark, a title above the header, blank rows."""

import csv
import difflib
import itertools
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

from tfo.errors import InputError
from tfo.files.text import normal_key, plain_cell, plain_key

UNTITLED = "untitled column"
SEPARATORS = ",;\t|"
HEADER_WITHIN = 50  # rows
MAX_LINE = 2**20
MAX_LINES = 1_100_000  # a spreadsheet's every row, blank or not


def column_rules(rules: Iterable[str], ours: Collection[str]) -> dict[str, str]:
    """From rules such as `street=Ulice`, the name that each of their columns stands for."""
    meant = {}
    for rule in rules:
        name, _, theirs = (part.strip() for part in rule.partition("="))
        if not normal_key(theirs):
            raise InputError(f"write the column {rule!r} as OURS=THEIRS")
        if name not in ours:
            close = [theirs] if theirs in ours else difflib.get_close_matches(name, ours, n=1)
            hint = f"did you mean {close[0]!r}, before the `=`?" if close else f"they are {', '.join(ours)}"
            raise InputError(f"{name!r} is none of our columns; {hint}")
        meant[theirs] = name
    return meant


def csv_records(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """The line number and trimmed cells of each row that is not blank."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            if any(trimmed := list(map(str.strip, cells))):
                yield reader.line_num, trimmed
    except csv.Error as error:
        raise csv.Error(f"line {reader.line_num}: {error}; is a quote left open?") from error


class CsvTable:
    """The header is the first row that names every `required` column, or an alias of it. Other columns stay.

    `renamed` is the user's word on which of their titles is which column, and goes before any name or alias.
    """

    def __init__(
        self,
        text: str,
        required: Sequence[str],
        aliases: Mapping[str, str] | None = None,
        renamed: Mapping[str, str] | None = None,
    ) -> None:
        if max(text.count("\n"), text.count("\r")) > MAX_LINES:
            raise InputError(f"it has over {MAX_LINES} lines")
        self._text = text
        spellings = {name.replace("_", ""): name for name in required}
        spellings |= {alias.replace("_", ""): name for alias, name in (aliases or {}).items()}
        chosen = {plain_key(title): name for title, name in (renamed or {}).items()}
        closest: list[str] = []
        for separator in SEPARATORS:
            self._separator = separator
            try:
                for line, cells in itertools.islice(self._records(), HEADER_WITHIN):
                    self.columns = _columns(cells, spellings, chosen)
                    if set(required) <= set(self.columns):
                        self._header_line = line
                        self._check_header({*spellings.values()})
                        self.columns = _distinct(self.columns)
                        self.titles = {name: cell or name for name, cell in zip(self.columns, cells, strict=True)}
                        self._width = max(index for index, cell in enumerate(cells, start=1) if cell)
                        return
                    closest = max(closest, self.columns, key=lambda names: len(set(required) & set(names)))
            except csv.Error:
                continue
        missing = [name for name in required if name not in closest]
        close = difflib.get_close_matches(missing[0], [name for name in closest if name not in required], n=1)
        hint = f"; is {close[0]!r} meant to be {missing[0]!r}?" if close else ""
        raise InputError(f"no header row has the column{'s' * (len(missing) > 1)} {', '.join(missing)}{hint}")

    def rows(self) -> Iterator[tuple[int, dict[str, str]]]:
        """The line number and trimmed cells of each row. A row that is blank or repeats the header is skipped."""
        header = None
        try:
            for line, cells in self._records():
                header = cells if line == self._header_line else header
                if line <= self._header_line or cells == header:
                    continue
                if any(cells[len(self.columns) :]):
                    hint = ": are decimal commas mixed with commas between cells?" * (self._separator == ",")
                    raise InputError(f"line {line} has {len(cells)} cells, and the header {self._width}{hint}")
                yield line, dict(zip(self.columns, map(plain_cell, cells), strict=False))
        except csv.Error as error:
            raise InputError(str(error)) from error

    def decimal_mark(self, columns: Sequence[str]) -> str | None:
        """The mark that these columns use, which must hold no number of a thousand or more."""
        cells = "".join(row.get(name, "") for _, row in itertools.islice(self.rows(), 1000) for name in columns)
        return None if ("," in cells) == ("." in cells) else "," if "," in cells else "."

    def _check_header(self, known: set[str]) -> None:
        if twice := [name for name in known if self.columns.count(name) > 1]:
            raise InputError(f"line {self._header_line} has the column {twice[0]} twice")

    def _records(self) -> Iterator[tuple[int, list[str]]]:
        return csv_records(self._lines(), self._separator)

    def _lines(self) -> Iterator[str]:
        for match in re.finditer(r"[^\r\n]*(?:\r\n?|\n|\Z)", self._text):
            if match.end() - match.start() > MAX_LINE:
                raise InputError(f"a line is over {MAX_LINE} characters long")
            yield match[0]


def _columns(titles: list[str], spellings: Mapping[str, str], chosen: Mapping[str, str]) -> list[str]:
    own = [normal_key(title) for title in titles]
    given = [chosen.get(name.replace("_", "")) for name in own]
    taken = {name.replace("_", "") for name in given if name}
    named = {*own, *given}
    columns = []
    for name, choice in zip(own, given, strict=True):
        meant = spellings.get(name.replace("_", ""), name)
        if not choice and name.replace("_", "") in taken:
            name = meant = f"their_{name}"
        columns.append(choice or (name if meant in named else meant))
    return columns


def _distinct(columns: list[str]) -> list[str]:
    """Of columns that share a name, the last keeps it. The others, and those with none, get their number."""
    last = {name: index for index, name in enumerate(columns) if name}
    return [
        name if last.get(name) == index else f"{name or UNTITLED} {index + 1}" for index, name in enumerate(columns)
    ]
