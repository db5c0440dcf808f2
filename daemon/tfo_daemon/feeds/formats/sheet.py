"""A table whose columns are our own fields."""

import re

from tfo.errors import InputError
from tfo.tables import Table
from tfo_daemon.feeds.documents import Document
from tfo_daemon.feeds.formats.base import Fit, Section, fit_if
from tfo_daemon.feeds.formats.own_fields import convert_record, record_id


class Sheet:
    name = "CSV"

    def fit(self, document: Document) -> Fit:
        return fit_if(possible=not (document.is_xml or document.is_json))

    def sections(self, document: Document) -> list[Section]:
        text = document.text
        try:
            table = Table(text, ("incident_id", "kind"), {"id": "incident_id"})
        except InputError as error:
            if re.search(r"^[{\[<]", text[:2000], re.MULTILINE):
                raise InputError(f"line 1 is not part of JSON or XML: {text.splitlines()[0][:40]!r}") from error
            raise
        rows = ((f"line {line}", row) for line, row in table.rows())
        return [Section(rows, record_id, convert_record, table.decimal_mark(("lat", "lon", "latitude", "longitude")))]
