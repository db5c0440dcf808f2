"""Reading the head of a request for a quote. Only its usual form is read, and any other is left to the daemon."""

import functools
import re
from typing import NamedTuple
from urllib.parse import unquote

from yarl import URL

SERVICES = ("route", "table", "nearest")
LONGEST_HEAD = 8192

# All that decides whether a request is allowed, which region it is for, and the reply's headers.
Credentials = tuple[tuple[str, str], ...]
_DECIDING_OPTIONS = ("access_token", "region")
_OF_ACCESS = ("authorization", "host", "origin", "sec-fetch-site")
_DECIDING_HEADERS = frozenset([*_OF_ACCESS, "connection", "content-length", "expect", "transfer-encoding", "upgrade"])

_PLAIN = r'[!"$-.0->@-~]'  # what is visible, but for #, / and ?
_HEAD = re.compile(
    rf"GET (?:/with/({_PLAIN}++))?/({'|'.join(SERVICES)})/v1/([\w.-]++)/({_PLAIN}++)(?:\?([!\"$-~]*+))? HTTP/1\.1\r\n"
    r"((?:[\w-]++:[\t -~]*+\r\n){1,100}+)\r\n",
    re.ASCII,
)


class RequestHead(NamedTuple):
    size: int  # in bytes
    service: str
    profile: str
    places: str
    options: Credentials
    credentials: Credentials


def read_head(received: bytes) -> RequestHead | None:
    """The first request of those received, if it is whole."""
    if not (head := _HEAD.match(received.decode("latin-1"), 0, LONGEST_HEAD)):
        return None
    first_options, service, profile, places, query, headers = head.groups()
    options, deciding = _options(first_options, query)
    return RequestHead(head.end(), service, profile, unquote(places), options, deciding + _deciding_headers(headers))


@functools.lru_cache(256)
def _options(*queries: str | None) -> tuple[Credentials, Credentials]:
    """All of them, and those that are credentials."""
    options = tuple(URL(f"?{'&'.join(filter(None, queries))}", encoded=True).query.items())
    return options, tuple(option for option in options if option[0] in _DECIDING_OPTIONS)


@functools.lru_cache(256)
def _deciding_headers(lines: str) -> Credentials:
    headers = (line.partition(":") for line in lines.split("\r\n"))
    return tuple((name.lower(), value.strip()) for name, _, value in headers if name.lower() in _DECIDING_HEADERS)
