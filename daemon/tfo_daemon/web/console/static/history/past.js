// The past of a vehicle and of an incident, from the journal: who did what, why, and the old routes on the map.

import { labelOf } from "../alerts.js";
import * as api from "../api.js";
import { moment, seconds } from "../common/city_time.js";
import { byId, element, say, toast } from "../common/dom.js";
import { distance, duration, sentence } from "../common/format.js";
import { plainly } from "../common/wording.js";
import { changesBetween, effectOf, factsOf } from "../incidents/incident_facts.js";
import { feature, pointsOf } from "../map/geometry.js";
import { pastReason } from "../reasons.js";
import { complaintOf, dayOf, JournalDay, row, rows } from "./journal.js";

const LOOK_BACK_S = 6 * 3600; // for the route before. A route that is held is issued again well within this.

/** Draws one old route at a time, with the route that it replaced. */
export class OldRoutes {
  #chosen = null;
  #map;

  constructor(map) {
    this.#map = map;
  }

  clear() {
    if (!this.#chosen) return;
    this.#chosen.ariaPressed = "false";
    this.#chosen = null;
    this.#map.draw("past");
    this.#map.setHidden("vehicle", false);
    say("hint", "");
  }

  /** For a row's button. A second press takes the drawing away. Returns whether the button is now the chosen one. */
  #choose(button) {
    const isChosen = button !== this.#chosen;
    this.clear();
    if (isChosen) [this.#chosen, button.ariaPressed] = [button, "true"];
    return isChosen;
  }

  #draw(features, hint) {
    this.#map.draw("past", features);
    this.#map.setHidden("vehicle", true); // Today's route would be taken for a part of it.
    say("hint", hint);
    this.#map.frame(features.flatMap(({ geometry }) => pointsOf(geometry)));
  }

