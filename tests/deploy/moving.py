"""Running what is meant for a container on this machine: only addresses and folders are changed."""

import re
import sys

from tests.support.processes import Server

TFO = (sys.executable, "-m", "tfo_cli")


class Mover:
    """Rewrites text by a table, in one pass. The daemon is to listen on loopback, at `port`."""

    def __init__(self, folder, port, table=None):
        self.folder, self.port = folder, port
        self.table = {"0.0.0.0": "127.0.0.1", "/var/lib/tfo": folder / "state", "/var/cache/tfo": folder / "cache"}
        self.table |= table or {}

    def __call__(self, text):
        longest_first = sorted(self.table, key=len, reverse=True)
        return re.sub("|".join(map(re.escape, longest_first)), lambda found: str(self.table[found[0]]), text)

    def environment(self, variables):
        """The kernels' folder is left out, or each daemon would spend a minute compiling them."""
        moved = {name: self(value) for name, value in variables.items() if name != "NUMBA_CACHE_DIR"}
        return moved | {"TFO_PORT": str(self.port)}

    def server(self, name, command, port, variables=None):
        return Server(map(self, command), port, self.folder / f"{name}.log", self.environment(variables or {}))
