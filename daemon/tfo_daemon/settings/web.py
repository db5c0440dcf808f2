"""Where the HTTP API listens, and whom it lets in."""

import errno
import functools
import ipaddress
from dataclasses import dataclass

from tfo.errors import InputError
from tfo.parameters import Parameters, setting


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

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.token and not is_loopback(self.host):
            raise InputError(f"listening on {self.host!r} needs a token: set TFO_TOKEN")
        if self.read_token and not self.token:
            raise InputError("a read token needs a token for writing too: set TFO_TOKEN")
        if self.read_token and self.read_token == self.token:
            raise InputError("the read token must differ from the token for writing")


def cannot_listen(host: str, port: int, error: OSError) -> InputError:
    cause = "the port is in use; choose another with --port" if error.errno == errno.EADDRINUSE else error.strerror
    return InputError(f"cannot listen on {host}:{port}: {cause}")
