"""Our own incidents as JSON: one, an array, or one a line."""

import functools

from tfo_daemon.feeds.formats.base import Fit, Section, fit_if, numbered
from tfo_daemon.feeds.formats.own.fields import convert_record, record_id
from tfo_daemon.feeds.parsing.documents import Document


class OwnJson:
    name = "TFO"

    def fit(self, document: Document) -> Fit:
        return fit_if(certain=document.first.get("incident_id"), possible=document.wrapper == "")

    def sections(self, document: Document) -> list[Section]:
        convert = functools.partial(convert_record, columns=document.columns)
        return [Section(numbered(document.items), record_id, convert, is_own=True)]
