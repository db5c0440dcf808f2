"""Sending a region's assignments to a broker."""

import asyncio
from collections.abc import Awaitable, Callable, Iterator

from tfo_daemon.runtime.assignment_log import LogEntry
from tfo_daemon.runtime.region import Region

# Chunks that are sent at one time. With one, the connection falls idle after each, and TCP then holds a broker's last
# confirmations back for 40 ms (Nagle's algorithm, against a delayed acknowledgement).
LANES = 2


async def follow_log(
    region: Region, transport: str, send: Callable[[list[LogEntry]], Awaitable[None]], at_once: int
) -> None:
    """Send all of the assignment log, since the broker may have lost it or never had it, and then what is new."""
    assignment_log = region.assignments
    sent = 0

    async def lane(chunks: Iterator[list[LogEntry]]) -> None:
        for chunk in chunks:
            await region.committer.ownership()
            # What has been replaced meanwhile is skipped: it may lead through a road that has closed since.
            current = [entry for entry in chunk if assignment_log.get(entry.vehicle_id) is entry.payload]
            await send(current)
            region.health.published.labels(region.name, transport).inc(len(current))

    while entries := await assignment_log.wait(sent):
        chunks = iter([entries[start : start + at_once] for start in range(0, len(entries), at_once)])
        async with asyncio.TaskGroup() as lanes:  # A vehicle is in one chunk only, so their order does not matter.
            for _ in range(LANES):
                lanes.create_task(lane(chunks))
        assignment_log.told(transport, sent := entries[-1].sequence)
