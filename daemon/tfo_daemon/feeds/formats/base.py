"""What a format of incident feeds is. All that a reader must get right about sizes, ids and faults is done for it."""

import enum
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, Protocol

from tfo_daemon.feeds.parsing.documents import Document
from tfo_daemon.feeds.parsing.events import Event, Fields


class Fit(enum.IntEnum):
    """How sure a format is that a document is its own. The surest reads it."""

    NO = 0
    POSSIBLE = 1  # by its outer shape, which other formats may share
    CERTAIN = 2


class Section(NamedTuple):
    """Events of one kind."""

    items: Iterable[tuple[str, Any]]  # where each event is, for messages, and the event: a dictionary, or raw JSON
    identify: Callable[[Event], str | None]
    # To the fields of an `Incident`, or of several if it has many places or periods; None if it affects no traffic.
    convert: Callable[[Event], Fields | list[Fields] | None]
    decimal_mark: str | None = None
    is_own: bool = False  # its fields are meant to be ours, so the user's rules rename them and misfits get a hint


class FeedFormat(Protocol):
    """Any of its functions may raise `InputError`: from `identify` or `convert`, that spoils only the one event.

    `convert` raises `HeldBack` for a value that it does not understand, if the value decides what is closed.
    """

    name: str

    def fit(self, document: Document) -> Fit: ...

    def sections(self, document: Document) -> list[Section]: ...


def fit_if(*, certain: object = False, possible: object = False) -> Fit:
    return Fit.CERTAIN if certain else Fit.POSSIBLE if possible else Fit.NO


def numbered(items: Iterable[Any], noun: str = "event") -> Iterator[tuple[str, Any]]:
    return ((f"{noun} {number}", item) for number, item in enumerate(items, start=1))
