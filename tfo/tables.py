"""CSV as spreadsheets save it: any separator and decimal mark, a title above the header, blank rows."""

import csv
import difflib
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence

from tfo.errors import InputError
from tfo.text import normal_key, plain_cell

SEPARATORS = ",;\t|"
HEADER_WITHIN = 50  # rows
MAX_LINE = 2**20
MAX_LINES = 1_100_000  # a spreadsheet's every row, blank or not


class Table:
    """The header is the first row that names every `required` column, or an alias of it. Other columns stay."""

    def __init__(self, text: str, required: Sequence[str], aliases: Mapping[str, str] | None = None) -> None:
        if max(text.count("\n"), text.count("\r")) > MAX_LINES:
            raise InputError(f"it has over {MAX_LINES} lines")
        self._text = text
        spellings = {name.replace("_", ""): name for name in required}
        spellings |= {alias.replace("_", ""): name for alias, name in (aliases or {}).items()}
        closest: list[str] = []
        for separator in SEPARATORS:
            self._separator = separator
            try:
                for line, cells in itertools.islice(self._records(), HEADER_WITHIN):
                    own = [normal_key(cell) for cell in cells]
                    meant = [spellings.get(name.replace("_", ""), name) for name in own]
                    self.columns = [name if ours in own else ours for name, ours in zip(own, meant, strict=True)]
                    if set(required) <= set(self.columns):
                        self._header_line = line
                        self._check_header({*spellings.values()})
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
        width = max(index for index, name in enumerate(self.columns, start=1) if name)
        try:
            for line, cells in self._records():
                header = cells if line == self._header_line else header
                if line <= self._header_line or cells == header:
                    continue
                if any(cells[len(self.columns) :]):
                    hint = ": are decimal commas mixed with commas between cells?" * (self._separator == ",")
                    raise InputError(f"line {line} has {len(cells)} cells, and the header {width}{hint}")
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
        reader = csv.reader(self._lines(), delimiter=self._separator, skipinitialspace=True)
        try:
            for cells in reader:
                if any(trimmed := [cell.strip() for cell in cells]):
                    yield reader.line_num, trimmed
        except csv.Error as error:
            raise csv.Error(f"line {reader.line_num}: {error}; is a quote left open?") from error

    def _lines(self) -> Iterator[str]:
        for match in re.finditer(r"[^\r\n]*(?:\r\n?|\n|\Z)", self._text):
            if match.end() - match.start() > MAX_LINE:
                raise InputError(f"a line is over {MAX_LINE} characters long")
            yield match[0]
