// An incident in words: all that it says, and how two versions of it differ.

import { clock, moment, seconds } from "./city_time.js";
import { capitalised, percent } from "./format.js";
import { compass, COMPASS } from "./geometry.js";

const DAYS = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
const PLACE_FIELDS = ["geometry", "osm_way_ids", "street", "between", "radius_m", "follow_road", "trim_m"];

export const titleOf = ({ incident, streets }) => streets[0] ?? incident.description ?? incident.incident_id;

export function effectOf({ kind, profiles, speed_kph, speed_factor }) {
  if (kind === "closure") return `Closed${profiles ? ` to ${profiles.join(", ")}` : ""}`;
  if (kind !== "slowdown") return capitalised(kind.replaceAll("_", " "));
  const share = (speed_factor || !speed_kph) && `${percent(speed_factor ?? 0.5)}% of usual speed`;
  return speed_kph && share ? `${share}, at most ${speed_kph} km/h` : share || `${speed_kph} km/h`;
}

/** Which way an incident applies, or null if it applies both ways. */
export function oneWayOf({ direction, geometry, bearing_deg }) {
  if (geometry?.type === "Point" && bearing_deg !== undefined) return `To ${COMPASS[Math.round(bearing_deg / 45) % 8].toLowerCase()}`;
  if (direction !== "forward") return null;
  if (geometry?.type !== "LineString") return "One way";
  return `To ${compass(geometry.coordinates[0], geometry.coordinates.at(-1)).toLowerCase()}`;
}

/** A line for each set of hours, with the days that share it. */
function hoursOf({ hours, time_zone }) {
  const daysByHours = new Map();
  for (const day of DAYS.filter((each) => hours[each]?.length)) {
    const ranges = hours[day].join(", ").replaceAll("-", "–");
    daysByHours.set(ranges, [...(daysByHours.get(ranges) ?? []), capitalised(day.slice(0, 3))]);
  }
  return [...[...daysByHours].map(([ranges, days]) => `${days.join(", ")} ${ranges}`), `in ${time_zone}`].join("\n");
}

const exactly = (time) => (Math.floor(seconds(time)) % 60 ? clock(time) : moment(time));

/** As {label: text}. What does not apply is null. */
export const factsOf = (incident) => ({
  Effect: effectOf(incident),
  Direction: oneWayOf(incident) ?? "Both ways",
  Starts: incident.starts_at ? exactly(incident.starts_at) : null,
  Ends: incident.ends_at ? exactly(incident.ends_at) : "When cleared",
  Hours: incident.schedule ? hoursOf(incident.schedule) : "All the time",
  "Emergency vehicles": incident.kind === "closure" ? (incident.allow_emergency ? "Let through" : "Kept out") : null,
  Description: incident.description ?? null,
  Source: incident.source ?? null,
});

/** A line for each difference. */
export function changesBetween(before, after) {
  const [was, now] = [before, after].map(factsOf);
  const changes = Object.keys(now).filter((label) => was[label] !== now[label])
    .map((label) => `${label}: ${was[label] ?? "none"} → ${now[label] ?? "none"}`);
  const placeOf = (incident) => JSON.stringify(PLACE_FIELDS.map((field) => incident[field] || null));
  const isSamePlace = [before, before.geometry?.type === "LineString" && reversed(before)].some((each) => each && placeOf(each) === placeOf(after));
  return isSamePlace ? changes : ["Its place on the map", ...changes];
}

/** The same stretch of a line, from its other end. */
export const reversed = (incident) => ({
  ...incident,
  geometry: { ...incident.geometry, coordinates: [...incident.geometry.coordinates].reverse() },
  trim_m: incident.trim_m && [...incident.trim_m].reverse(),
});
