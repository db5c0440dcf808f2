"""Whose a token is: one of the two in the settings, or a named one from the tokens file as it is at this moment."""

from pathlib import Path
from typing import NamedTuple

import structlog

from tfo.errors import InputError
from tfo_daemon.settings.web import WebSettings
from tfo_daemon.stores.token_file import SCOPES, NamedToken, Scope, digest_of, read_tokens

READING: frozenset[Scope] = frozenset({"read", "quote"})

log = structlog.get_logger()


class Caller(NamedTuple):
    """What the sender of a request may do."""

    scopes: frozenset[Scope]
    name: str | None = None  # of a named token
    regions: frozenset[str] | None = None  # None: all

    @classmethod
    def of(cls, token: NamedToken) -> "Caller":
        scopes = frozenset(SCOPES if "admin" in token.scopes else token.scopes)
        return cls(scopes, token.name, None if token.regions is None else frozenset(token.regions))

    def may_see(self, region: str) -> bool:
        return self.regions is None or region in self.regions


UNRESTRICTED = Caller(frozenset(SCOPES))


def state_of(tokens_file: Path | None) -> tuple[int, ...] | None:
    """It differs once the file has changed. None if there is no file."""
    try:
        status = tokens_file.stat() if tokens_file else None
    except OSError:
        return None
    return status and (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


class Credentials:
    """Raises `InputError` if the tokens file is damaged at the start. Later, such a file lets no named token in."""

    def __init__(self, settings: WebSettings) -> None:
        shared = {settings.token: UNRESTRICTED, settings.read_token: Caller(READING)}
        self._shared = {digest_of(token): caller for token, caller in shared.items() if token}
        self._path = settings.tokens_file
        self._named: dict[str, Caller] = {}
        self._read_at: object = "never"
        if self._path:
            if self._path.exists():
                read_tokens(self._path)
            self._follow(self._path)

    def holder(self, token: str) -> Caller | None:
        """It compares hashes, so the time that it takes tells nothing of a token."""
        digest = digest_of(token)
        if self._path:
            self._follow(self._path)
        return self._shared.get(digest) or self._named.get(digest)

    def _follow(self, path: Path) -> None:
        if (state := state_of(path)) == self._read_at:
            return
        self._read_at = state
        try:
            self._named = {token.sha256: Caller.of(token) for token in read_tokens(path)}
            log.info("tokens read", names=[caller.name for caller in self._named.values()])
        except InputError as error:
            self._named = {}
            log.error("every named token is refused until the tokens file can be read", error=str(error))
