"""`load_map`: from a file or a place name to a compiled network."""

import hashlib
import logging
import math
import os
import tempfile
from pathlib import Path

from tfo.errors import InputError
from tfo.network.array_files import SUFFIX
from tfo.network.derived import keep_beside
from tfo.network.graph import RoadNetwork
from tfo.network.loading.archives import checked_start, compression
from tfo.network.loading.cache import FORMAT_VERSION, default_cache_dir, read_network, save_network
from tfo.network.loading.raw_roads import RoadMap

log = logging.getLogger(__name__)

_MAP_SUFFIXES = (".pbf", ".osm", ".xml", ".gz", ".bz2", ".graphml", ".json")


def load_map(
    source: str | os.PathLike[str],
    *,
    center: tuple[float, float] | None = None,
    radius_km: float | None = None,
    cache_dir: str | os.PathLike[str] | None = None,
) -> RoadNetwork:
    """Load an OpenStreetMap file, an OSMnx GraphML file or a place name.

    `radius_km` cuts the map to a circle around `center`, a (lat, lon) that defaults to the map's middle.
    The compiled network is cached by the file's content.
    """
    if center is not None and radius_km is None:
        raise InputError("a centre needs a radius to cut the map to")
    if radius_km is not None and not 0 < radius_km < math.inf:
        raise InputError(f"the radius must be above 0 km, not {radius_km}")
    folder = Path(cache_dir or default_cache_dir())
    path = _file_of(source, folder)
    try:
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256")
    except OSError as error:
        raise InputError(f"cannot read the map {path}: {error.strerror}") from error
    digest.update(repr((FORMAT_VERSION, center, radius_km)).encode())
    entry = folder / "maps" / f"{digest.hexdigest()[:32]}{SUFFIX}"
    if not (network := read_network(entry)):
        network = _compile(path, center, radius_km)
        if network.notes:
            log.warning("%s: %s", path.name, "; ".join(f"{n} {note}" for note, n in network.notes.items()))
        try:
            save_network(network, entry)
        except OSError as error:
            log.warning("the compiled map could not be cached in %s: %s", folder, error.strerror)
    keep_beside(network, entry)
    return network


def _file_of(source: str | os.PathLike[str], cache_dir: Path) -> Path:
    path = Path(source).expanduser()
    looks_like_a_file = not isinstance(source, str) or path.suffix.lower() in _MAP_SUFFIXES or len(path.parts) > 1
    if looks_like_a_file or path.exists():
        return path
    target = cache_dir / "places" / f"{hashlib.sha256(str(source).casefold().encode()).hexdigest()[:32]}.osm"
    if not target.exists():
        from tfo.network.loading.downloads import download_place

        target.parent.mkdir(parents=True, exist_ok=True)
        download_place(str(source), target)
    return target


def _compile(path: Path, center: tuple[float, float] | None, radius_km: float | None) -> RoadNetwork:
    # The compiler and the readers are slow to import, and a cached map needs none of them.
    from tfo.network.loading.compiler import compile_network, cut

    road_map = _read(path)
    if not road_map.roads.size:
        raise InputError(f"{path} holds no road that is open to cars")
    if radius_km is not None:
        cut(road_map, center, radius_km)
    return compile_network(road_map)


def _read(path: Path) -> RoadMap:
    """Choose the reader by the file's content, since downloads are often misnamed."""
    start = checked_start(path)
    text = start.replace(b"\0", b"")
    if b"<graphml" in text or ".graphml" in path.suffixes:
        from tfo.network.loading.graphml import read_graphml

        return read_graphml(path)
    from tfo.network.loading.osm import read_osm
    from tfo.network.loading.osm_dialects import is_dialect, write_plain

    if b"OSMHeader" in start[:32]:
        if compression(path):
            raise InputError(f"{path} is a PBF file inside an archive: unpack it first")
        return read_osm(path, "pbf")
    is_json = text.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{") and b'"elements"' in text
    if is_json or (b"<osm" in text and is_dialect(path)):
        with tempfile.TemporaryDirectory() as folder:
            write_plain(path, plain := Path(folder, "plain.osm"), is_json=is_json)
            return read_osm(plain, "osm", path)
    if b"<osm" in text:
        return read_osm(path, "osm" + compression(path))
    raise InputError(f"{path} is not a map: expected OpenStreetMap PBF or XML, an Overpass reply, or GraphML")
