"""Work for another process: what would hold the interpreter for long, or might crash it."""

import asyncio
import sys
from subprocess import DEVNULL, PIPE

from tfo.errors import InputError


async def output_of(module: str, *arguments: object) -> bytes:
    """What a module prints when run as a program. If it fails, raises `InputError` with its last words."""
    command = [sys.executable, "-m", module, *map(str, arguments)]
    child = await asyncio.create_subprocess_exec(*command, stdin=DEVNULL, stdout=PIPE, stderr=PIPE)
    try:
        printed, said = await child.communicate()
    finally:
        if child.returncode is None:
            child.kill()
    if child.returncode:
        last = said.decode(errors="replace").strip().rpartition("\n")[2].removeprefix("Error: ")
        raise InputError(last or f"the process that read it ended with status {child.returncode}")
    return printed
