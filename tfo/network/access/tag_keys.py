"""Which OpenStreetMap keys are read, which have no bearing on a route, and so which are left unread.

The readers in `access_tags` see only the keys that are listed here as read. Any key that is neither read nor known to
be harmless is reported, so a routing tag that nobody thought of is never dropped in silence.
"""

import functools
import re
from collections.abc import Iterable, Mapping

from tfo.network.access import road_tags
from tfo.network.access.road_tags import Tags

SPECIAL_MODES = ("taxi", "bus", "psv", "hov", "hgv", "goods")
MODES = (*SPECIAL_MODES, "motorcar", "motor_vehicle", "vehicle", "")  # the most specific decides
TOLL_MODES = ("N1", "N2", "N3", *MODES)  # the European classes of goods vehicle come first
PURPOSES = ("destination", "delivery")
# Each limit's key, and the size of a profile that it is compared with.
LIMITS = {
    "maxheight": "height_m", "maxheight:physical": "height_m", "maxheight:legal": "height_m",
    "maxwidth": "width_m", "maxwidth:physical": "width_m", "maxwidth:legal": "width_m", "maxlength": "length_m",
    "maxweight": "weight_t", "maxweightrating": "weight_t", "maxgcweight": "weight_t", "maxgcweightrating": "weight_t",
    "maxactualweight": "weight_t", "maxaxleload": "axle_load_t",
}  # fmt: skip


def _any_of(words: Iterable[str]) -> str:
    return f"(?:{'|'.join(filter(None, words))})"


_MODE = _any_of(MODES)
_LIMIT = _any_of(LIMITS)
_SIDE = "(?::forward|:backward)?"
_WHEN = "(?::conditional)?"
_ACCESS = f"(?:access(?::{_MODE})?|{_MODE})"
_TOLL = f"toll(?::{_any_of(TOLL_MODES)})?"
_EVERYWHERE = f"{_LIMIT}(?::{_MODE})?{_SIDE}{_WHEN}|{_LIMIT}:{_any_of(PURPOSES)}|highway|foot|bicycle|ford"

LANE_KEY = re.compile(f"({_ACCESS}|{_LIMIT}(?::{_MODE})?):lanes({_SIDE})({_WHEN})")
_WAY_RULES = re.compile(
    f"{_EVERYWHERE}|{LANE_KEY.pattern}|(?:{_ACCESS}|{_TOLL}|(?:oneway|maxspeed)(?::{_MODE})?){_SIDE}{_WHEN}"
    "|route|service|area|junction|impassable|status|construction|proposed|disused|width|est_width|opening_hours"
    "|surface|smoothness|tracktype|4wd_only|motorroad"
)
_WAY_LOOKS = re.compile(
    f"lanes{_SIDE}|name|driving_side|duration|{_any_of((*road_tags.ALIAS_KEYS, *road_tags.LEVEL_KEYS))}"
)
_NODE_RULES = re.compile(
    f"{_EVERYWHERE}|(?:{_ACCESS}|{_TOLL}){_WHEN}|barrier|bollard|kerb|sensory|locked|railway|opening_hours"
)
_RESTRICTION_RULES = re.compile(f"type|except|restriction(?::{_MODE})?{_WHEN}")

