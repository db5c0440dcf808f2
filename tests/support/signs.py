"""What the tags of a way or a node tell one vehicle at one time. Written apart from the loader, as a second opinion."""

import functools
import operator
import re
from collections import defaultdict
from dataclasses import dataclass

import opening_hours

STREETS = {"motorway", "trunk", "primary", "secondary", "tertiary", "unclassified", "residential", "living_street"}
REFUSALS = {"no", "agricultural", "forestry", "emergency", "psv", "bus", "taxi", "hov", "delivery", "military"}
BY_LEAVE = {"private", "destination", "customers", "permit", "delivery"}
SOLID = {"bollard", "block", "cycle_barrier", "jersey_barrier", "kissing_gate", "stile", "turnstile", "wall", "fence"}
LOOSE = {"unpaved", "gravel", "fine_gravel", "compacted", "dirt", "ground", "earth", "grass", "sand", "mud"}
CLAUSES = re.compile(r"([^;@]+)@ *(\([^)]*\)|[^;]*)")
CAR = {"height_m": 2.0, "width_m": 1.9, "length_m": 4.8, "weight_t": 2.0}


@dataclass
class Driver:
    profile: dict  # as in the API
    country: str
    place: tuple | None = None  # (lat, lon), for the sun

    @functools.cached_property
    def modes(self):
        special = [mode for mode in ("taxi", "bus") if mode in self.profile.get("access", ())]
        heavy = ["hgv"] if self.size("weight_t") > 3.5 and "bus" not in special else []
        return [*special, *["psv"] * bool(special), *heavy, "motorcar", "motor_vehicle", "vehicle"]

    def size(self, dimension):
        if dimension == "axleload_t":
            return self.profile.get("axle_load_t", min(self.size("weight_t") / 1.5, 11.5))
        return self.profile.get(dimension, CAR[dimension])

    def value(self, tags, key, side, clock, *, calling=False):
        """That of the most specific tag that applies. `calling` is for a vehicle whose trip begins or ends there."""
        if not any(name.startswith((key, *self.modes)) for name in tags):
            return None
        classes = ["N3" if self.size("weight_t") > 12 else "N2"] if key == "toll" and "hgv" in self.modes else []
        stems = [*(f"{key}:{mode}" for mode in (*classes, *self.modes)), key]
        if key == "access":
            stems = [name for stem in stems for name in (stem.removeprefix("access:"), stem)]
        for name in (name for stem in stems for name in (f"{stem}:{side}", stem)):
            for value, condition in reversed(CLAUSES.findall(tags.get(f"{name}:conditional", ""))):
                if all(self._holds(part.strip("() "), clock, calling) for part in condition.split(" AND ")):
                    return value.strip()
            if name in tags:
                return tags[name]
        return None

    def _holds(self, condition, clock, calling):
        if match := re.fullmatch(r"(?:max)?(weight|height|length|width|axleload) *([<>]) *([\d.]+)", condition):
            size = self.size(match[1] + ("_t" if match[1] in ("weight", "axleload") else "_m"))
            return {"<": operator.lt, ">": operator.gt}[match[2]](size, float(match[3]))
        if condition == "destination":
            return calling
        hours = _hours(condition, self.country, self.place)
        return hours is not None and hours.is_open(clock)

    def is_shut(self, tags, clock):
        hours = _hours(tags.get("opening_hours", "24/7"), self.country, self.place)
        return hours is not None and hours.is_closed(clock)

    def access(self, tags, side, clock):
        """One of yes, ends and no; or None where nothing is tagged."""
        if (value := self.value(tags, "access", side, clock)) is None:
            return None
        words = {word.strip() for word in value.split(";")}
        if words & set(self.modes):
            return "yes"
        if words <= REFUSALS - set(self.profile.get("access", ())):
            return "no"
        return "ends" if words <= REFUSALS | BY_LEAVE else "yes"

    def too_large(self, tags, side, clock, *, calling=False):
        for dimension in (*CAR, "axleload_t"):
            name = dimension[:-2]
            for key in (f"max{name}", f"max{name}:physical", f"max{name}:legal", f"maxactual{name}"):
                limit = _measure(self.value(tags, key, side, clock, calling=calling) or "")
                if self.size(dimension) > limit + 1e-6 and not (calling and self._is_excepted(tags, name, limit)):
                    return True
        return False

    def _is_excepted(self, tags, name, limit):
        """Whether a plate under the limit's sign lets callers in."""
        plates = [tags.get(f"{mode}:conditional", "").replace(" ", "") for mode in (*self.modes, "access")]
        return (
            any(re.search(rf"(destination|delivery)@\(?{name}>{limit:g}t?(\)|$)", plate) for plate in plates)
            or any(tags.get(f"max{name}:{purpose}") == "none" for purpose in ("destination", "delivery"))
            or (name == "weight" and limit == 3.5 and tags.get("hgv") in ("destination", "delivery"))
        )

    def has_no_lane(self, tags, side, clock):
        """Whether each lane is too small or is barred."""
        lanes = defaultdict(dict)
        for ending in (":lanes", f":lanes:{side}"):
            for key in [key for key in tags if key.endswith(ending)]:
                for lane, value in enumerate(tags[key].split("|")):
                    lanes[lane] |= {key.removesuffix(ending): value} if value else {}
        special = {mode: tags[mode] for mode in ("taxi", "bus", "psv", "hgv") if mode in tags}
        return bool(lanes) and all(
            self.too_large(lane, side, clock, calling=True) or self.access(special | lane, side, clock) == "no"
            for lane in lanes.values()
        )

    def on_way(self, way_id, tags, side, clock):
        """A fault; or "public", "service" or "ends" for a way that it may drive."""
        highway = tags.get("highway", "ferry").removesuffix("_link")
        access = self.access(tags, side, clock)
        is_road = highway in STREETS | {"service", "road", "ferry"} or (highway == "busway" and "bus" in self.modes)
        implied = "yes" if tags.get("junction") == "roundabout" or tags.get("highway") == "motorway" else "no"
        against = ("-1",) if side == "forward" else ("yes", "true", "1")
        kinds = {
            "motorway": highway == "motorway",
            "ferry": highway == "ferry",
            "toll": self.value(tags, "toll", side, clock) == "yes",
            "ford": tags.get("ford", "no") != "no",
            "tunnel": tags.get("tunnel", "no") != "no",
            "unpaved": tags.get("surface") in LOOSE,
        }
        limit = re.fullmatch(r"(\d+)( mph)?", tags.get(f"maxspeed:{side}", tags.get("maxspeed", "")))
        limit_kph = int(limit[1]) * (1.609344 if limit[2] else 1) if limit else 0
        faults = {
            "barred road": access == "no" or (access is None and not is_road),
            "wrong way": (self.value(tags, "oneway", side, clock) or implied) in (*against, "reversible"),
            "car pool road": tags.get("hov") == "designated" and "hov" not in self.profile.get("access", ()),
            "impassable road": tags.get("smoothness") == "impassable" or tags.get("construction") == "yes",
            "too large": self.too_large(tags, side, clock, calling=True),
            "no lane": self.has_no_lane(tags, side, clock),
            "out of hours": self.is_shut(tags, clock),
            "needs four-wheel drive": tags.get("4wd_only") == "yes" and "4wd" not in self.profile.get("access", ()),
            "avoided road": any(kinds.get(kind) for kind in self.profile.get("avoid", ())),
            "too fast a road": limit_kph > self.profile.get("max_road_speed_kph", limit_kph),
            "unlisted way": way_id not in self.profile.get("allowed_way_ids", (way_id,)),
        }
        if any(faults.values()):
            return next(fault for fault, is_so in faults.items() if is_so)
        if access == "ends" or self.too_large(tags, side, clock):
            return "ends"
        return "public" if highway in STREETS | {"ferry"} else "service"

    def at_node(self, tags, clock):
        """A fault; "gate" for a private one; or None."""
        access = self.access(tags, "", clock)
        is_solid = (tags.get("barrier") in SOLID and tags.get("bollard") != "rising") or (
            tags.get("barrier") == "kerb" and tags.get("kerb") == "raised" and tags.get("highway") != "crossing"
        )
        if access == "no" or (access is None and is_solid):
            return "barrier"
        if self.too_large(tags, "", clock, calling=True):
            return "too large"
        if tags.get("barrier") in ("border_control", "gate", "lift_gate") and self.is_shut(tags, clock):
            has_key = "gate" in tags["barrier"] and any(tags.get(mode) == "yes" for mode in self.modes[:-3])
            return None if has_key else "out of hours"
        if tags.get("ford", "no") != "no" and "ford" in self.profile.get("avoid", ()):
            return "ford"
        is_toll = self.value(tags, "toll", "", clock) or ("yes" if tags.get("barrier") == "toll_booth" else "no")
        if is_toll == "yes" and "toll" in self.profile.get("avoid", ()):
            return "toll"
        if tags.get("railway") == "level_crossing" and "level_crossing" in self.profile.get("avoid", ()):
            return "level crossing"
        return "gate" if self.value(tags, "access", "", clock) == "private" else None


@functools.cache
def _hours(text, country, place):
    """It is asked with local times that name no zone."""
    if not opening_hours.validate(text):
        return None
    return opening_hours.OpeningHours(text, country=country or None, coords=place if "sun" in text else None)


def _measure(text):
    if match := re.fullmatch(r"(\d+)'(?:(\d+)\"?)?", text):
        return 0.3048 * int(match[1]) + 0.0254 * int(match[2] or 0)
    match = re.fullmatch(r"(\d+(?:[.,]\d+)?) ?[mt]?", text)
    return (float(match[1].replace(",", ".")) if match else 0) or float("inf")
