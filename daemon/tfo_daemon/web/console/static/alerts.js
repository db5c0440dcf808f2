// The open alerts, from /v1/alerts: listed, counted along the top, and shown with their vehicle.

import * as api from "./api.js";
import { city, seconds } from "./city_time.js";
import { arrange, byId, element, say, toast } from "./dom.js";
import { capitalised, count, duration, sentence } from "./format.js";
import { feature } from "./geometry.js";
import { isSlip } from "./second_press.js";
import { figure } from "./strip.js";
import { personOf, plainly } from "./wording.js";

const LABELS = { // the gravest first
  at_closure: "At a closure", no_route: "No route", stuck: "Stuck", missed_stop: "Missed stop", silent: "Silent", late: "Late",
};
const GRAVITY = Object.keys(LABELS), SHOWN_OF_A_KIND = 20;
const REST_MS_AN_ALERT = 1; // When a whole fleet falls silent the list is long, and is asked for less often.

export const labelOf = (kind) => LABELS[kind] ?? capitalised(kind.replaceAll("_", " "));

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
  #map; #onVehicle;

  constructor(map, onVehicle) {
    [this.#map, this.#onVehicle] = [map, onVehicle];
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
    const { alert_id, vehicle_id, lon, lat } = alert, detail = sentence(plainly(alert.detail));
    const onclick = () => (vehicle_id === null ? this.#map.goTo([lon, lat]) : this.#onVehicle(vehicle_id));
    return element("li", { className: `card alert ${alert.acknowledged_by ? "acknowledged" : ""}` },
      element("button", { className: "plain", name: alert_id, title: detail, onclick },
        element("b", { className: "clip" }, vehicle_id ?? this.#map.roads.near([lon, lat])), this.#tag(alert), element("small", { className: "clip" }, detail)),
      this.#footer(alert));
  }

  #cardInPanel(alert) {
    return element("li", { className: "card alert" }, element("p", {}, this.#tag(alert), " ", sentence(plainly(alert.detail))), this.#footer(alert));
  }

  #tag = ({ kind }) => element("span", { className: `reason ${kind}` }, labelOf(kind));

  #footer(alert) {
    const by = alert.acknowledged_by;
    // The list closes up after an acknowledgement, so the second half of a double-click would hit the next alert.
    return element("footer", {}, element("small", { className: "age" }), by
      ? element("small", { className: "clip by", title: by }, `✓ ${personOf(by)}`)
      : element("button", {
        className: "quiet writes", name: alert.alert_id, ariaLabel: `Acknowledge ${labelOf(alert.kind).toLowerCase()} ${alert.vehicle_id ?? ""}`,
        onclick: (event) => isSlip(event) || this.#acknowledge(alert),
      }, "Acknowledge"));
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
