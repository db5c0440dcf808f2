// The daemon's messages are written for programmers. Here they get the form's words and the city's time.

import { clock, instantsOf, moment } from "./city_time.js";

const FIELDS = {
  starts_at: "the start", ends_at: "the end", depart_at: "the departure", updated_at: "the time of the update",
  speed_kph: "the speed", speed_factor: "the share of the usual speed", geometry: "the shape", radius_m: "the radius",
  osm_way_ids: "a list of OpenStreetMap ways", follow_road: "following the road", profiles: "the choice of profiles",
  road_classes: "the chosen classes", max_vehicles: "the number of vehicles", per_s: "the period", cost_factor: "the cost",
  schedule: "the schedule", incident_id: "the id", arrive_by: "its deadline", cannot_pass: "that it cannot pass",
};
const nameOf = (field) => FIELDS[field] ?? `the ${field.replaceAll("_", " ")}`;

/** A time that the daemon wrote by the city's clock. In the repeated hour, only its zone's name tells which is meant. */
function inCityTime(text, date, time) {
  const instants = Date.parse(`${date}T${time}Z`) ? instantsOf(`${date}T${time}`) : [];
  return instants.length === 1 ? clock(instants[0]) : text;
}

/** Who acted, from a source such as "http 10.0.0.7 (console, night desk)". */
export const personOf = (source) => /^http \S+ \((?:console, )?(.+)\)$/.exec(source)?.[1] ?? source;

export const plainly = (message) => message
  .replace("the `road_classes`", "the classes")
  .replace(/^the line follows no turn that this map allows.*/, "the map has no such turn, or forbids it already")
  .replace(/\ba (turn_ban|size_limit|stop_capacity)\b/g, (words) => words.replace("_", " "))
  .replace(/^Expected .* - at `\$\.(\w+).*`$/, (_, field) => `${nameOf(field)} has a value that is not allowed`)
  .replace(/(?:\ban? )?`(\w+)`|^(depart_at)\b/g, (_, quoted, bare) => nameOf(quoted ?? bare))
  .replace(/(\d{4}-\d\d-\d\d) (\d\d:\d\d:\d\d) \S+$/, inCityTime)
  .replace(/\((max_\w+)\)/g, "(the most that this daemon is set to take)")
  .replace(/\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d:\d\d)/g, (time) => (Date.parse(time) ? moment(time) : time));
