"""Getting a feed's bytes, whole or not at all."""

import asyncio
from pathlib import Path

import aiohttp

from tfo.errors import InputError
from tfo.files.text import read_bytes
from tfo_daemon.settings.feeds import Feed


async def fetch(feed: Feed, limit: int, timeout_s: float) -> bytes:
    """Raises `InputError`, with no word of the URL, if the answer is an error, late, cut off or too large."""
    if not feed.is_url:
        return await asyncio.to_thread(read_bytes, Path(feed.location), limit)
    timeout = aiohttp.ClientTimeout(total=timeout_s)
    body = bytearray()
    try:
        # It is unpacked by `unpacked`, which stops at the limit.
        async with (
            aiohttp.ClientSession(timeout=timeout, auto_decompress=False, trust_env=True) as session,
            session.get(feed.location, headers={"Accept-Encoding": "gzip", "User-Agent": "tfo"}) as response,
        ):
            if response.status != 200:
                raise InputError(f"the server answered {response.status}")
            async for chunk in response.content.iter_any():
                body += chunk
                if max(len(body), response.content_length or 0) > limit:
                    raise InputError(f"the feed is over {limit} bytes")
    except TimeoutError as error:
        raise InputError(f"the fetch took over {timeout_s:g} s") from error
    except aiohttp.ClientPayloadError as error:
        raise InputError("the answer was cut off") from error
    except aiohttp.ClientError as error:
        raise InputError(f"the fetch failed ({type(error).__name__})") from error
    return bytes(body)
