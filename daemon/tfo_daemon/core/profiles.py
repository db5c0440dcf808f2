"""The profiles that are defined, in the settings or through the API."""

import re
from collections.abc import Mapping
from datetime import tzinfo
from typing import NamedTuple

import msgspec
import numpy as np

from tfo.errors import InputError
from tfo.kernels.arrays import Bools, Ints
from tfo.network.access.profiles import Profile
from tfo.network.graph import RoadNetwork
from tfo.routing.profile_map import ProfileMap
from tfo_daemon.protocol.messages import Incident, Position

DEFAULT = "default"
RESERVED = (DEFAULT, "driving", "car")  # in a quote's path, all three are an ordinary car
PREFIX = "profiles/"
FORMAT_VERSION = 1
IDLE_FIELD = "`profile` is not used: no profile is defined"

Records = dict[str, bytes | None]


class UnknownProfile(InputError):
    """No profile of that name is defined."""


class ProfileConflict(InputError):
    """The request is sound, but cannot be met as things stand."""


class _Stored(msgspec.Struct):
    profile: Profile
    overrides: Profile | None  # the one that the settings had under its name
    version: int = FORMAT_VERSION


class ProfileMaps(NamedTuple):
    """The profiles at one moment. A name keeps its number, even while it is not defined."""

    names: tuple[str, ...]
    maps: tuple[ProfileMap | None, ...]

    @property
    def defined(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.names) if self.maps[number]}

    @property
    def refused_facts(self) -> Bools:
        """`Rulebook.refused`, with a row for each number."""
        return np.array([self.map_of(number).refused_facts for number in range(len(self.maps))])

    def are_defined(self, numbers: Ints) -> Bools:
        return np.array([each is not None for each in self.maps])[numbers]

    def map_of(self, number: int) -> ProfileMap:
        """That of an ordinary car stands in for one that is not defined, whose vehicles must be given no route."""
        profile_map = self.maps[number] or self.maps[0]
        assert profile_map
        return profile_map

    def unknown(self, name: str) -> str:
        """What to say of a name that is not defined."""
        return f"there is no profile {name[:64]!r}; the profiles are {', '.join(self.defined)}"


def check_name(name: str) -> None:
    if name in RESERVED:
        raise InputError(f"{name!r} is always an ordinary car: give the profile another name")
    if not re.fullmatch(r"\w[\w.-]{0,63}", name):
        raise InputError(f"a profile's name is up to 64 letters, digits, '_', '-' and '.', not {name[:80]!r}")


def read_profiles(text: str | None) -> dict[str, Profile]:
    """From the setting `profiles`."""
    try:
        tables = msgspec.json.decode(text, type=dict[str, object]) if text else {}
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"profiles must be a JSON object of profiles by name: {error}") from error
    profiles = {}
    for name, fields in tables.items():
        check_name(name)
        try:
            profiles[name] = Profile.of(fields)
        except InputError as error:
            raise InputError(f"profiles.{name}: {error}") from error
    return profiles


class ProfileRegistry:
    """Of a profile in the settings and one that was put under the same name, the one changed last holds."""

    def __init__(self, network: RoadNetwork, zone: tzinfo, settings: Mapping[str, Profile], capacity: int) -> None:
        self._network = network
        self._zone = zone
        self._settings = settings
        self._capacity = capacity
        self._put = set[str]()
        self.now = ProfileMaps((DEFAULT,), (self.lay_out(Profile()),))
        self.definitions = {DEFAULT: Profile()}  # replaced and never changed, so any thread may read it
        self.numbers = {DEFAULT: 0}
        for name, profile in settings.items():
            self._define(name, self.lay_out(profile))

    @property
    def any_defined(self) -> bool:
        return len(self.definitions) > 1

    def unknown_in(self, position: Position) -> str | None:
        """A profile that a position or one of its stops names, and that is not defined although others are."""
        if not self.any_defined:
            return None
        names = position.profile, *(stop.profile for stop in position.stops or ())
        return next((name for name in names if name is not None and name not in self.numbers), None)

    def lay_out(self, profile: Profile) -> ProfileMap:
        """The slow part of `put`. Any thread may do it."""
        return ProfileMap(self._network, profile, self._zone)

    def number(self, name: str) -> int:
        """Of any name. A stored vehicle may have a profile that has since been taken out of the settings."""
        if name not in self.now.names:
            self.now = ProfileMaps((*self.now.names, name), (*self.now.maps, None))
        return self.now.names.index(name)

    def put(self, name: str, profile_map: ProfileMap) -> Records:
        """Returns what to store."""
        check_name(name)
        if name not in self.definitions and len(self.definitions) > self._capacity:
            raise ProfileConflict(f"there are already {self._capacity} profiles (max_profiles)")
        profile = profile_map.profile
        if self.definitions.get(name) != profile:
            self._define(name, profile_map if profile_map.network is self._network else self.lay_out(profile))
        self._put.add(name)
        return {PREFIX + name: msgspec.json.encode(_Stored(profile, self._settings.get(name)))}

    def delete(self, name: str, trips: int = 0) -> Records:
        """One that the settings have goes back to what they say. Any other must have no `trips` under way."""
        if name not in self.definitions:
            raise UnknownProfile(self.now.unknown(name))
        check_name(name)
        if trips and name not in self._settings:
            raise ProfileConflict(f"the profile {name!r} has trips under way ({trips}): end or cancel them first")
        if name not in self._put:
            raise ProfileConflict(f"the profile {name!r} is in the settings: take it out of them, and restart")
        self._put.remove(name)
        self._define(name, self.lay_out(self._settings[name]) if name in self._settings else None)
        return {PREFIX + name: None}

    def check(self, incident: Incident) -> list[str]:
        """Raises `InputError` if a closure or a rule names an unknown profile. Returns warnings.

        Until a profile is defined, `profiles` may be the sender's own field, and is taken off the closure.
        """
        named = incident.profiles if incident.status == "active" and incident.kind != "slowdown" else ()
        if not (unknown := [name for name in named or () if name not in self.definitions]):
            return []
        if self.any_defined or incident.kind != "closure":
            raise InputError(self.now.unknown(unknown[0]))
        incident.profiles = msgspec.UNSET
        return ["`profiles` is not used, and the road is closed to all: no profile is defined"]

    def restore(self, records: Mapping[str, bytes]) -> Records:
        """Returns the deletions of those that the settings have since overruled. A second call costs little."""
        stored = {key.removeprefix(PREFIX): _read(body) for key, body in records.items() if key.startswith(PREFIX)}
        overruled = {name for name in stored if self._settings.get(name) not in (None, stored[name].overrides)}
        for name in self._put - stored.keys():
            self.delete(name)
        for name in stored.keys() - overruled:
            if self.definitions.get(name) != stored[name].profile:
                self._define(name, self.lay_out(stored[name].profile))
            self._put.add(name)
        return {PREFIX + name: None for name in overruled}

    def _define(self, name: str, profile_map: ProfileMap | None) -> None:
        number = self.number(name)
        self.now = self.now._replace(maps=(*self.now.maps[:number], profile_map, *self.now.maps[number + 1 :]))
        self.numbers = self.now.defined
        self.definitions = {name: self.now.map_of(number).profile for name, number in self.numbers.items()}


def _read(body: bytes) -> _Stored:
    try:
        if msgspec.json.decode(body, type=dict[str, object]).get("version") != FORMAT_VERSION:
            raise InputError("a stored profile is from a newer TFO")
        return msgspec.json.decode(body, type=_Stored)
    except (msgspec.DecodeError, UnicodeError) as error:
        raise InputError(f"the stored state is damaged: {error}") from error
