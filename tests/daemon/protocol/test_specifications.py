"""The OpenAPI and AsyncAPI documents tell the truth. .ci/checks/asyncapi checks the form of the second."""

import re

import jsonschema
import openapi_spec_validator
import pytest

from tests.daemon.inside import serving
from tests.daemon.town import closure, position
from tests.support.clients import soon
from tfo_daemon.protocol.specifications import openapi
from tfo_daemon.protocol.topic_specification import asyncapi
from tfo_daemon.transports.kafka_topics import Topics
from tfo_daemon.web import api, backup, history, journal, live, profiles, results
from tfo_daemon.web.quotes.answers import SERVICES

pytestmark = pytest.mark.xdist_group("brokers")


def test_the_openapi_document_is_valid_and_has_every_route():
    openapi_spec_validator.validate(openapi())
    listed = {(method, re.sub("{.*}", "*", path)) for path, item in openapi()["paths"].items() for method in item}
    routes = [*api.routes, *history.routes, *profiles.routes, *results.routes, *backup.routes, *journal.routes]
    routes += live.routes
    served = {(route.method.lower(), re.sub("{.*}", "*", route.path)) for route in routes}
    served |= {(method, f"/{service}/v1/*") for service in SERVICES for method in ("get", "post")}
    assert listed == served | {("get", "/healthz"), ("get", "/readyz"), ("get", "/metrics"), ("post", "/v1/map/reload")}


async def test_the_daemons_answers_fit_the_openapi_document(tmp_path):
    document, statuses = openapi(), set()
    requests = [("post", "/v1/positions", body) for body in (position("x"), [position("x"), {}], {})]
    requests += [("post", "/v1/incidents", body) for body in (closure("x"), [closure("x", updated_at=1)], [{}])]
    requests += [("post", f"/v1/incidents{end}", closure("y", osm_way_ids=[999])) for end in ("", "/preview")]
    requests += [("get", path, None) for path in document["paths"].keys() - {"/v1/events", "/v1/backup"}]
    requests += [("delete", "/v1/incidents/{id}", None)] * 2
    async with serving(tmp_path) as daemon:
        for method, path, body in [request for request in requests if request[0] in document["paths"][request[1]]]:
            status, answer = await daemon.ask(method, re.sub("{.*}", "x", path), body)
            (content,) = document["paths"][path][method]["responses"][str(status)]["content"].values()
            jsonschema.validate(answer, content["schema"] | {"components": document["components"]})
            statuses.add(status)
    assert statuses == {200, 400, 404, 409, 422}


async def test_the_messages_on_a_broker_fit_the_asyncapi_document(tmp_path, broker):
    document, sent = asyncapi(), {"positions": [position("av-1")], "incidents": [closure("crash")]}
    async with serving(tmp_path, broker.settings), broker.client() as client:
        for topic, message in (*sent.items(), ("positions", b"{")):
            await client.send(topic, message)
        await soon(lambda: len(client.heard) == 3)
    for topic, (message, *_) in (sent | client.heard).items():
        (kind,) = document["channels"][f"{broker.name}-{topic}"]["messages"].values()
        payload = document["components"]["messages"][kind["$ref"].rpartition("/")[2]]["payload"]
        jsonschema.Draft7Validator(payload | {"components": document["components"]}).validate(message)
    assert set(Topics.under("tfo")) < {channel["address"] for channel in document["channels"].values()}
