// Who entered, changed or cleared which incident on one day. It is the way to an incident that is no longer listed.

import { byId } from "../common/dom.js";
import { changesBetween, effectOf } from "../incidents/incident_facts.js";
import { between, pointsOf } from "../map/geometry.js";
import { dayOf, JournalDay, row, rows } from "./journal.js";

export class IncidentLog {
  #day = new JournalDay(byId("log-body"));
  #map; #incidents; #onIncident;

  constructor(map, incidents, onIncident) {
    [this.#map, this.#incidents, this.#onIncident] = [map, incidents, onIncident];
    byId("log-close").onclick = () => this.close();
  }

  open() {
    byId("log").hidden = false;
    byId("log").focus();
    this.#day.open({ kind: "incident" }, (entries) => rows(entries, (entry, index) => this.#row(entry, entries.slice(0, index)), "No incident was changed on that day."));
  }

  close() {
    if (byId("log").contains(document.activeElement)) this.#map.gl.getCanvas().focus();
    byId("log").hidden = true;
    this.#day.close();
  }

  #row(entry, earlier) {
    const { incident } = entry, id = incident.incident_id, before = earlier.findLast((each) => each.incident.incident_id === id)?.incident;
    const isCleared = incident.status === "cleared", { geometry, street, description } = (isCleared && before) || incident; // A clearing has only an id.
    const place = this.#incidents.find(id) ? this.#incidents.nameOf(id) : street ?? (geometry ? this.#map.roads.near(middle(pointsOf(geometry)), id) : id);
    const [what, ...more] = isCleared ? ["Cleared", description]
      : before?.status === "active" ? ["Changed", ...changesBetween(before, incident)] : [effectOf(incident), description];
    return row(entry, [`${place}: ${what}`, ...more], { onclick: () => this.#onIncident(id, dayOf(entry.time)) });
  }
}

/** Between two points of a line, since its ends are junctions with other streets. */
const middle = (points) => between(points[Math.max((points.length >> 1) - 1, 0)], points[points.length >> 1]);
