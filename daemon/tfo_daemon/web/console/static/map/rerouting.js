// After an incident is confirmed: the old and the new routes of some of the vehicles that it affects.

import * as api from "../api.js";
import { feature } from "./geometry.js";

const WATCH_MS = 30_000;
const MOST_QUERY_CHARACTERS = 6000; // The server refuses a longer address.

const linesOf = (routes, before) =>
  routes.filter((line) => line.length).map((line) => feature("LineString", line, { before }));

export class Rerouting {
  #ids = []; #before = []; #untilMs = 0; #busy = false;
  #map;

  constructor(map) {
    this.#map = map;
  }

  /** Note their routes now. Call the result once the incident is in. */
  async prepare(ids) {
    let length = 0;
    const few = ids.filter((id) => (length += encodeURIComponent(id).length + 4) < MOST_QUERY_CHARACTERS);
    const before = few.length ? await api.routes(few).catch(() => []) : [];
    return () => {
      this.stop();
      [this.#ids, this.#before, this.#untilMs] = [few, linesOf(before, true), performance.now() + WATCH_MS];
    };
  }

  stop() {
    this.#ids = [];
    this.#map.draw("rerouting");
  }

  async refresh() {
    const ids = this.#ids;
    if (!ids.length || this.#busy) return;
    if (performance.now() > this.#untilMs) return this.stop();
    this.#busy = true;
    const routes = await api.routes(ids).catch(() => null); // The feed reports a lost connection.
    this.#busy = false;
    if (!routes || ids !== this.#ids) return;
    this.#map.draw("rerouting", [...this.#before, ...linesOf(routes, false)]);
  }
}
