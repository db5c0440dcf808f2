// The fields of the incident form. They change only what the operator has touched, and leave the rest as it came.

import { byId } from "./dom.js";
import { percent } from "./format.js";
import { compass } from "./geometry.js";
import { reversed } from "./incident_facts.js";
import { Timing } from "./timing.js";

const ONLY_FOR = { closure: { profiles: undefined, allow_emergency: false }, slowdown: { speed_kph: null, speed_factor: null } };

export class IncidentForm {
  #form = byId("editor"); #fields = this.#form.elements; #timing = new Timing(this.#fields);
  #base; #untouched;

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
    fields.kind.value = incident.kind;
    fields.direction.value = incident.direction;
    fields.speed.value = incident.speed_kph ?? "";
    fields.share.value = incident.speed_factor ? percent(incident.speed_factor) : "";
    fields.description.value = incident.description ?? "";
    fields.emergency.checked = incident.allow_emergency;
    this.#timing.show(incident);
    // One profile or all. An incident that came with several may keep them. With `default` alone, that is everyone.
    const barred = incident.profiles ?? [], single = profileNames.length > 1 ? profileNames.map((name) => [name]) : [];
    const choices = new Set([[], barred, ...single].map((names) => JSON.stringify(names)));
    fields.profile.replaceChildren(...[...choices].map((value) => new Option(JSON.parse(value).join(", ") || "All vehicles", value)));
    fields.profile.value = JSON.stringify(barred);
  }

  /** As an incident's fields, except that `direction` may be "reverse". */
  #values() {
    const { kind, direction, speed, share, description, emergency, profile } = this.#fields;
    return {
      kind: kind.value,
      direction: direction.value,
      speed_kph: speed.value ? Number(speed.value) : null,
      speed_factor: share.value ? Number(share.value) / 100 : null,
      ...this.#timing.values,
      profiles: profile.selectedIndex > 0 ? JSON.parse(profile.value) : undefined,
      description: description.value.trim() || null,
      allow_emergency: emergency.checked,
    };
  }

  /** The values that differ from those with which the form began. */
  get edits() {
    const isTouched = ([name, value]) => JSON.stringify(value) !== JSON.stringify(this.#untouched[name]);
    return Object.fromEntries(Object.entries(this.#values()).filter(isTouched));
  }

  /** The incident to send. A new one has its shape from a `sketch`. */
  incident(sketch) {
    const edits = this.edits, incident = { ...this.#base, ...edits, ...(sketch && { geometry: sketch.geometry }) };
    if (sketch || edits.kind) Object.assign(incident, ONLY_FOR[incident.kind === "closure" ? "slowdown" : "closure"]);
    return incident.direction === "reverse" ? { ...reversed(incident), direction: "forward" } : incident;
  }

  /** What keeps the incident from being sent, if anything. */
  problem(incident) {
    const { speed, share } = this.#fields;
    if (!speed.disabled && !speed.validity.valid) return `The speed must be from ${speed.min} to ${speed.max} km/h.`;
    if (!share.disabled && !share.validity.valid) return `The share of the usual speed must be from ${share.min} to ${share.max}%.`;
    return this.#timing.problem(incident);
  }

  /** Show the fields that apply. */
  refresh(sketch) {
    const { kind, direction, speed, share } = this.#fields, closing = kind.value === "closure";
    const geometry = sketch ? sketch.geometry : this.#base.geometry, ways = this.#base.osm_way_ids?.length > 0;
    const line = geometry?.type === "LineString" && geometry.coordinates;
    const directed = line ? !sketch?.isOneWay : !geometry && ways, reversible = line && !ways;
    if (!directed || (direction.value === "reverse" && !reversible)) direction.value = this.#base.direction;
    byId("direction-field").hidden = !directed;
    byId("reverse-field").hidden = !reversible;
    byId("forward").textContent = line ? `To ${compass(line[0], line.at(-1)).toLowerCase()}` : "Along the way";
    byId("reverse").textContent = line ? `To ${compass(line.at(-1), line[0]).toLowerCase()}` : "";
    byId("speed-field").hidden = speed.disabled = share.disabled = closing;
    share.placeholder = speed.value ? "" : "50";
    byId("emergency-field").hidden = byId("profile-field").hidden = !closing;
    this.#timing.refresh();
  }
}
