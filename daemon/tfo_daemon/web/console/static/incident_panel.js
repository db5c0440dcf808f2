// All that an incident says, for anyone who may read.

import { city, clock, seconds } from "./city_time.js";
import { byId, element, factList } from "./dom.js";
import { sentence } from "./format.js";
import { factsOf, titleOf } from "./incident_facts.js";
import { plainly } from "./wording.js";

function stateOf({ in_force, starts_at }) {
  if (in_force) return "In force";
  return starts_at && seconds(starts_at) > city.nowS ? "Not started" : "Outside its hours";
}

export class IncidentPanel {
  #entry = null; #shown;
  #map;

  constructor(map, onEdit) {
    this.#map = map;
    byId("incident-close").onclick = () => this.close();
    byId("incident-edit").onclick = () => onEdit(this.#entry);
  }

  open(entry) {
    byId("incident").hidden = false;
    this.#show(entry, stateOf(entry.incident));
    byId("incident").focus();
    this.#map.frame(entry.lines.flat());
  }

  close() {
    if (byId("incident").contains(document.activeElement)) this.#map.gl.getCanvas().focus();
    byId("incident").hidden = true;
    this.#entry = null;
  }

  /** Follow the list, which may be only the newest incidents. */
  refresh(list) {
    if (!this.#entry) return;
    const entry = list.find(this.#entry.incident.incident_id);
    if (entry) this.#show(entry, stateOf(entry.incident));
    else this.#show(this.#entry, list.isWhole ? "Cleared or ended" : "No longer listed", false);
  }

  #show(entry, state, isListed = true) {
    const { incident, streets } = entry;
    const facts = { Now: state, Streets: streets.join(", ") || null, ...factsOf(incident), Updated: clock(incident.updated_at), Id: incident.incident_id };
    const shown = JSON.stringify([facts, incident.warnings]);
    this.#entry = entry;
    byId("incident-title").textContent = titleOf(entry);
    byId("incident-edit").hidden = !isListed;
    if (shown === this.#shown) return; // Text that is being selected stays so.
    this.#shown = shown;
    byId("incident-facts").replaceChildren(
      factList(facts), ...incident.warnings.map((warning) => element("p", { className: "error" }, sentence(plainly(warning)))));
  }
}
