// The road network in the browser.

import { pointAt } from "../packing.js";
import { bearing, between, feature, metres, METRES_PER_DEGREE } from "./geometry.js";

const LABELS_APART_M = 450, NEAR_M = 450;
const RANKS = { motorway: 3, trunk: 3, primary: 2, secondary: 2, tertiary: 1 };

export class Roads {
  #packet; #named; #labels = new Map(); // by name

  constructor(packet) {
    this.#packet = packet;
    /** One edge of each street, whichever ways it runs. */
    this.streets = [...packet.twin.keys()].filter((edge) => packet.twin[edge] < 0 || edge < packet.twin[edge]);
    this.#named = this.streets.filter(this.name);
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

  /** What to call a place, by the nearest named street. */
  near([lon, lat], otherwise = "Unnamed road") {
    const { first, points } = this.#packet, east = Math.cos(lat * Math.PI / 180);
    let nearest, least = 1e6 * NEAR_M / METRES_PER_DEGREE;
    for (const edge of this.#named) {
      for (let at = 2 * first[edge]; at < 2 * first[edge + 1] - 2; at += 2) {
        const x = (points[at] - 1e6 * lon) * east, y = points[at + 1] - 1e6 * lat;
        const dx = (points[at + 2] - points[at]) * east, dy = points[at + 3] - points[at + 1];
        const along = Math.min(Math.max(-(x * dx + y * dy) / (dx * dx + dy * dy || 1), 0), 1);
        const gap = Math.sqrt((x + along * dx) ** 2 + (y + along * dy) ** 2);
        if (gap < least) [nearest, least] = [edge, gap];
      }
    }
    return nearest === undefined ? otherwise : `Near ${this.name(nearest)}`;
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
    const stretches = this.#named.map((edge) => {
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
