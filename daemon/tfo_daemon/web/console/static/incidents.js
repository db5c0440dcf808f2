// The incidents, listed and on the map.

import * as api from "./api.js";
import { byId, element, refill, toast } from "./dom.js";
import { count, moment, plural, seconds } from "./format.js";
import { feature, middleOf } from "./geometry.js";
import { icon } from "./icons.js";

const ARMED_MS = 20_000;

export const titleOf = ({ incident, streets }) => streets[0] ?? incident.description ?? incident.incident_id;

export class IncidentList {
  #entries = []; #armed; #disarm;
  #map; #feed; #onEdit;

  constructor(map, feed, onEdit) {
    [this.#map, this.#feed, this.#onEdit] = [map, feed, onEdit];
  }

  find = (id) => this.#entries.find(({ incident }) => incident.incident_id === id);

  show({ incidents, incident_count }) {
    this.#entries = incidents;
    const shown = incidents.length < incident_count ? `${count(incidents.length)} of ` : "";
    byId("incident-count").textContent = shown + count(incident_count);
    this.#map.draw("incidents", incidents.flatMap(({ incident: { incident_id, kind, in_force, geometry }, lines }) => [
      ...(geometry?.type.endsWith("Polygon") ? [feature(geometry.type, geometry.coordinates)] : []),
      feature("MultiLineString", lines, { incident_id, kind, in_force }),
      ...(lines.length ? [feature("Point", middleOf(lines), { incident_id, icon: kind })] : []),
    ]));
    this.#list();
  }

  #list() {
    refill(byId("incidents"), this.#entries.map((entry) => this.#card(entry)), "All roads are open.");
  }

  #card(entry) {
    const { incident, lines } = entry, id = incident.incident_id, title = titleOf(entry), armed = this.#armed === id;
    const at = (time) => moment(seconds(time), this.#feed.nowS);
    const effect = incident.kind === "closure" ? `Closed${incident.profiles ? ` to ${incident.profiles.join(", ")}` : ""}` : incident.speed_kph ? `${incident.speed_kph} km/h`
      : `${Math.round(100 * (incident.speed_factor ?? 0.5))}% of usual speed`;
    const what = [effect + (incident.direction === "forward" ? " one way" : ""), incident.description, incident.source].filter(Boolean);
    const until = incident.ends_at ? `Until ${at(incident.ends_at)}` : "Until cleared";
    const waiting = seconds(incident.starts_at) > this.#feed.nowS ? `Starts ${at(incident.starts_at)}` : "Not now";
    const when = (incident.schedule ? "Weekly · " : "") + (incident.in_force ? until : waiting);
    const action = (label, name, onclick, className = "") =>
      element("button", { className: `quiet writes ${className}`, name: `${name} ${id}`, ariaLabel: `${label} ${title}`, onclick }, label);
    return element("li", { className: "card" },
      element("button", { className: "plain", name: `show ${id}`, title: id, onclick: () => this.#map.frame(lines.flat()) },
        icon(incident.kind),
        element("span", {}, element("b", { className: "clip" }, title), element("small", { className: "clip" }, what.join(" · ")))),
      ...incident.warnings.map((warning) => element("p", { className: "error" }, `${warning}.`)),
      element("footer", {},
        element("small", {}, when),
        action("Edit", "edit", () => this.#onEdit(entry)),
        armed ? action("Confirm clear", "clear", () => this.#clear(entry), "armed") : action("Clear", "clear", () => this.#arm(id))));
  }

  /** Reopening a road takes two presses, so that a slip cannot send traffic into a crash. */
  #arm(id) {
    this.#armed = id;
    this.#list();
    clearTimeout(this.#disarm);
    if (id !== undefined) this.#disarm = setTimeout(() => this.#arm(undefined), ARMED_MS);
  }

  async #clear(entry) {
    this.#arm(undefined);
    try {
      const ack = await api.clearIncident(entry.incident.incident_id);
      toast(`Cleared ${titleOf(entry)}.${ack.vehicles_rerouted ? ` ${plural(ack.vehicles_rerouted, "vehicle")} rerouted.` : ""}`);
      byId("pick-road").focus();
      this.#feed.hurry();
    } catch (error) {
      toast(`Not cleared: ${api.reasonOf(error)}.`);
    }
  }
}
