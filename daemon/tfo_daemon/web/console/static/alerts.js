// The open alerts, from /v1/alerts: listed, counted along the top, and shown with their vehicle.

import * as api from "./api.js";
import { city, seconds } from "./common/city_time.js";
import { arrange, byId, element, say, toast } from "./common/dom.js";
import { capitalised, count, duration, plural, sentence } from "./common/format.js";
import { isSlip } from "./common/second_press.js";
import { personOf, plainly } from "./common/wording.js";
import { feature, pointsOf } from "./map/geometry.js";
import { figure } from "./strip.js";

const LABELS = { // the gravest first
  at_closure: "At a closure", suspected_closure: "Suspected closure", no_route: "No route", stuck: "Stuck", missed_stop: "Missed stop",
  silent: "Silent", rule_exceeded: "Rule exceeded", late: "Late", missed_turn: "Missed turn",
};
const SIGNS = { left_route: "left the route", turned_round: "turned round", stood: "stood there", cannot_pass: "could not pass", fell_silent: "fell silent" };
const GRAVITY = Object.keys(LABELS), SHOWN_OF_A_KIND = 20;
const REST_MS_AN_ALERT = 1; // When a whole fleet falls silent the list is long, and is asked for less often.

export const labelOf = (kind) => LABELS[kind] ?? capitalised(kind.replaceAll("_", " "));

function evidenceOf(evidence) {
  const signs = Object.keys(SIGNS).filter((sign) => evidence[sign]).map((sign) => `${count(evidence[sign])} ${SIGNS[sign]}`);
  return [...signs, `${count(evidence.got_through)} got through`, evidence.days && `on ${plural(evidence.days, "day")}`].filter(Boolean).join(" · ");
}

/** The road or the turn that confirming an alert would shut. */
const suspectedFeatures = ({ alert_id, lon, lat, incident: { geometry } }) =>
  [feature(geometry.type, geometry.coordinates), feature("Point", [lon, lat], { icon: "suspected", alert_id })];

/** Cards for alerts. Each is kept while its alert stays the same, since a button that is replaced loses its click. */
class Cards {
  #cards = new Map();
  #list; #make;

  constructor(list, make) {
    [this.#list, this.#make] = [list, make];
  }

  show(alerts, ...after) {
    const old = this.#cards;
    this.#cards = new Map(alerts.map((alert) => {
      const key = JSON.stringify(alert), card = old.get(key) ?? this.#make(alert);
      card.querySelector(".age").textContent = `For ${duration(Math.max(city.nowS - seconds(alert.began_at), 0))}`;
      return [key, card];
    }));
    arrange(this.#list, [...this.#cards.values(), ...after]);
  }
}

export class AlertList {
  #alerts = null; #stamp; #asking = false; #restUntilMs = 0; #acknowledged = new Map(); #vehicleId = null;
  #listed = new Cards(byId("alerts"), (alert) => this.#card(alert));
  #ofVehicle = new Cards(byId("vehicle-alerts"), (alert) => this.#cardInPanel(alert));
  #last = element("li", { className: "empty" });
  #map; #feed; #incidents; #onVehicle; #onIncident;

