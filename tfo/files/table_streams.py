"""CSV and Parquet tables of any length, as text, a batch of rows at a time."""

import contextlib
import csv
import functools
import itertools
import re
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol

from tfo.errors import InputError
from tfo.files.csv_tables import HEADER_WITHIN, MAX_LINE, SEPARATORS, csv_records
from tfo.files.streams import InputFile

PARQUET_MARK = b"PAR1"
ROWS_AT_ONCE = 1000  # so few that no step keeps a daemon's other threads waiting

_LINE_END = re.compile(r"\r\n?|\n")


class RowBatch(NamedTuple):
    numbers: Sequence[int]  # of the rows, which in CSV are their lines'
    cells: list[Sequence[str]]  # of each column that was asked for
    faults: dict[int, str]  # by index. Each continues a sentence that names the row.


class TableStream(Protocol):
    titles: list[str]
    row_word: str

    @property
    def share_read(self) -> float: ...

    def batches(self, columns: Sequence[int], *, aside: bool = False) -> Iterator[RowBatch]:
        """Blank rows are skipped, and no batch is empty. `aside` is as for `InputFile`."""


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

    def batches(self, columns: Sequence[int], *, aside: bool = False) -> Iterator[RowBatch]:
        reader = csv.reader(lines_of(self._file, aside=aside), delimiter=self._separator, skipinitialspace=True)
        try:
            while reader.line_num < self._header_line:
                next(reader)
            line = reader.line_num
            while rows := list(itertools.islice(reader, ROWS_AT_ONCE)):
                lines = range(line + 1, reader.line_num + 1)
                batch = self._regular(rows, lines, columns) or self._row_by_row(rows, lines, columns)
                line = reader.line_num
                if batch.numbers:
                    yield batch
        except csv.Error as error:
            raise InputError(f"line {reader.line_num}: {error}; is a quote left open?") from error

    def _regular(self, rows: list[list[str]], lines: range, columns: Sequence[int]) -> RowBatch | None:
        """The quick way, if each row is one full line, and none is blank or repeats the header."""
        if len(rows) != len(lines) or set(map(len, rows)) != {len(self.titles)}:
            return None
        every = list(zip(*rows, strict=True))
        cells: list[Sequence[str]] = [list(map(str.strip, every[column])) for column in columns]
        return None if "" in cells[0] or self.titles[columns[0]] in cells[0] else RowBatch(lines, cells, {})

    def _row_by_row(self, rows: list[list[str]], lines: range, columns: Sequence[int]) -> RowBatch:
        width = len(self.titles)
        hint = ": are decimal commas mixed with commas between cells?" * (self._separator == ",")
        numbers: list[int] = []
        kept = []
        faults = {}
        line = lines.start - 1
        for row in rows:
            line = min(line + 1 + len(_LINE_END.findall(",".join(row))), lines[-1])
            cells = list(map(str.strip, row))
            if not any(cells) or cells == self.titles:
                continue
            if any(cells[width:]):
                faults[len(numbers)] = f"it has {len(cells)} cells, and the header {width}{hint}"
            elif len(cells) != width and "\n" in cells[-1]:
                raise InputError(f"a quote is left open, from a row before line {line}")
            numbers.append(line)
            kept.append(cells + [""] * (width - len(cells)))
        return RowBatch(numbers, [[cells[column] for cells in kept] for column in columns], faults)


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

    def batches(self, columns: Sequence[int], *, aside: bool = False) -> Iterator[RowBatch]:
        titles = [self.titles[column] for column in columns]
        done = 0
        with _arrow_errors():
            for batch in self._table.iter_batches(ROWS_AT_ONCE, columns=list(dict.fromkeys(titles))):
                numbers = range(done + 1, done + batch.num_rows + 1)
                done += batch.num_rows
                if numbers:
                    self.share_read = self.share_read if aside else done / self._table.metadata.num_rows
                    yield RowBatch(numbers, [_as_text(batch.column(title)) for title in titles], {})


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
