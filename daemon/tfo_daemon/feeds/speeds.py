"""Polling a traffic provider's present speeds."""

from collections import Counter

from tfo_daemon.feeds.fetching import Fetcher
from tfo_daemon.feeds.polling import poll
from tfo_daemon.runtime.region import Region
from tfo_daemon.settings.feeds import Feed

POLLS_IN_A_LIFE = 10


async def poll_speeds(region: Region) -> None:
    settings = region.settings
    feed = Feed.parse(settings.speeds.speed_feed or "")
    fetcher = Fetcher(feed, settings.feeds, settings.limits)

    async def take() -> Counter[str]:
        data = await fetcher.fetch()
        receipt = await region.learning.take_speeds(data, feed.name)
        return Counter(accepted=receipt.used, outside_map=receipt.rows - receipt.used)

    await poll(region, fetcher, settings.speeds.speed_life_s / POLLS_IN_A_LIFE, take)