# A key is harmless if any of its parts is about the data, about people who are not driving, or about the scenery.
_HARMLESS_PART = re.compile(
    r"\w*name(?:_\d+)?|\w*ref|source\w*|notes?|fixme|todo|comment|description|wiki\w+|website|url|image|mapillary"
    r"|check_date|survey|signed|reason|history|created_by|odbl|attribution|import\w*|tiger|tmc|gnis|nhd|is_in|addr"
    r"|postal_code|operator|owner|phone|contact|start_date|last_renovation|email|fax|brand|manufacturer|model"
    r"|foot\w*|sidewalk|bicycle\w*|cycle\w+|[lrn]cn|mtb|horse|ski|piste|snowmobile|inline_skates|skateboard|stroller"
    r"|wheelchair|dog|mofa|moped|motorcycle|speed_pedelec|small_electric_vehicle|agricultural|emergency|police"
    r"|tactile_paving|segregated|sac_scale|trail_visibility|handrail|step_count|sloped_curb|kerb|crossing\w*"
    r"|lit|lamp\w*|parking|shoulder|material|colour|ele|level|embankment|cutting|trolley_wire|seamark|surveillance"
    r"|placement|change|overtaking|turn|lane_markings|button_operated|supervised|camera|historic|heritage|tourism"
    r"|fire_hydrant|guidepost|city_limit|payment|capacity|cuisine|sport|enforcement"
)
_HARMLESS_KEY = re.compile(
    r"(?:destination|traffic_signals|bridge|tunnel|railway|sett|paving_stones|public_transport|area|flashing_lights)"
    r"(?::(?!movable|max).*)?|exit_to|noexit|network|type|from|to|via|distance|pk|marker|support|amenity|man_made|entrance"
    r"|shelter|bench|bin|backrest|seats|electrified|gauge|voltage|frequency|tracks|usage|abutters|length|place|layer"
    r"|direction|leisure|landuse|natural|power|building|shop|covered"
    r"|(?:demolished|abandoned|disused|razed|removed|was):.*"
)
_UNREAD_NODES = frozenset({"stop", "give_way", "toll_gantry", "construction"})  # values of `highway`
_KNOWN_VALUES: Mapping[str, Iterable[str]] = {
    "oneway": ("yes", "true", "1", "no", "false", "0", "-1", "reverse", "reversible", "alternating"),
    "4wd_only": ("yes", "no", "recommended"),
    **road_tags.SURFACES,
}


@functools.lru_cache(maxsize=4096)
def is_way_rule(key: str) -> bool:
    return bool(_WAY_RULES.fullmatch(key))


@functools.lru_cache(maxsize=4096)
def is_node_rule(key: str) -> bool:
    return bool(_NODE_RULES.fullmatch(key))


def unread_on_way(tags: Tags) -> list[str]:
    """The keys that are not read, and as `key=value` the values that are not known."""
    unread = [f"{key} (on a way)" if is_node_rule(key) else key for key in tags if _is_unread_on_way(key)]
    for key, known in _KNOWN_VALUES.items():
        if key in tags and not all(value in known for value in road_tags.values_of(tags[key])):
            unread.append(f"{key}={tags[key]}")
    if "duration" in tags and not road_tags.is_ferry(tags):
        unread.append("duration (on a road)")
    return unread


def unread_on_node(tags: Tags, *, hours_are_read: bool) -> list[str]:
    """`height` on a node is that of the fence or the pole, and no limit."""
    keys = (key for key in tags if not (is_node_rule(key) or _is_harmless(key) or key == "height"))
    unread = [f"{key} (on a node)" if is_way_rule(key) else key for key in keys]
    if tags.get("highway") in _UNREAD_NODES and not any(key.startswith("toll") for key in tags):
        unread.append(f"highway={tags['highway']}")
    if "opening_hours" in tags and not hours_are_read:
        unread.append("opening_hours (on a node that is no gate or border post)")
    return unread


def unread_on_restriction(tags: Tags) -> list[str]:
    keys = (key for key in tags if not (_RESTRICTION_RULES.fullmatch(key) or _is_harmless(key)))
    unread = [f"{key} (on a turn restriction)" if is_way_rule(key) else key for key in keys]
    if not tags.get("restriction", "no_").startswith(("no_", "only_")):
        unread.append(f"restriction={tags['restriction']}")
    return unread


def unread_zone(tags: Tags) -> list[str]:
    """Of a way or a relation that is no road: a boundary that keeps some vehicles out."""
    is_zone = tags.get("boundary") in ("low_emission_zone", "limited_traffic_zone")
    return [f"boundary={tags['boundary']}"] if is_zone else []


@functools.lru_cache(maxsize=4096)
def _is_unread_on_way(key: str) -> bool:
    return not (is_way_rule(key) or _WAY_LOOKS.fullmatch(key) or _is_harmless(key))


@functools.lru_cache(maxsize=4096)
def _is_harmless(key: str) -> bool:
    key = key.lower()
    return bool(_HARMLESS_KEY.fullmatch(key)) or any(map(_HARMLESS_PART.fullmatch, re.split("[:.]", key)))
