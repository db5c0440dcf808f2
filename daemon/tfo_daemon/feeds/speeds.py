"""Polling a traffic provider's present speeds."""

import io
from collections import Counter

from tfo.files.streams import InputFile
from tfo_daemon.feeds.fetching import Fetcher
from tfo_daemon.feeds.polling import poll
from tfo_daemon.history.tally import NO_ROAD
from tfo_daemon.runtime.region import Region
from tfo_daemon.settings.feeds import Feed

POLLS_IN_A_LIFE = 10


async def poll_speeds(region: Region) -> None:
    settings = region.settings
    feed = Feed.parse(settings.speeds.speed_feed or "")
    fetcher = Fetcher(feed, settings.feeds, settings.limits)

    async def take() -> Counter[str]:
        data = await fetcher.fetch()
        file = InputFile(io.BytesIO(data), feed.name, settings.limits.max_body_bytes)
        receipt = await region.learning.take_speeds(file)
        outside = receipt.left_out.get(NO_ROAD, 0)
        return Counter(accepted=receipt.used, outside_map=outside, refused=receipt.rows - receipt.used - outside)

    await poll(region, fetcher, settings.speeds.speed_life_s / POLLS_IN_A_LIFE, take)
