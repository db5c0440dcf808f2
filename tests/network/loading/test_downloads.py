"""A map by its place's name, with OSMnx's real client against a stand-in for Nominatim and Overpass."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qs, urlsplit

import osmnx
import pytest

from tests.support.maps import draw
from tfo import InputError, load_map

TOWN = draw("A---B---C")
SQUARE = {"type": "Polygon", "coordinates": [[[16.9, 47.9], [17.1, 47.9], [17.1, 48.1], [16.9, 48.1], [16.9, 47.9]]]}
PLACE = {"geojson": SQUARE, "boundingbox": [47.9, 48.1, 16.9, 17.1], "lat": 48, "lon": 17, "importance": 1}


class Services(BaseHTTPRequestHandler):
    def do_GET(self):
        known = parse_qs(urlsplit(self.path).query)["q"] == ["Riverton"]
        self.answer(json.dumps([PLACE | {"display_name": "Riverton"}] * known).encode())

    def do_POST(self):
        self.server.queries.append(parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())["data"][0])
        self.answer(self.server.roads)

    def answer(self, body):
        self.send_response(200)
        self.end_headers()
        self.wfile.write(body)


@pytest.fixture
def services(monkeypatch):
    with HTTPServer(("127.0.0.1", 0), Services) as server:
        server.queries, server.roads = [], TOWN.path.read_bytes()
        for setting in ("nominatim_url", "overpass_url"):
            monkeypatch.setattr(osmnx.settings, setting, f"http://127.0.0.1:{server.server_port}")
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def test_a_place_is_downloaded_once_with_its_restrictions(services, tmp_path):
    for name in ("Riverton", "riverton"):
        assert load_map(name, cache_dir=tmp_path).edge_count == TOWN.network.edge_count
    [query] = services.queries
    assert "restriction" in query and "48.10000 17.10000" in query


def test_an_unknown_place_is_named(services, tmp_path):
    with pytest.raises(InputError, match="'Nowhere' is neither a file nor a place"):
        load_map("Nowhere", cache_dir=tmp_path)


def test_a_download_that_the_server_cut_short_is_not_kept(services, tmp_path):
    whole, services.roads = services.roads, services.roads.replace(b"</osm>", b"<remark>timed out</remark></osm>")
    with pytest.raises(InputError, match="gave up"):
        load_map("Riverton", cache_dir=tmp_path)
    services.roads = whole
    assert load_map("Riverton", cache_dir=tmp_path).edge_count == TOWN.network.edge_count
