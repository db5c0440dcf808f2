"""A table whose columns are our own fields."""

import functools
import re

from tfo.errors import InputError
from tfo.files.csv_tables import CsvTable
from tfo_daemon.feeds.formats.base import Fit, Section, fit_if
from tfo_daemon.feeds.formats.own.fields import check_for_everyone, convert_record, record_id, usual_kind
from tfo_daemon.feeds.parsing.documents import Document
from tfo_daemon.feeds.parsing.events import Event, Fields
from tfo_daemon.settings.feeds import Columns


class Sheet:
    name = "CSV"

    def fit(self, document: Document) -> Fit:
        return fit_if(possible=not (document.is_xml or document.is_json))

    def sections(self, document: Document) -> list[Section]:
        table = _table(document)
        titles = _titles(table)
        rows = ((f"line {line}", {titles[name]: cell for name, cell in row.items()}) for line, row in table.rows())
        convert = functools.partial(_convert, columns=document.columns, has_kinds="kind" in table.columns)
        mark = table.decimal_mark(("lat", "lon", "latitude", "longitude"))
        return [Section(rows, record_id, convert, mark, is_own=True)]


def _table(document: Document) -> CsvTable:
    """With the user's rules, the header is the row that has their titles, and needs no id and no kind."""
    text = document.text
    renamed = document.columns.renamed
    refusal = None
    if renamed:
        try:
            return CsvTable(text, list(dict.fromkeys(renamed.values())), renamed=renamed)
        except InputError as error:
            refusal = InputError(f"{error} (the titles looked for are {', '.join(map(repr, renamed))})")
    try:
        return CsvTable(text, ("incident_id", "kind"), {"id": "incident_id"}, renamed)
    except InputError as error:
        if re.search(r"^[{\[<]", text[:2000], re.MULTILINE):
            raise InputError(f"line 1 is not part of JSON or XML: {text.splitlines()[0][:40]!r}") from error
        hint = " (map other titles with --feed-columns OURS=THEIRS)" * str(error).startswith("no header")
        raise refusal or InputError(f"{error}{hint}") from error


def _titles(table: CsvTable) -> dict[str, str]:
    """As written, but for a column that shares its title, and a plain `Time`, which belongs to the date beside it."""
    titles = {name: name if " " in name else title for name, title in table.titles.items()}
    dates = [name for name in table.columns if "date" in name.split("_")]
    times = [name for name in table.columns if name.partition(" ")[0] == "time"]
    for date, time in zip(dates, times, strict=True) if len(dates) == len(times) else ():
        meant = "start_time" if date == "date" else date.replace("date", "time")
        if meant not in table.columns and abs(table.columns.index(date) - table.columns.index(time)) == 1:
            titles[time] = meant
    return titles


def _convert(row: Event, *, columns: Columns, has_kinds: bool) -> Fields:
    fields = convert_record(row, columns)
    if not has_kinds:
        fields["kind"] = usual_kind(fields, row)
    check_for_everyone(fields, row)
    return fields
