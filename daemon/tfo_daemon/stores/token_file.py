"""The file of named tokens. It holds only their hashes. `tfo token` writes it, and the daemon follows it."""

import contextlib
import fcntl
import hashlib
import os
import re
import secrets
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal, get_args

import msgspec

from tfo.errors import InputError
from tfo_daemon.stores.replacing import replacing

Scope = Literal["read", "quote", "positions", "incidents", "admin"]

FORMAT_VERSION = 1
SCOPES: tuple[Scope, ...] = get_args(Scope)
PREFIX = "tfo_"  # so that a secret scanner can know one
_NAME = re.compile(r"[\w.@-]{1,64}")
_REGION = re.compile(r"[\w.-]+")


class NamedToken(msgspec.Struct, forbid_unknown_fields=True):
    """An unknown field is refused, since a misspelt `regions` would open every region."""

    name: str
    sha256: str
    scopes: list[Scope]
    regions: list[str] | None  # None: all
    created_at: datetime


class _Head(msgspec.Struct):
    version: int


class _Stored(_Head):
    tokens: list[NamedToken]


def digest_of(secret: str) -> str:
    """A token is 256 random bits, so a fast hash with no salt is enough."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def read_tokens(path: Path) -> list[NamedToken]:
    try:
        if not (body := path.read_bytes()).strip():
            return []
        if (version := msgspec.json.decode(body, type=_Head).version) > FORMAT_VERSION:
            raise InputError(f"{path} has format {version}, from a newer TFO; this one reads {FORMAT_VERSION}")
        return msgspec.json.decode(body, type=_Stored).tokens
    except OSError as error:
        raise InputError(f"cannot read the tokens file {path}: {error.strerror}") from error
    except (msgspec.DecodeError, UnicodeError) as error:
        raise InputError(f"{path} is not a tokens file, or is damaged: {error}") from error


def add_token(path: Path, name: str, scopes: Sequence[str], regions: Sequence[str] | None = None) -> str:
    """Returns the token itself, which is kept nowhere."""
    if not _NAME.fullmatch(name):
        raise InputError(f"a token's name is up to 64 letters, digits, '-', '_', '.' and '@', not {name[:80]!r}")
    if not scopes or not set(scopes) <= set(SCOPES):
        raise InputError(f"the scopes must be one or more of {', '.join(SCOPES)}, not {','.join(scopes)!r}")
    if regions is not None and not (regions and all(map(_REGION.fullmatch, regions))):
        raise InputError(f"the regions must be one or more names of regions, not {','.join(regions)!r}")
    secret = PREFIX + secrets.token_hex(32)
    with _editing(path) as tokens:
        if any(token.name == name for token in tokens):
            raise InputError(f"there is a token {name!r} already: revoke it first, or choose another name")
        granted = [scope for scope in SCOPES if scope in scopes]
        created_at = datetime.now(UTC).replace(microsecond=0)
        only = sorted(set(regions)) if regions else None
        tokens.append(NamedToken(name, digest_of(secret), granted, only, created_at))
    return secret


def revoke_token(path: Path, name: str) -> None:
    with _editing(path) as tokens:
        if all(token.name != name for token in tokens):
            raise InputError(f"there is no token {name!r} in {path}")
        tokens[:] = [token for token in tokens if token.name != name]


@contextlib.contextmanager
def _editing(path: Path) -> Iterator[list[NamedToken]]:
    """Two commands at once take turns. The lock is on the folder, since the file is replaced."""
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        fcntl.flock(folder, fcntl.LOCK_EX)
        tokens = read_tokens(path) if path.exists() else []
        yield tokens
        with replacing(path) as part:
            part.write_bytes(msgspec.json.format(msgspec.json.encode(_Stored(FORMAT_VERSION, tokens))) + b"\n")
    finally:
        os.close(folder)
