"""Time and memory of each reader at a usual size and at ten times that: python -m benchmarks.inputs"""

import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

from tests.daemon.feeds import samples
from tfo.planning.trips import read_trips
from tfo_daemon.feeds.gtfs import read_positions
from tfo_daemon.feeds.snapshots import read_snapshot
from tfo_daemon.protocol.decoding import Decoder, Limits
from tfo_daemon.protocol.messages import Position, encode


def reader(name: str, count: int, folder: Path) -> Callable[[], object]:
    ids = [f"n{number}" for number in range(count)]
    limits = Limits()
    if name == "Positions":
        return partial(Decoder(Position, limits, None).decode, encode([Position(each, 1.0, 48, 17) for each in ids]))
    if name == "GTFS-Realtime":
        return partial(read_positions, samples.gtfs(*((each, 48, 17) for each in ids)), "", 1.0, limits)
    if name == "Trips":
        header = "vehicle_id,origin_lat,origin_lon,destination_lat,destination_lon\n"
        (path := folder / "trips.csv").write_text(header + "".join(f"{each},48.1,17.1,48.2,17.2\n" for each in ids))
        return partial(read_trips, path)
    feed, event = (samples.wzdx, samples.work_zone) if name == "WZDx" else (samples.cifs_xml, samples.cifs_event)
    return partial(read_snapshot, feed(*(event(each, samples.FAR_AWAY) for each in ids)), "feed", limits)


def cost(work: Callable[[], object]) -> str:
    started = time.process_time()
    work()
    seconds = time.process_time() - started
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{seconds:.2f} s, {peak / 2**20:.1f} MiB"


if __name__ == "__main__":
    sizes = {"Positions": 25_000, "GTFS-Realtime": 2000, "Trips": 10_000, "WZDx": 1000, "CIFS XML": 1000}
    with tempfile.TemporaryDirectory() as folder:
        for name, count in sizes.items():
            cells = " | ".join(cost(reader(name, size, Path(folder))) for size in (count, 10 * count))
            print(f"| {name} | {count:,} | {cells} |", flush=True)
