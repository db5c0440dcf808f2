// The incidents, listed and on the map, and clearing one.

import * as api from "../api.js";
import { city, moment, seconds } from "../common/city_time.js";
import { byId, element, refill, toast } from "../common/dom.js";
import { count, plural, sentence } from "../common/format.js";
import { holdBriefly, isSlip } from "../common/second_press.js";
import { plainly } from "../common/wording.js";
import { feature, middleOf } from "../map/geometry.js";
import { icon } from "../map/icons.js";
import { changesBetween, summaryOf, titleOf } from "./incident_facts.js";
import { isRule } from "./kinds.js";

const ARMED_MS = 20_000;

export class IncidentList {
  isWhole = true;
  #entries = []; #listed; #armed = null; #disarm;
  #map; #feed; #onShow; #onEdit;

  constructor(map, feed, { onShow, onEdit }) {
    [this.#map, this.#feed, this.#onShow, this.#onEdit] = [map, feed, onShow, onEdit];
  }

  find = (id) => this.#entries.find(({ incident }) => incident.incident_id === id);

  nameOf = (id) => (this.find(id) ? titleOf(this.find(id)) : id);

  get hasCaps() {
    return this.#entries.some(({ incident }) => incident.kind === "cap");
  }

  show({ incidents, incident_count }) {
    this.#entries = incidents;
    this.isWhole = incidents.length === incident_count;
    byId("incident-count").textContent = (this.isWhole ? "" : `${count(incidents.length)} of `) + count(incident_count);
    this.#map.draw("incidents", incidents.flatMap(({ incident: { incident_id, kind, in_force, geometry }, lines }) => [
      ...(geometry?.type.endsWith("Polygon") ? [feature(geometry.type, geometry.coordinates, { is_rule: isRule(kind) })] : []),
      feature("MultiLineString", lines, { incident_id, kind, in_force, is_rule: isRule(kind), one_way: kind === "turn_ban" }),
      ...(lines.length ? [feature("Point", middleOf(lines), { incident_id, icon: kind })] : []),
    ]));
    this.#list();
  }

  /** A button that is replaced between the press and the release gets no click, so a list that is the same stays. */
  #list() {
    const items = this.#entries.map((entry) => this.#card(entry));
    const listed = JSON.stringify([items.map((item) => item.textContent), this.#entries.map(({ incident }) => [incident.incident_id, incident.revision])]);
    if (listed !== this.#listed) refill(byId("incidents"), items, "All roads are open.");
    this.#listed = listed;
  }

  #card(entry) {
    const { incident } = entry, id = incident.incident_id, title = titleOf(entry);
    const what = [summaryOf(incident), incident.description, incident.source].filter(Boolean);
    const until = incident.ends_at ? `Until ${moment(incident.ends_at)}` : "Until cleared";
    const waiting = incident.starts_at && seconds(incident.starts_at) > city.nowS ? `Starts ${moment(incident.starts_at)}` : "Not now";
    const when = (incident.schedule ? "Weekly · " : "") + (incident.in_force ? until : waiting);
    const action = (label, name, act, className = "") => element("button", {
      className: `quiet writes ${className}`, name: `${name} ${id}`, ariaLabel: `${label} ${title}`, onclick: (event) => isSlip(event) || act(),
    }, label);
    return element("li", { className: "card" },
      element("button", { className: "plain", name: `show ${id}`, title: id, onclick: () => this.#onShow(id) },
        icon(incident.kind),
        element("span", {}, element("b", { className: "clip" }, title), element("small", { className: "two-lines", title: what.join(" · ") }, what.join(" · ")))),
      ...incident.warnings.map((warning) => element("p", { className: "error" }, sentence(plainly(warning)))),
      element("footer", {},
        element("small", {}, when),
        action("Edit", "edit", () => this.#onEdit(this.find(id))),
        this.#armed?.incident.incident_id === id
          ? action("Confirm clear", "clear", () => this.#clear(this.#armed), "armed") : action("Clear", "clear", () => this.#arm(entry))));
  }

  /** Reopening a road takes two presses, so that a slip cannot send traffic into a crash. */
  #arm(entry) {
    this.#armed = entry;
    this.#list();
    clearTimeout(this.#disarm);
    if (!entry) return;
    holdBriefly(byId("incidents").querySelector(".armed"));
    this.#disarm = setTimeout(() => this.#arm(null), ARMED_MS);
  }

  /** Only the revision that was shown at the first press is cleared. */
  async #clear(entry) {
    const { incident } = entry, title = titleOf(entry);
    this.#arm(null);
    byId("pick-road").focus();
    const ack = await api.clearIncident(incident).catch((error) => error);
    if (ack instanceof Error) toast(await explainFailure(incident, title, ack));
    else toast(`Cleared ${title}.${ack.vehicles_rerouted ? ` ${plural(ack.vehicles_rerouted, "vehicle")} rerouted.` : ""}`);
    this.#feed.hurry();
  }
}

/** A request whose answer was lost may have been applied, so the daemon is asked what it has now. */
async function explainFailure(incident, title, error) {
  const isConflict = error.status === 409;
  if (api.isFinal(error) && !isConflict) return `Not cleared: ${api.reasonOf(error)}.`;
  const current = await api.incident(incident.incident_id).catch((failure) => failure);
  if (current === null && error.status !== 503) return isConflict ? `${title} had already been cleared, or had ended.` : `Cleared ${title}.`;
  if (!isConflict) return `The daemon did not confirm it, so ${title} may or may not be cleared. Check the list.`;
  const changes = current instanceof Error ? [] : changesBetween(incident, current);
  return [`Not cleared: someone else has just changed ${title}`, ...changes].map(sentence).join(" ");
}
