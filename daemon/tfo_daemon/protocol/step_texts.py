"""English texts for OSRM's steps, in the fields that Mapbox added and that Ferrostar and MapLibre Navigation read."""

from collections.abc import Sequence
from typing import Any
from xml.sax.saxutils import escape

import msgspec

from tfo.routing.instructions.step_fields import Step

Json = dict[str, Any]

COMPASS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")
NOTICE_S = 10.0  # A manoeuvre is spoken this long before it, and no later than `NOTICE_M` before it.
NOTICE_M = 50.0


def with_texts(steps: Sequence[Step], *, banners: bool, voice: bool) -> list[Json]:
    """The steps of one leg. A step's banner and voice tell of the manoeuvre at its end, which is the next step's."""
    written: list[Json] = msgspec.to_builtins(list(steps))
    for step in written:
        step["maneuver"]["instruction"] = sentence(step)
    for step, following in zip(written, [*written[1:], None], strict=True):
        if banners:
            step["bannerInstructions"] = [_banner(step, following)] if following else []
        if voice:
            step["voiceInstructions"] = _announcements(step, following) if following else []
    return written


def _banner(step: Json, following: Json) -> Json:
    maneuver = following["maneuver"]
    text = maneuver["instruction"]
    primary = {"text": text, "components": [{"type": "text", "text": text}], "driving_side": following["driving_side"]}
    primary |= {field: maneuver[field] for field in ("type", "modifier") if field in maneuver}
    return {"distanceAlongGeometry": step["distance"], "primary": primary}


def _announcements(step: Json, following: Json) -> list[Json]:
    """`distanceAlongGeometry` is what is left of the step when the words are due."""
    metres = step["distance"]
    notice_m = round(max(NOTICE_M, NOTICE_S * metres / max(step["duration"], 0.1)), 1)
    said = [(min(notice_m, metres), following["maneuver"]["instruction"])]
    if step["maneuver"]["type"] == "depart":
        first = step["maneuver"]["instruction"]
        said = [(metres, first), *said] if notice_m < metres else [(metres, f"{first}. {said[0][1]}")]
    return [
        {"distanceAlongGeometry": left_m, "announcement": text, "ssmlAnnouncement": f"<speak>{escape(text)}</speak>"}
        for left_m, text in said
    ]


def sentence(step: Json) -> str:
    """What to do at the step's manoeuvre."""
    maneuver = step["maneuver"]
    way = maneuver.get("modifier", "")
    side = way.rpartition(" ")[2]
    road = f"{step['name']} ({step['ref']})" if step["name"] and "ref" in step else step["name"] or step.get("ref")
    turn = {"straight": "go straight", "uturn": "turn round"}.get(way, f"turn {way}")
    match maneuver["type"]:
        case "arrive":
            return f"Arrive, with the place on the {side}" if side in ("left", "right") else "Arrive"
        case "depart":
            return f"Head {COMPASS[round(maneuver['bearing_after'] / 45) % 8]}" + (f" on {road}" if road else "")
        case "roundabout" | "rotary" | "roundabout turn":
            action = (
                f"At the roundabout, take exit {maneuver['exit']}" if "exit" in maneuver else "Enter the roundabout"
            )
        case "exit roundabout" | "exit rotary":
            action = "Leave the roundabout"
        case "notification":
            action = "Take the ferry" if step["mode"] == "ferry" else "Leave the ferry"
        case "on ramp" | "off ramp":
            action = "Take the ramp" + (f" on the {side}" if side in ("left", "right") else "")
        case "fork":
            action = f"Keep {side}"
        case "merge":
            action = f"Merge {side}"
        case "new name":
            action = "Continue"
        case "end of road":
            action = f"At the end of the road, {turn}"
        case _:
            action = turn.capitalize()
    return action + (f" onto {road}" if road else "")
