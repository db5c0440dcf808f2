// What a trip would take, between two points that are clicked. Nothing changes.

import * as api from "./api.js";
import { byId, element, figures, say } from "./dom.js";
import { distance, duration, moment, seconds } from "./format.js";
import { feature } from "./geometry.js";

const HINTS = ["Click where the trip starts. By keyboard: arrows and Enter.", "Click where it ends.", "Click again for another trip."];

export class Quote {
  #points = []; #asked = 0;
  #map; #feed;
  #profile = element("select", { id: "quote-profile", onchange: () => this.#ask() }, new Option("default"));
  #departure = element("input", { type: "datetime-local", onchange: () => this.#ask() });
  #answer = element("output", { id: "quote-answer", ariaLive: "polite" });
  #panel = element("section", { id: "quote", className: "panel", ariaLabel: "Quote a trip", hidden: true },
    element("header", {}, element("h2", {}, "Quote a trip"),
      element("button", { className: "quiet", ariaLabel: "Close the quote", onclick: () => this.close() }, "✕")),
    element("label", {}, "Profile", this.#profile),
    element("label", {}, "Departure, if not now", this.#departure),
    this.#answer);

  constructor(map, feed) {
    [this.#map, this.#feed] = [map, feed];
    Object.assign(this.#answer.style, { display: "grid", gap: "10px" });
    byId("inspector").after(this.#panel);
  }

  get isOpen() {
    return !this.#panel.hidden;
  }

  async open() {
    [this.#points, this.#panel.hidden] = [[], false];
    this.#map.gl.getCanvas().style.cursor = "crosshair";
    this.#map.gl.getCanvas().focus();
    this.#ask();
    const names = await api.profileNames().catch(() => ["default"]), chosen = this.#profile.value;
    this.#profile.replaceChildren(...names.map((name) => new Option(name, name, false, name === chosen)));
  }

  close() {
    if (!this.isOpen) return;
    [this.#asked, this.#panel.hidden] = [this.#asked + 1, true];
    this.#map.gl.getCanvas().style.cursor = "";
    this.#map.draw("vehicle");
    say("hint", "");
  }

  addPoint(lngLat) {
    this.#points = this.#points.length === 1 ? [...this.#points, lngLat] : [lngLat];
    this.#ask();
  }

  async #ask() {
    const asked = ++this.#asked, points = this.#points;
    say("hint", HINTS[points.length]);
    this.#show(element("small", {}, points.length < 2 ? "A quote changes nothing." : "Asking…"));
    if (points.length < 2) return;
    const query = { geometries: "geojson", overview: "full", steps: true };
    if (this.#departure.value) query.depart_at = new Date(this.#departure.value).toISOString();
    const answer = await api.quote(this.#profile.value, points, query).catch((error) => error);
    if (asked !== this.#asked) return;
    if (answer instanceof Error) return this.#show(element("p", { className: "error" }, `${api.reasonOf(answer)}.`));
    const [route] = answer.routes, { summary } = route.legs[0], when = (time) => moment(seconds(time), this.#feed.nowS);
    this.#show([
      figures({ Duration: duration(route.duration), Distance: distance(route.distance) }),
      figures({ "Arrives at": when(route.arrives_at), "Nine in ten by": when(route.arrives_by) }),
      element("p", {}, summary && `By ${summary}`),
    ], route.geometry.coordinates);
  }

  /** It is drawn as a vehicle's route is, since the two panels are never open together. */
  #show(content, line) {
    this.#answer.replaceChildren(...[content].flat());
    const marks = this.#points.map((point, index) => feature("Point", point, index ? { icon: "goal" } : { here: true }));
    this.#map.draw("vehicle", line ? [feature("LineString", line, { held: true }), ...marks] : marks);
  }
}
