"""Polling a traffic provider's present speeds."""

import asyncio
from collections import Counter

from tfo.files.compression import unpacked
from tfo_daemon.feeds.fetching import fetch
from tfo_daemon.feeds.polling import poll
from tfo_daemon.runtime.region import Region
from tfo_daemon.settings.feeds import Feed

POLLS_IN_A_LIFE = 10


async def poll_speeds(region: Region) -> None:
    settings = region.settings
    feed = Feed.parse(settings.speeds.speed_feed or "")

    async def take() -> Counter[str]:
        data = await fetch(feed, settings.limits.max_body_bytes, settings.feeds.feed_timeout_s)
        data = await asyncio.to_thread(unpacked, data, settings.limits.max_body_bytes)
        receipt = await region.learning.take_speeds(data, feed.name)
        return Counter(accepted=receipt.used, outside_map=receipt.rows - receipt.used)

    await poll(region, feed, settings.speeds.speed_life_s / POLLS_IN_A_LIFE, take)
