// The road network in the browser.

import { bearing, between, feature, metres } from "./geometry.js";
import { pointAt } from "./packing.js";

const LABELS_APART_M = 450;
const RANKS = { motorway: 3, trunk: 3, primary: 2, secondary: 2, tertiary: 1 };

export class Roads {
  #packet; #labels = new Map(); // by name

  constructor(packet) {
    this.#packet = packet;
    /** One edge of each street, whichever ways it runs. */
    this.streets = [...packet.twin.keys()].filter((edge) => packet.twin[edge] < 0 || edge < packet.twin[edge]);
    this.#placeLabels();
  }

  line(edge) {
    const { first, points } = this.#packet;
    return Array.from({ length: first[edge + 1] - first[edge] }, (_, index) => pointAt(points, first[edge] + index));
  }

  name = (edge) => this.#packet.names[this.#packet.name[edge]];
  isOneWay = (edge) => this.#packet.twin[edge] < 0;

  /** From 0 for a side street to 3 for a motorway. */
  rank(edge) {
    const kind = this.#packet.classes[this.#packet.kind[edge]];
    return RANKS[kind] ?? (kind.endsWith("_link") ? 1 : 0);
  }

  features = () => this.streets.map((edge) => feature("LineString", this.line(edge), { edge, rank: this.rank(edge) }));
  labels = () => [...this.#labels.values()].flat();

  /** What to call an unnamed road. */
  near(point) {
    const gap = (label) => metres(label.geometry.coordinates, point);
    const nearest = this.labels().reduce((best, label) => (best && gap(best) <= gap(label) ? best : label), null);
    return nearest && gap(nearest) < LABELS_APART_M ? `Near ${nearest.properties.name}` : "Unnamed road";
  }

  /** The streets whose names contain the text, whatever its accents, each with a point on it. */
  find(text) {
    const plain = (words) => words.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase(), wanted = plain(text);
    return [...this.#labels].filter(([name]) => plain(name).includes(wanted))
      .map(([name, [label]]) => ({ name, point: label.geometry.coordinates }))
      .sort((a, b) => a.name.length - b.name.length);
  }

  /** A street is named on its longest straight stretches. */
  #placeLabels() {
    const stretches = this.streets.filter(this.name).map((edge) => {
      const line = this.line(edge), lengths = line.slice(1).map((point, index) => metres(line[index], point));
      const longest = lengths.indexOf(Math.max(...lengths));
      return { edge, length: lengths[longest], ends: line.slice(longest, longest + 2) };
    });
    for (const { edge, ends } of stretches.sort((a, b) => b.length - a.length)) {
      const name = this.name(edge), point = between(...ends), placed = this.#labels.get(name) ?? [];
      if (placed.every((label) => metres(label.geometry.coordinates, point) > LABELS_APART_M)) {
        const properties = { name, rank: this.rank(edge), angle: (bearing(...ends) % 180) - 90 };
        this.#labels.set(name, [...placed, feature("Point", point, properties)]);
      }
    }
  }
}
