"""The routes of the profiles."""

import asyncio
from collections.abc import Awaitable

import msgspec
from aiohttp import web

from tfo.errors import InputError
from tfo.network.access.profiles import Profile
from tfo_daemon.core.profiles import ProfileConflict, UnknownProfile, check_name
from tfo_daemon.protocol.decoding import as_utf_8
from tfo_daemon.protocol.messages import ProfileReceipt
from tfo_daemon.protocol.unknown_fields import JSON_ERRORS
from tfo_daemon.web.api import region_of, source_of
from tfo_daemon.web.replies import error, reply

routes = web.RouteTableDef()


@routes.get("/v1/profiles")
async def list_profiles(request: web.Request) -> web.Response:
    return reply(await region_of(request).read(lambda coordinator: coordinator.profiles.definitions))


@routes.get("/v1/profiles/{name}")
async def get_profile(request: web.Request) -> web.Response:
    profiles = await region_of(request).read(lambda coordinator: coordinator.profiles.now)
    name = request.match_info["name"]
    if name not in profiles.defined:
        return error(404, profiles.unknown(name))
    return reply(profiles.map_of(profiles.defined[name]).profile)


@routes.put("/v1/profiles/{name}")
async def put_profile(request: web.Request) -> web.Response:
    region = region_of(request)
    name = request.match_info["name"]
    body = await request.read()
    if len(body) > (limit := region.settings.limits.max_message_bytes):
        return error(413, f"the profile is over {limit} bytes (max_message_bytes)")
    try:
        check_name(name)
        profile = await asyncio.to_thread(_read, body)
    except InputError as refusal:
        return error(400, str(refusal))
    return await _answer(name, region.operations.put_profile(name, profile, source_of(request)))


@routes.delete("/v1/profiles/{name}")
async def delete_profile(request: web.Request) -> web.Response:
    name = request.match_info["name"]
    return await _answer(name, region_of(request).operations.delete_profile(name, source_of(request)))


def _read(body: bytes) -> Profile:
    try:
        return Profile.of(msgspec.json.decode(as_utf_8(body)))
    except JSON_ERRORS as failure:
        raise InputError(f"the body is not JSON: {str(failure)[:200]}") from failure


async def _answer(name: str, change: Awaitable[int]) -> web.Response:
    try:
        return reply(ProfileReceipt(name, await change))
    except InputError as refusal:
        status = {UnknownProfile: 404, ProfileConflict: 409}.get(type(refusal), 422)
        return error(status, str(refusal))
