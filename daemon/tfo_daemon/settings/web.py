"""Where the HTTP API listens, and whom it lets in."""

import errno
import functools
import ipaddress
import re
from dataclasses import dataclass
from pathlib import Path

from tfo.errors import InputError
from tfo.parameters import Parameters, setting

_ORIGIN = re.compile(r"\*|[a-z][a-z0-9+.-]*://[^/?#*@\s]+")
_USUAL_PORT = re.compile(r"(http://.*):80|(https://.*):443")


@functools.lru_cache(16)
def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


@dataclass(frozen=True, kw_only=True)
class WebSettings(Parameters):
    host: str = setting("127.0.0.1", "Address to listen on. Any but loopback needs a token.")
    port: int = setting(8080, "Port to listen on.", at_least=0, at_most=65_535)
    token: str | None = setting(None, "Bearer token to read and write with. Prefer TFO_TOKEN to the flag.")
    read_token: str | None = setting(None, "Bearer token that can only read. Prefer TFO_READ_TOKEN to the flag.")
    tokens_file: Path | None = setting(None, "File of named tokens, made by `tfo token`. A change holds at once.")
    cors_origins: tuple[str, ...] = setting((), "Web pages that may use the API, as https://host:port, or * for any.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.has_tokens and not is_loopback(self.host):
            raise InputError(f"listening on {self.host!r} needs a token: set TFO_TOKEN, or --tokens-file")
        if self.read_token and not self.has_tokens:
            raise InputError("a read token needs a token for writing too: set TFO_TOKEN")
        if self.read_token and self.read_token == self.token:
            raise InputError("the read token must differ from the token for writing")
        for origin in self.allowed_origins:
            if not _ORIGIN.fullmatch(origin):
                raise InputError(f"cors_origins takes origins such as https://example.org:8443, or *, not {origin!r}")

    @property
    def has_tokens(self) -> bool:
        return bool(self.token or self.tokens_file)

    @property
    def allowed_origins(self) -> frozenset[str]:
        """`cors_origins`, as a browser writes them."""
        origins = (origin.lower().removesuffix("/") for origin in self.cors_origins)
        return frozenset(usual[1] or usual[2] if (usual := _USUAL_PORT.fullmatch(each)) else each for each in origins)


def cannot_listen(host: str, port: int, error: OSError) -> InputError:
    cause = "the port is in use; choose another with --port" if error.errno == errno.EADDRINUSE else error.strerror
    return InputError(f"cannot listen on {host}:{port}: {cause}")