  constructor(map, feed, incidents, { onVehicle, onIncident }) {
    [this.#map, this.#feed, this.#incidents, this.#onVehicle, this.#onIncident] = [map, feed, incidents, onVehicle, onIncident];
  }

  /** A frame's `alerts_stamp` changes whenever the alerts do. */
  async refresh(stamp) {
    if (this.#alerts) this.#show();
    if (stamp === this.#stamp || this.#asking || Date.now() < this.#restUntilMs) return;
    this.#asking = true;
    const alerts = await api.alerts().catch((error) => error);
    this.#asking = false;
    say("alerts-error", alerts instanceof Error && `The alerts could not be updated: ${api.reasonOf(alerts)}.`);
    if (alerts instanceof Error) return figure("alerts-total", "?", "not updated", true);
    this.#stamp = stamp;
    this.#restUntilMs = Date.now() + REST_MS_AN_ALERT * alerts.length;
    this.#take(alerts);
    this.#acknowledged.clear();
    const silent = alerts.filter(({ kind, lat }) => kind === "silent" && lat !== null);
    this.#map.draw("silent", silent.map(({ lon, lat, vehicle_id }) => feature("Point", [lon, lat], { icon: "silent", vehicle_id })));
    this.#map.draw("suspected", alerts.filter(({ incident }) => incident).flatMap(suspectedFeatures));
  }

  /** Bring an alert's card into view. */
  focus(alertId) {
    [...byId("alerts").querySelectorAll("button")].find(({ name }) => name === alertId)?.focus();
  }

  /** Show one vehicle's alerts in its panel. */
  follow(vehicleId) {
    this.#vehicleId = vehicleId;
    if (this.#alerts) this.#show();
  }

  /** A list that was asked for before an acknowledgement may arrive after it. The sort keeps the oldest first. */
  #take(listed) {
    const alerts = listed.map((alert) => ({ ...alert, acknowledged_by: alert.acknowledged_by ?? this.#acknowledged.get(alert.alert_id) ?? null }));
    const rank = ({ kind, acknowledged_by }) => GRAVITY.indexOf(kind) + (acknowledged_by ? 100 : 0);
    this.#alerts = alerts.sort((a, b) => rank(a) - rank(b));
    const waiting = alerts.filter((alert) => !alert.acknowledged_by).length;
    figure("alerts-total", count(alerts.length), waiting ? `▲ ${count(waiting)} new` : "none new", waiting > 0);
    byId("alert-count").textContent = count(alerts.length);
    byId("alert-count").classList.toggle("urgent", waiting > 0);
    this.#show();
  }

  #show() {
    const alerts = this.#alerts, counts = {};
    const shown = alerts.filter(({ kind }) => (counts[kind] = (counts[kind] ?? 0) + 1) <= SHOWN_OF_A_KIND);
    const kinds = Object.entries(counts).map(([kind, each]) => `${count(each)} ${labelOf(kind).toLowerCase()}`);
    say("alerts-note", alerts.length > 3 && kinds.join(" · "));
    this.#last.textContent = alerts.length ? `And ${count(alerts.length - shown.length)} more.` : "No vehicle needs a person.";
    this.#listed.show(shown, ...(alerts.length && shown.length === alerts.length ? [] : [this.#last]));
    this.#ofVehicle.show(alerts.filter(({ vehicle_id }) => vehicle_id !== null && vehicle_id === this.#vehicleId));
  }

  #card(alert) {
    const { alert_id, vehicle_id, evidence } = alert, detail = sentence(plainly(alert.detail));
    return element("li", { className: `card alert ${alert.acknowledged_by ? "acknowledged" : ""}` },
      element("button", { className: "plain", name: alert_id, title: detail, onclick: () => this.#goTo(alert) },
        element("b", { className: "clip" }, this.#subjectOf(alert)), this.#tag(alert),
        element("small", { className: vehicle_id === null ? "whole" : "clip" }, detail),
        evidence && element("small", { className: "whole evidence" }, `Evidence: ${evidenceOf(evidence)}`)),
      this.#footer(alert));
  }

  #subjectOf({ vehicle_id, incident_id, incident, lon, lat }) {
    return vehicle_id ?? (incident ? this.#map.roads.near([lon, lat]) : this.#incidents.nameOf(incident_id));
  }

  #goTo({ vehicle_id, incident_id, incident }) {
    if (vehicle_id !== null) this.#onVehicle(vehicle_id);
    else if (incident) this.#map.frame(pointsOf(incident.geometry));
    else this.#onIncident(incident_id);
  }

  #cardInPanel(alert) {
    return element("li", { className: "card alert" }, element("p", {}, this.#tag(alert), " ", sentence(plainly(alert.detail))), this.#footer(alert));
  }

  #tag = ({ kind }) => element("span", { className: `reason ${kind}` }, labelOf(kind));

  #footer(alert) {
    const by = alert.acknowledged_by, what = `${labelOf(alert.kind).toLowerCase()} ${this.#subjectOf(alert)}`;
    // The list closes up after each of these, so the second half of a double-click would hit the next alert.
    const action = (label, act, more) => element("button", {
      className: "quiet writes", name: alert.alert_id, ariaLabel: `${label} ${what}`, onclick: (event) => isSlip(event) || act(), ...more,
    }, label);
    const decision = (label, title, act) => action(label, act, { className: "", title });
    return element("footer", {}, element("small", { className: "age" }),
      by ? element("small", { className: "clip by", title: by }, `✓ ${personOf(by)}`) : action("Acknowledge", () => this.#acknowledge(alert)),
      alert.incident && element("span", { className: "decisions writes" },
        decision("Confirm", alert.incident.kind === "turn_ban" ? "Ban the turn" : "Close the road in that direction", () => this.#confirm(alert)),
        decision("Dismiss", "The way is open", () => this.#dismiss(alert))));
  }

  async #confirm({ incident }) {
    const ack = await api.saveIncident(incident).catch((error) => error);
    if (ack instanceof Error) {
      toast(api.isFinal(ack) ? `Not confirmed: ${api.reasonOf(ack)}.` : "No answer came, so it may or may not be confirmed. Check the list of incidents.");
    } else {
      const done = `Confirmed: ${incident.kind === "turn_ban" ? "the turn is banned" : "the road is closed in that direction"} until it is cleared`;
      toast([done, ack.vehicles_rerouted && `${plural(ack.vehicles_rerouted, "vehicle")} rerouted`, ...ack.warnings.map(plainly)].filter(Boolean).map(sentence).join(" "));
    }
    this.#feed.hurry();
  }

  async #dismiss({ alert_id }) {
    const answer = await api.dismiss(alert_id).catch((error) => error);
    if (!(answer instanceof Error)) toast("The alert is dismissed.");
    else toast(api.isFinal(answer) ? `Not dismissed: ${api.reasonOf(answer)}.` : "No answer came, so the alert may or may not be dismissed.");
    this.#feed.hurry();
  }

  async #acknowledge({ alert_id }) {
    const answer = await api.acknowledge(alert_id).catch((error) => error);
    if (answer instanceof Error) {
      return toast(api.isFinal(answer) ? `Not acknowledged: ${api.reasonOf(answer)}.` : "The daemon did not confirm it, so the alert may or may not be acknowledged.");
    }
    this.#acknowledged.set(alert_id, answer.acknowledged_by);
    this.#take(this.#alerts);
  }
}
