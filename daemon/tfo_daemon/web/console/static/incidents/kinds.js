// The kinds of incident: what each is called, what it does, and which of the form's fields it has.

const SCOPE = ["profiles", "allow_emergency"];
export const SIZES = { max_height_m: "m high", max_width_m: "m wide", max_length_m: "m long", max_weight_t: "t" };

export const KINDS = {
  closure: { fields: SCOPE },
  slowdown: { fields: ["speed_kph", "speed_factor"] },
  avoid: {
    label: "Avoid", fields: [...SCOPE, "road_classes", "cost_factor"],
    meaning: "Routes count these roads as longer than they are. ETAs stay true.",
  },
  no_through: {
    label: "No through traffic", fields: [...SCOPE, "road_classes"],
    meaning: "Only for vehicles that start or stop on these roads, or that have no other way.",
  },
  turn_ban: { label: "Turn ban", fields: [...SCOPE, "road_classes"], meaning: "Bans one turn. Both roads stay open." },
  size_limit: { label: "Size limit", fields: [...SCOPE, ...Object.keys(SIZES)], meaning: "Closed to vehicles whose profile is over any of these limits." },
  cap: {
    label: "Cap on vehicles", fields: [...SCOPE, "road_classes", "max_vehicles", "per_s"],
    meaning: "Limits how many of the fleet enter these roads. The others go round.",
  },
  stop_capacity: {
    label: "Kerb capacity", fields: [...SCOPE, "road_classes", "max_vehicles"],
    meaning: "Limits how many stop here at once. The others wait, or use their stop's alternatives.",
  },
};

/** The fleet's own rules change where it may drive, and no road's speed. */
export const isRule = (kind) => kind !== "closure" && kind !== "slowdown";
export const hasField = (kind, field) => KINDS[kind].fields.includes(field);

/** In the order of `RoadClassName` in the protocol. */
export const ROAD_CLASSES = [
  "motorway", "trunk", "primary", "secondary", "tertiary", "motorway_link", "trunk_link", "primary_link",
  "secondary_link", "tertiary_link", "road", "unclassified", "residential", "living_street", "service", "ferry",
];
export const className = (name) => (name === "road" ? "unknown class" : name.replace("_", " "));

/** Whether an incident has no place but its road classes, and so covers the whole map. */
export const isEverywhere = ({ geometry, osm_way_ids, street }) => !geometry && !osm_way_ids?.length && !street;
