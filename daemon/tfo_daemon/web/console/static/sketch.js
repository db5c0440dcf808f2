// The shape of a new incident: roads picked end to end, or the corners of an area.

import { feature, samePoint } from "./geometry.js";

const backwards = (line) => [...line].reverse();

export class RoadSketch {
  hint = "Click a road, and the next ones to extend it. By keyboard: arrows and Enter.";
  radiusM = 2; // The line is the road's own, and must not catch the carriageway beside it.
  #edges = []; #line = [];
  #map;

  constructor(map) {
    this.#map = map;
  }

  /** A road that joins either end extends the line. Any other replaces a single road. Returns why it was not added. */
  add(point) {
    const edge = this.#map.edgeUnder(point), line = this.#line;
    if (edge === undefined || this.#edges.includes(edge)) return undefined;
    const next = this.#map.roads.line(edge), ways = line.length ? [next, backwards(next)] : [];
    const after = ways.find((way) => samePoint(way[0], line.at(-1))), before = ways.find((way) => samePoint(way.at(-1), line[0]));
    if (this.isLong && !after && !before) return "That road does not join the line. Backspace starts the line again.";
    this.#line = after ? [...line, ...after.slice(1)] : before ? [...before, ...line.slice(1)] : next;
    this.#edges = after || before ? [...this.#edges, edge] : [edge];
    return undefined;
  }

  /** Whether it took more than one click. */
  get isLong() {
    return this.#edges.length > 1;
  }

  undo() {
    [this.#edges, this.#line] = [[], []];
  }

  get isOneWay() {
    return this.#edges.every(this.#map.roads.isOneWay);
  }

  get geometry() {
    return this.#line.length ? { type: "LineString", coordinates: this.#line } : null;
  }

  features = () => [];
}

export class AreaSketch {
  hint = "Click each corner; Backspace takes one back. By keyboard: arrows and Enter.";
  #corners = [];

  add(_, lngLat) {
    if (!this.#corners.some((corner) => samePoint(corner, lngLat))) this.#corners.push(lngLat);
  }

  undo() {
    this.#corners.pop();
  }

  get isLong() {
    return this.#corners.length > 1;
  }

  get geometry() {
    return this.#corners.length < 3 ? null : { type: "Polygon", coordinates: [[...this.#corners, this.#corners[0]]] };
  }

  features() {
    const outline = this.geometry ? feature("Polygon", this.geometry.coordinates) : feature("LineString", this.#corners);
    return [...(this.#corners.length > 1 ? [outline] : []), ...this.#corners.map((corner) => feature("Point", corner))];
  }
}