  async showRoute(button, { number, time, assignment }) {
    if (!this.#choose(button)) return;
    const { vehicle_id, reason, geometry } = assignment, timeS = seconds(time);
    const earlier = ["new_trip", "refresh"].includes(reason) ? { entries: [] }
      : await api.journal({ vehicle_id, kind: "assignment" }, timeS - LOOK_BACK_S, timeS + 1).catch((error) => error);
    if (button !== this.#chosen) return;
    if (earlier instanceof Error) toast(`The route before it could not be read: ${api.reasonOf(earlier)}.`);
    const before = earlier.entries?.findLast((entry) => entry.number < number)?.assignment.geometry;
    const lines = [[before, true], [geometry, false]].filter(([line]) => line).map(([line, isBefore]) => feature("LineString", line.coordinates, { before: isBefore }));
    this.#draw([...lines, ...(geometry ? [feature("Point", geometry.coordinates[0])] : [])],
      `${geometry ? "Green: the route given" : "No route was given"} at ${moment(time)}.${before ? " Dashed: the route before." : ""}`);
  }

  showPlace(button, { time }, geometry) {
    if (this.#choose(button)) this.#draw([feature(geometry.type, geometry.coordinates, { before: false })], `Green: its place at ${moment(time)}.`);
  }
}

function routeRow(entry, title, oldRoutes, links) {
  const { geometry, distance_m, duration_s, arrives_at, detail, trip_id } = entry.assignment;
  const figures = [
    trip_id !== undefined && `Trip ${trip_id}`,
    geometry && `${distance(distance_m)}, ${duration(duration_s)}`, geometry && arrives_at && `ETA ${moment(arrives_at)}`,
  ];
  const onclick = ({ currentTarget }) => oldRoutes.showRoute(currentTarget, entry);
  return row(entry, [title, detail && sentence(plainly(detail)), figures.filter(Boolean).join(" · ")], { onclick, links });
}

function alertRow(entry, earlier, oldRoutes) {
  const { alert } = entry, last = earlier.findLast((each) => each.alert?.alert_id === alert.alert_id)?.alert;
  const isNew = !last && dayOf(alert.began_at) === dayOf(entry.time);
  const event = alert.ended_at ? "ended" : entry.by !== "tfo" ? "acknowledged" : isNew ? "raised" : "updated";
  const onclick = alert.lat !== null && (({ currentTarget }) => oldRoutes.showPlace(currentTarget, entry, { type: "Point", coordinates: [alert.lon, alert.lat] }));
  return row(entry, [`Alert ${event}: ${labelOf(alert.kind)}`, ["raised", "updated"].includes(event) && sentence(plainly(alert.detail))], { onclick });
}

/** What an entry did to an incident, as lines. `before` is the version before it, if that is known. */
function changeLines({ incident }, before) {
  if (incident.status === "cleared") return ["Cleared"];
  if (before?.status === "active") return ["Changed", ...changesBetween(before, incident)];
  const { Effect, ...facts } = factsOf(incident);
  return [effectOf(incident), ...Object.entries(facts).filter(([, text]) => text !== null).map(([label, text]) => `${label}: ${text}`)];
}

/** A <details> that reads the journal when it is opened. */
class Past {
  #box; #day; #open;

  constructor(box, oldRoutes) {
    [this.#box, this.oldRoutes] = [box, oldRoutes];
    this.#day = new JournalDay(box.querySelector(".of-a-day"), () => oldRoutes.clear());
    box.querySelector("summary").onclick = (event) => {
      event.preventDefault();
      this.unfold(!box.open);
    };
  }

  /** `open` gets the `JournalDay` each time that the history is unfolded. */
  prepare(open) {
    this.#open = open;
    this.unfold(false);
  }

  unfold(isOpen = true) {
    this.#box.open = isOpen;
    this.oldRoutes.clear();
    if (isOpen) this.#open(this.#day);
    else this.#day.close();
  }
}

export class VehiclePast extends Past {
  #incidents; #onIncident;

  constructor(oldRoutes, incidents, onIncident) {
    super(byId("vehicle-past"), oldRoutes);
    [this.#incidents, this.#onIncident] = [incidents, onIncident];
  }

  follow(vehicle_id) {
    const show = (entries) => rows(entries, (entry, index) => this.#row(entry, entries.slice(0, index)), "The journal has nothing of this vehicle on that day.");
    this.prepare((day) => day.open({ vehicle_id }, show));
  }

  #row(entry, earlier) {
    if (entry.alert) return alertRow(entry, earlier, this.oldRoutes);
    const links = entry.incident_ids.map((id) => element("button", {
      className: "quiet clip link", onclick: () => this.#onIncident(id, dayOf(entry.time)),
    }, `Cause: ${this.#incidents.nameOf(id)}`));
    return routeRow(entry, pastReason(entry.assignment), this.oldRoutes, links);
  }
}

export class IncidentPast extends Past {
  #asked = 0;

  constructor(oldRoutes) {
    super(byId("incident-past"), oldRoutes);
  }

  /** `changes` are its entries of that kind, if they have been read already. */
  follow(incident_id, day, changes) {
    const routeOf = (entry) => routeRow(entry, `${entry.assignment.vehicle_id}: ${pastReason(entry.assignment)}`, this.oldRoutes);
    this.prepare((ofADay) => {
      this.#showChanges(incident_id, changes, () =>
        ofADay.open({ incident_id, kind: "assignment" }, (entries) => rows(entries, routeOf, "It changed no vehicle's route on that day."), day));
      changes = undefined;
    });
  }

  async #showChanges(incident_id, known, showRoutes) {
    const asked = ++this.#asked, box = byId("incident-changes");
    byId("incident-routes").hidden = true;
    box.replaceChildren(element("small", {}, "Reading the journal…"));
    const changes = known ?? await api.changesOf(incident_id).catch((error) => error);
    if (asked !== this.#asked) return;
    if (changes instanceof Error) return box.replaceChildren(complaintOf(changes));
    box.replaceChildren(rows(changes, (entry, index) => {
      const { geometry } = entry.incident;
      const onclick = geometry && (({ currentTarget }) => this.oldRoutes.showPlace(currentTarget, entry, geometry));
      return row(entry, changeLines(entry, changes[index - 1]?.incident), { onclick });
    }, "The journal no longer has its changes."));
    byId("incident-routes").hidden = false;
    showRoutes();
  }
}
