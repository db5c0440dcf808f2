// The shape of a new incident: roads picked end to end, the corners of an area, or a turn.

import { feature, firstMetres, metres, samePoint } from "../map/geometry.js";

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

  get isEmpty() {
    return !this.#edges.length;
  }

  /** In the order of the clicks. */
  get edges() {
    return this.#edges;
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

  get isEmpty() {
    return !this.#corners.length;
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

const ARM_M = 30;

export class TurnSketch {
  radiusM = 2; isOneWay = true; isEmpty = false; // Road classes alone make no turn.
  #approach; #line = null;
  #map;

  /** It begins from the `edges` that were picked before the turn ban was chosen. */
  constructor(map, edges = []) {
    this.#map = map;
    if (edges.length <= 2) edges.forEach((edge) => this.#pick(edge, map.roads.line(edge)[0]));
  }

  get hint() {
    return this.#approach === undefined ? "Click the road that leads into the junction."
      : "Click the road that the turn leads into. For a U-turn, click the same road near the junction. Backspace starts again.";
  }

  add(point, lngLat) {
    const edge = this.#map.edgeUnder(point);
    return edge === undefined ? undefined : this.#pick(edge, lngLat);
  }

  /** Of two junctions that both roads share, the one nearer the click is meant. Returns why the road was not taken. */
  #pick(edge, lngLat) {
    if (this.#approach === undefined) return void (this.#approach = edge);
    const [approaches, exits] = [this.#approach, edge].map(this.#map.roads.line, this.#map.roads).map((line) => [line, backwards(line)]);
    const [turn] = approaches.flatMap((from) => exits.filter((to) => samePoint(from[0], to[0])).map((to) => [from, to]))
      .sort(([one], [other]) => metres(one[0], lngLat) - metres(other[0], lngLat));
    if (!turn) return "That road does not meet the first one at a junction. Backspace starts again.";
    const [from, to] = turn.map((arm) => firstMetres(arm, ARM_M));
    this.#line = [...backwards(from), ...to.slice(1)];
    return undefined;
  }

  undo() {
    [this.#approach, this.#line] = [undefined, null];
  }

  get isLong() {
    return this.#line !== null;
  }

  get geometry() {
    return this.#line && { type: "LineString", coordinates: this.#line };
  }

  features = () => (this.#approach === undefined ? [] : [feature("LineString", this.#line ?? this.#map.roads.line(this.#approach))]);
}
