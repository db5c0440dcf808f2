"""CSV and Parquet tables of any length, row by row as text."""

import contextlib
import csv
import functools
import itertools
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol

from tfo.errors import InputError
from tfo.files.csv_tables import HEADER_WITHIN, MAX_LINE, SEPARATORS, csv_records
from tfo.files.streams import InputFile

PARQUET_MARK = b"PAR1"
ROWS_AT_ONCE = 4096


class Row(NamedTuple):
    number: int  # of its line in CSV
    cells: Sequence[str]  # those asked for
    fault: str | None = None  # continues a sentence that names the row


class TableStream(Protocol):
    titles: list[str]
    row_word: str

    @property
    def share_read(self) -> float: ...

    def rows(self, columns: Sequence[int], *, aside: bool = False) -> Iterator[Row]:
        """Blank rows are skipped. `aside` is as for `InputFile`."""


def possible_tables(file: InputFile) -> Iterator[TableStream]:
    """The ways to read a file as a table. In CSV, any of the first rows may be the header, under any separator."""
    if file.head().startswith(PARQUET_MARK):
        yield _Parquet(file)
        return
    for separator in SEPARATORS:
        with contextlib.suppress(csv.Error):
            for line, titles in itertools.islice(csv_records(lines_of(file, aside=True), separator), HEADER_WITHIN):
                yield _Csv(file, separator, line, titles)


def lines_of(file: InputFile, longest: int = MAX_LINE, *, aside: bool = False) -> Iterator[str]:
    for line in iter(functools.partial(file.text(aside=aside).readline, longest + 1), ""):
        if len(line) > longest:
            raise InputError(f"a line is over {longest} characters long")
        yield line.rstrip("\x1a")


class _Csv:
    row_word = "line"

    def __init__(self, file: InputFile, separator: str, header_line: int, titles: list[str]) -> None:
        self._file = file
        self._separator = separator
        self._header_line = header_line
        self.titles = titles

    @property
    def share_read(self) -> float:
        return self._file.share_read

    def rows(self, columns: Sequence[int], *, aside: bool = False) -> Iterator[Row]:
        width = len(self.titles)
        hint = ": are decimal commas mixed with commas between cells?" * (self._separator == ",")
        try:
            for line, cells in csv_records(lines_of(self._file, aside=aside), self._separator):
                if line <= self._header_line or cells == self.titles:
                    continue
                fault = None
                if len(cells) != width:
                    if any(cells[width:]):
                        fault = f"it has {len(cells)} cells, and the header {width}{hint}"
                    elif "\n" in cells[-1]:
                        raise InputError(f"a quote is left open, from a row before line {line}")
                    cells += [""] * (width - len(cells))
                yield Row(line, [cells[column] for column in columns], fault)
        except csv.Error as error:
            raise InputError(str(error)) from error


class _Parquet:
    row_word = "row"

    def __init__(self, file: InputFile) -> None:
        import pyarrow.parquet  # It is slow to import, and few files need it.

        raw = file.raw
        if file.is_packed:  # Parquet is read from its end first.
            raw = tempfile.TemporaryFile()  # noqa: SIM115
            shutil.copyfileobj(file.binary(), raw)
        with _arrow_errors():
            self._table = pyarrow.parquet.ParquetFile(raw)
            self.titles = list(self._table.schema_arrow.names)
        self.share_read = 0.0

    def rows(self, columns: Sequence[int], *, aside: bool = False) -> Iterator[Row]:
        titles = [self.titles[column] for column in columns]
        done = 0
        with _arrow_errors():
            for batch in self._table.iter_batches(ROWS_AT_ONCE, columns=list(dict.fromkeys(titles))):
                cells = zip(*(_as_text(batch.column(title)) for title in titles), strict=True)
                yield from itertools.starmap(Row, enumerate(cells, start=done + 1))
                done += batch.num_rows
                self.share_read = self.share_read if aside else done / self._table.metadata.num_rows


def _as_text(column: Any) -> list[str]:
    import pyarrow

    if pyarrow.types.is_duration(column.type):
        return ["" if each is None else f"0:00:{each.total_seconds():09.6f}" for each in column.to_pylist()]
    return list(column.cast(pyarrow.string()).fill_null("").to_pylist())


@contextlib.contextmanager
def _arrow_errors() -> Iterator[None]:
    import pyarrow

    try:
        yield
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"it cannot be read as Parquet: {str(error)[:200]}") from error
