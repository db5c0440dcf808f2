// What a trip would take, between two points that are clicked. Nothing changes.

import * as api from "./api.js";
import { moment } from "./common/city_time.js";
import { byId, element, figures, say } from "./common/dom.js";
import { distance, duration, sentence } from "./common/format.js";
import { TimeField } from "./common/time_field.js";
import { feature } from "./map/geometry.js";

const HINTS = ["Click where the trip starts. By keyboard: arrows and Enter.", "Click where it ends.", "Click again for another trip."];

export class Quote {
  #points = []; #asked = 0; #askedFor;
  #map;
  #profile = element("select", { id: "quote-profile", onchange: () => this.#ask() }, new Option("default"));
  // A field that is half typed sends no event of its own.
  #departureBox = element("div", { oninput: () => this.#askIfRetimed(), onkeyup: () => this.#askIfRetimed() });
  #departure = new TimeField(this.#departureBox, "Departure", ", if not now");
  #answer = element("output", { id: "quote-answer", ariaLive: "polite" });
  #panel = element("section", { id: "quote", className: "panel", ariaLabel: "Quote a trip", hidden: true },
    element("header", {}, element("h2", {}, "Quote a trip"),
      element("button", { className: "quiet", ariaLabel: "Close the quote", onclick: () => this.close() }, "✕")),
    element("label", {}, "Profile", this.#profile),
    this.#departureBox,
    this.#answer);

  constructor(map) {
    this.#map = map;
    Object.assign(this.#answer.style, { display: "grid", gap: "10px" });
    byId("inspector").after(this.#panel);
  }

  get isOpen() {
    return !this.#panel.hidden;
  }

  async open() {
    [this.#points, this.#panel.hidden] = [[], false];
    this.#departure.show(null);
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

  get #timing() {
    return this.#departure.problem({ required: false }) ?? this.#departure.seconds;
  }

  #askIfRetimed() {
    if (this.#timing !== this.#askedFor) this.#ask();
  }

  async #ask() {
    const asked = ++this.#asked, points = this.#points, problem = this.#departure.problem({ required: false });
    this.#askedFor = this.#timing;
    say("hint", HINTS[points.length]);
    if (problem) return this.#show(element("p", { className: "error" }, problem));
    this.#show(element("small", {}, points.length < 2 ? "A quote changes nothing." : "Asking…"));
    if (points.length < 2) return;
    const query = { geometries: "geojson", overview: "full", steps: true };
    if (this.#departure.seconds) query.depart_at = new Date(1000 * this.#departure.seconds).toISOString();
    const answer = await api.quote(this.#profile.value, points, query).catch((error) => error);
    if (asked !== this.#asked) return;
    if (answer instanceof Error) return this.#show(element("p", { className: "error" }, sentence(api.reasonOf(answer))));
    const [route] = answer.routes, { summary } = route.legs[0];
    this.#show([
      figures({ Duration: duration(route.duration), Distance: distance(route.distance) }),
      figures({ "Arrives at": moment(route.arrives_at), "Nine in ten by": moment(route.arrives_by) }),
      element("p", {}, summary && `By ${summary}`),
    ], route.geometry.coordinates);
    this.#map.reveal(route.geometry.coordinates);
  }

  /** It is drawn as a vehicle's route is, since the two panels are never open together. */
  #show(content, line) {
    this.#answer.replaceChildren(...[content].flat());
    const marks = this.#points.map((point, index) => feature("Point", point, index ? { icon: "goal" } : { here: true }));
    this.#map.draw("vehicle", line ? [feature("LineString", line, { held: true }), ...marks] : marks);
  }
}
