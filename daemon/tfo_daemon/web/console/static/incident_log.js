// Who entered, changed or cleared which incident on one day. It is the way to an incident that is no longer listed.

import { byId } from "./dom.js";
import { pointsOf } from "./geometry.js";
import { effectOf } from "./incident_facts.js";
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
    const id = entry.incident.incident_id, isCleared = entry.incident.status === "cleared";
    // A clearing has only an id.
    const { geometry, street, description } = (isCleared && earlier.findLast(({ incident }) => incident.incident_id === id && incident.kind) || entry).incident;
    const points = geometry ? pointsOf(geometry) : [];
    const place = this.#incidents.find(id) ? this.#incidents.nameOf(id) : street ?? (points.length ? this.#map.roads.near(middle(points), id) : id);
    return row(entry, [`${place}: ${isCleared ? "Cleared" : effectOf(entry.incident)}`, description], { onclick: () => this.#onIncident(id, dayOf(entry.time)) });
  }
}

/** Between two points of a line, since its ends are junctions with other streets. */
const middle = (points) => [0, 1].map((axis) => (points[(points.length - 1) >> 1][axis] + points[Math.min((points.length + 1) >> 1, points.length - 1)][axis]) / 2);
