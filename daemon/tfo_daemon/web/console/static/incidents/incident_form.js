// The fields of the incident form. They change only what the operator has touched, and leave the rest as it came.

import { Checklist } from "../common/checklist.js";
import { byId, say } from "../common/dom.js";
import { compass } from "../map/geometry.js";
import { reversed } from "./incident_facts.js";
import { className, hasField, isEverywhere, isRule, KINDS, ROAD_CLASSES, SIZES } from "./kinds.js";
import { Timing } from "./timing.js";

/** The numeric fields, each as its name in a complaint, its unit, and the field's value for 1 in the form. */
const NUMBERS = {
  speed_kph: ["The speed", " km/h"], speed_factor: ["The share of the usual speed", "%", 0.01], cost_factor: ["The cost", " times"],
  max_height_m: ["The height", " m"], max_width_m: ["The width", " m"], max_length_m: ["The length", " m"], max_weight_t: ["The weight", " t"],
  max_vehicles: ["The number of vehicles", ""], per_s: ["The period", " minutes", 60],
};
const OF_SOME_KINDS = new Set(Object.values(KINDS).flatMap(({ fields }) => fields));

/** Without the dust of binary fractions. */
const tidy = (number) => Number(number.toPrecision(10));

export class IncidentForm {
  #form = byId("editor"); #fields = this.#form.elements; #timing = new Timing(this.#fields);
  #profiles = new Checklist(byId("profile-field"), "Applies to", "All vehicles");
  #classes = new Checklist(byId("class-field"), "Road classes", "All roads", className);
  #base; #untouched;

  constructor() {
    this.#fields.rule.append(...Object.keys(KINDS).filter(isRule).map((kind) => new Option(KINDS[kind].label, kind)));
  }

  /** Begin from `base`. The fields show it with the `edits`, which then count as touched. */
  show(base, profileNames, edits = {}) {
    this.#base = base;
    this.#fill(base, profileNames);
    this.#untouched = this.#values();
    this.#fill({ ...base, ...edits }, profileNames);
  }

  #fill(incident, profileNames) {
    const fields = this.#fields;
    this.#form.reset();
    fields.kind.value = isRule(incident.kind) ? "rule" : incident.kind;
    if (isRule(incident.kind)) fields.rule.value = incident.kind;
    fields.direction.value = incident.direction;
    for (const [name, [, , scale = 1]] of Object.entries(NUMBERS)) fields[name].value = incident[name] == null ? "" : tidy(incident[name] / scale);
    fields.description.value = incident.description ?? "";
    fields.emergency.checked = incident.allow_emergency;
    this.#timing.show(incident);
    this.#profiles.show(profileNames.length > 1 ? profileNames : [], incident.profiles); // With `default` alone, that is everyone.
    this.#classes.show(ROAD_CLASSES, incident.road_classes);
  }

  get kind() {
    const { kind, rule } = this.#fields;
    return kind.value === "rule" ? rule.value : kind.value;
  }

  /** As an incident's fields, except that `direction` may be "reverse". What is undefined is not sent. */
  #values() {
    const fields = this.#fields;
    const numbers = Object.entries(NUMBERS).map(([name, [, , scale = 1]]) => [name, fields[name].value ? tidy(fields[name].value * scale) : undefined]);
    return {
      kind: this.kind,
      direction: fields.direction.value,
      ...Object.fromEntries(numbers),
      ...this.#timing.values,
      profiles: this.#profiles.names,
      road_classes: this.#classes.names,
      description: fields.description.value.trim() || null,
      allow_emergency: fields.emergency.checked,
    };
  }

  /** The values that differ from those with which the form began. */
  get edits() {
    const isTouched = ([name, value]) => JSON.stringify(value) !== JSON.stringify(this.#untouched[name]);
    return Object.fromEntries(Object.entries(this.#values()).filter(isTouched));
  }

  /** The incident to send. A new one has its place from a `sketch`. */
  incident(sketch) {
    const edits = this.edits, incident = { ...this.#base, ...edits };
    if (sketch?.geometry) Object.assign(incident, { geometry: sketch.geometry, radius_m: sketch.radiusM });
    for (const field of OF_SOME_KINDS) {
      if (!hasField(incident.kind, field)) incident[field] = sketch || edits.kind ? undefined : this.#base[field];
    }
    return incident.direction === "reverse" ? { ...reversed(incident), direction: "forward" } : incident;
  }

  /** What keeps the incident from being sent, if anything. */
  problem(incident) {
    const { kind } = incident, edits = this.edits;
    for (const [name, [subject, unit]] of Object.entries(NUMBERS)) {
      const { validity, min, max, step } = this.#fields[name];
      if (hasField(kind, name) && !validity.valid && (name in edits || validity.badInput)) {
        return `${subject} must be ${step === "1" ? "a whole number " : ""}from ${min} to ${Number(max).toLocaleString("en")}${unit}.`;
      }
    }
    if (kind === "size_limit" && !Object.keys(SIZES).some((name) => incident[name])) return "Give at least one limit.";
    if (hasField(kind, "max_vehicles") && incident.max_vehicles === undefined) return "Give the number of vehicles.";
    if (isEverywhere(incident) && !incident.road_classes) return "This rule has no place but its road classes, so choose at least one.";
    return this.#timing.problem(incident);
  }

  /** Show the fields that apply. */
  refresh(sketch) {
    const fields = this.#fields, kind = this.kind;
    this.#refreshDirection(sketch);
    this.#refreshKinds(sketch);
    byId("rule-field").hidden = !isRule(kind);
    say("rule-meaning", KINDS[kind].meaning);
    for (const name of Object.keys(NUMBERS)) fields[name].closest("label").hidden = !hasField(kind, name);
    fields.speed_factor.placeholder = fields.speed_kph.value ? "" : "50";
    fields.max_vehicles.min = kind === "cap" ? 0 : 1;
    byId("emergency-field").hidden = !hasField(kind, "allow_emergency");
    byId("emergency-label").textContent = isRule(kind) ? "Emergency vehicles are exempt" : "Let emergency vehicles through";
    this.#profiles.refresh(hasField(kind, "profiles"));
    this.#classes.refresh(hasField(kind, "road_classes"));
    this.#timing.refresh();
  }

  /** An incident keeps its place, so it can become only a kind that such a place suits. */
  #refreshKinds(sketch) {
    const { kind, rule } = this.#fields, base = this.#base;
    const suits = (other) => (other === "turn_ban" ? base.kind === other : !isEverywhere(base) || hasField(other, "road_classes"));
    for (const choice of [...kind, ...rule.options]) choice.disabled = !sketch && choice.value !== "rule" && !suits(choice.value);
  }

  #refreshDirection(sketch) {
    const { direction } = this.#fields, geometry = sketch ? sketch.geometry : this.#base.geometry, ways = this.#base.osm_way_ids?.length > 0;
    const line = geometry?.type === "LineString" && geometry.coordinates;
    const directed = this.kind !== "turn_ban" && (line ? !sketch?.isOneWay : !geometry && ways), reversible = line && !ways;
    if (!directed || (direction.value === "reverse" && !reversible)) direction.value = this.#base.direction;
    byId("direction-field").hidden = !directed;
    byId("reverse-field").hidden = !reversible;
    byId("forward").textContent = line ? `To ${compass(line[0], line.at(-1)).toLowerCase()}` : "Along the way";
    byId("reverse").textContent = line ? `To ${compass(line.at(-1), line[0]).toLowerCase()}` : "";
  }
}
