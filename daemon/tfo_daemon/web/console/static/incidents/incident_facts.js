// An incident in words: all that it says, and how two versions of it differ.

import { clock, moment, seconds } from "../common/city_time.js";
import { capitalised, percent, plural } from "../common/format.js";
import { compass, COMPASS } from "../map/geometry.js";
import { className, hasField, isEverywhere, isRule, SIZES } from "./kinds.js";

const DAYS = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
const PLACE_FIELDS = ["geometry", "osm_way_ids", "street", "between", "radius_m", "follow_road", "trim_m"];

const classesOf = ({ kind, road_classes }) => (road_classes && hasField(kind, "road_classes") ? road_classes.map(className).join(", ") : null);

export function titleOf({ incident, streets }, otherwise = incident.description ?? incident.incident_id) {
  if (isEverywhere(incident)) return `All ${classesOf(incident)} roads`;
  return streets.slice(0, incident.kind === "turn_ban" ? 2 : 1).sort().join(" / ") || otherwise;
}

function periodOf(timeS) {
  if (timeS % 3600 === 0) return timeS === 3600 ? "hour" : `${timeS / 3600} hours`;
  return timeS % 60 ? `${timeS} s` : `${timeS / 60} min`;
}

const EFFECTS = {
  slowdown({ speed_kph, speed_factor }) {
    const share = (speed_factor || !speed_kph) && `${percent(speed_factor ?? 0.5)}% of usual speed`;
    return speed_kph && share ? `${share}, at most ${speed_kph} km/h` : share || `${speed_kph} km/h`;
  },
  closure: () => "Closed",
  avoid: ({ cost_factor = 3 }) => `Avoided, at ${cost_factor} times the cost`,
  no_through: () => "No through traffic",
  turn_ban: () => "Turn banned",
  size_limit: (incident) => `Closed to vehicles over ${Object.keys(SIZES).filter((name) => incident[name]).map((name) => `${incident[name]} ${SIZES[name]}`).join(" or ")}`,
  cap: ({ max_vehicles, per_s = 3600 }) => `At most ${plural(max_vehicles, "vehicle")} in any ${periodOf(per_s)}`,
  stop_capacity: ({ max_vehicles }) => `At most ${plural(max_vehicles, "vehicle")} stopped at once`,
};

/** What an incident does, and to whom. */
export function effectOf(incident) {
  const { kind, profiles } = incident, whom = profiles && hasField(kind, "profiles") && profiles.join(", ");
  return EFFECTS[kind](incident) + (!whom ? "" : isRule(kind) ? `, for ${whom}` : ` to ${whom}`);
}

/** The way in and the way out of a banned turn. */
const turnOf = ({ geometry: { coordinates: line } }) => `Heading ${compass(line[0], line[1])}, then ${compass(line.at(-2), line.at(-1))}`.replace(/ [NSEW]/g, (word) => word.toLowerCase());

/** The effect, with what narrows its place. */
export function summaryOf(incident) {
  const classes = !isEverywhere(incident) && classesOf(incident), isOneWay = incident.kind !== "turn_ban" && oneWayOf(incident);
  return effectOf(incident) + (isOneWay ? `${isRule(incident.kind) ? "," : ""} one way` : "") + (classes ? `, on ${classes} roads` : "");
}

/** Which way an incident applies, or null if it applies both ways. */
function oneWayOf({ direction, geometry, bearing_deg }) {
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

function emergencyOf({ kind, allow_emergency }) {
  if (isRule(kind)) return allow_emergency ? "Exempt" : "Not exempt";
  return kind === "closure" ? (allow_emergency ? "Let through" : "Kept out") : null;
}

/** As {label: text}. What does not apply is null. */
export const factsOf = (incident) => ({
  Effect: effectOf(incident),
  "Road classes": classesOf(incident),
  Direction: incident.kind === "turn_ban" ? turnOf(incident) : oneWayOf(incident) ?? "Both ways",
  Starts: incident.starts_at ? exactly(incident.starts_at) : null,
  Ends: incident.ends_at ? exactly(incident.ends_at) : "When cleared",
  Hours: incident.schedule ? hoursOf(incident.schedule) : "All the time",
  "Emergency vehicles": emergencyOf(incident),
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
