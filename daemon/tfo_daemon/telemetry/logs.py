"""Structured logs on standard error."""

import json
import logging
import re
import sys
from collections.abc import Iterable
from typing import Any

import structlog

SHORTEST_SECRET = 4  # blanking a shorter one would garble every line, and so give it away
_TOKEN_IN_URL = re.compile(r"""(?<=access_token=)[^&\s"\\]+""")  # aiohttp quotes a request that it cannot read


def configure_logging(level: str, log_format: str, secrets: Iterable[str] = ()) -> None:
    """Send structlog's events and the library's plain logging through one renderer, with `secrets` blanked out."""
    spellings = {spelling for secret in secrets for spelling in (secret, json.dumps(secret)[1:-1], repr(secret)[1:-1])}
    hidden = sorted((spelling for spelling in spellings if len(spelling) >= SHORTEST_SECRET), key=len, reverse=True)

    def blank(_logger: object, _method: str, line: Any) -> Any:
        for secret in hidden:
            line = line.replace(secret, "***")
        return _TOKEN_IN_URL.sub("***", line)

    as_text = log_format == "text" or (log_format == "auto" and sys.stderr.isatty())
    shared: list[Any] = [structlog.stdlib.add_log_level, structlog.processors.TimeStamper("iso")]
    rendering: list[Any] = [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    if as_text:
        rendering = [structlog.dev.ConsoleRenderer(colors=sys.stderr.isatty(), repr_native_str=True)]
    structlog.configure(
        processors=[
            structlog.stdlib.filter_by_level,
            *shared,
            structlog.stdlib.ProcessorFormatter.wrap_for_formatter,
        ],
        logger_factory=structlog.stdlib.LoggerFactory(),
    )
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            foreign_pre_chain=shared,
            processors=[structlog.stdlib.ProcessorFormatter.remove_processors_meta, *rendering, blank],
        )
    )
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    for package in ("tfo", "tfo.progress", "tfo_daemon"):
        logging.getLogger(package).setLevel(level.upper())
    # These report every retry of an outage, ten times a second. The daemon reports the outage once.
    for package in ("aiokafka", "mqtt"):
        logging.getLogger(package).setLevel(logging.WARNING if level == "debug" else logging.CRITICAL)
