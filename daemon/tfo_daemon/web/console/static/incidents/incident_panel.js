// All that an incident says, and its past, for anyone who may read.

import * as api from "../api.js";
import { city, clock, seconds } from "../common/city_time.js";
import { byId, element, factList } from "../common/dom.js";
import { sentence } from "../common/format.js";
import { plainly } from "../common/wording.js";
import { complaintOf } from "../history/journal.js";
import { IncidentPast } from "../history/past.js";
import { pointsOf } from "../map/geometry.js";
import { factsOf, titleOf } from "./incident_facts.js";
import { isEverywhere } from "./kinds.js";

function stateOf({ in_force, starts_at }) {
  if (in_force) return "In force";
  return starts_at && seconds(starts_at) > city.nowS ? "Not started" : "Outside its hours";
}

export class IncidentPanel {
  #entry = null; #shown; #opened = 0;
  #map; #list; #past;

  constructor(map, list, oldRoutes, onEdit) {
    [this.#map, this.#list, this.#past] = [map, list, new IncidentPast(oldRoutes)];
    byId("incident-close").onclick = () => this.close();
    byId("incident-edit").onclick = () => onEdit(this.#entry);
  }

  /** With a `day`, its history is unfolded at that day. One that is not listed is read from the journal. */
  open(id, day) {
    const entry = this.#list.find(id);
    byId("incident").hidden = false;
    byId("incident").focus();
    byId("incident-past").hidden = !entry;
    if (!entry) return this.#recall(id, day);
    this.#entry = entry;
    this.refresh();
    this.#map.frame(entry.lines.flat());
    this.#past.follow(id, day);
    if (day) this.#past.unfold();
  }

  async #recall(id, day) {
    const opened = this.#opened;
    this.#showText(id, element("small", {}, "Reading the journal…"));
    const changes = await api.changesOf(id).catch((error) => error), isRead = !(changes instanceof Error);
    const last = isRead && changes.findLast(({ incident }) => incident.status === "active");
    // The preview finds the roads. It fails if they are not on today's map, and then the shape is shown alone.
    const cover = last && await api.preview(last.incident).catch(() => null);
    if (opened !== this.#opened) return;
    if (!isRead) return this.#showText(id, complaintOf(changes));
    if (last) {
      const { incident } = last, entry = { incident: { ...incident, updated_at: changes.at(-1).time, warnings: [] }, streets: cover?.streets.slice(0, 3) ?? [] };
      const shape = isEverywhere(incident) ? null : cover?.geometry ?? incident.geometry;
      this.#show(entry, changes.at(-1) !== last ? "Cleared" : this.#list.isWhole ? "Ended" : "No longer listed", false);
      this.#map.draw("ended", shape ? [{ type: "Feature", geometry: shape, properties: {} }] : []);
      this.#map.frame(shape ? pointsOf(shape) : []);
    } else this.#showText(id, element("p", {}, "It is not listed, and the journal does not say what it was. It may be a suspected closure that nobody confirmed."));
    byId("incident-past").hidden = false;
    this.#past.follow(id, day, changes);
    this.#past.unfold();
  }

  close() {
    if (byId("incident").contains(document.activeElement)) this.#map.gl.getCanvas().focus();
    byId("incident").hidden = true;
    this.#entry = null;
    this.#opened++;
    this.#past.unfold(false);
    this.#map.draw("ended");
  }

  /** Follow the list, which may be only the newest incidents. */
  refresh() {
    if (!this.#entry) return;
    const entry = this.#list.find(this.#entry.incident.incident_id);
    this.#entry = entry ?? this.#entry;
    if (entry) this.#show(entry, stateOf(entry.incident));
    else this.#show(this.#entry, this.#list.isWhole ? "Cleared or ended" : "No longer listed", false);
  }

  #showText(title, text) {
    [byId("incident-title").textContent, byId("incident-edit").hidden, this.#shown] = [title, true, undefined];
    byId("incident-facts").replaceChildren(text);
  }

  #show(entry, state, isListed = true) {
    const { incident, streets } = entry;
    const facts = {
      Now: state, Streets: isEverywhere(incident) ? "The whole map" : streets.join(", ") || null, ...factsOf(incident),
      Updated: clock(incident.updated_at), Id: incident.incident_id,
    };
    const shown = JSON.stringify([facts, incident.warnings]);
    byId("incident-title").textContent = titleOf(entry);
    byId("incident-edit").hidden = !isListed;
    if (shown === this.#shown) return; // Text that is being selected stays so.
    this.#shown = shown;
    byId("incident-facts").replaceChildren(
      factList(facts), ...incident.warnings.map((warning) => element("p", { className: "error" }, sentence(plainly(warning)))));
  }
}
