// One vehicle: its route, the alternatives, and why.

import * as api from "./api.js";
import { moment } from "./city_time.js";
import { byId, element, figures } from "./dom.js";
import { distance, duration } from "./format.js";
import { feature } from "./geometry.js";
import { costOf, reasons } from "./reasons.js";

const letter = (index) => String.fromCharCode(65 + index);
const heldFirst = (options) => [...options].sort((a, b) => b.held - a.held);

function table(options) {
  const row = (cell, first, values, className = "") =>
    element("tr", { className }, first, ...values.map((value) => element(cell, {}, value)));
  return element("table", {},
    element("thead", {}, row("th", element("th", {}, "Cost, in seconds"), ["Detour", "Traffic", "Change", "Total"])),
    element("tbody", {}, ...options.map((option, index) => row("td",
      element("th", { scope: "row" },
        `${letter(index)} · ${duration(option.duration_s)}${option.held ? " · held" : ""}`,
        element("small", { className: "clip", title: option.via }, option.via || "Unnamed roads")),
      [option.detour_s, option.congestion_s, option.switch_s, costOf(option)].map((cost) => String(Math.round(cost))),
      option.held ? "held" : ""))));
}

function otherWays({ options, other_ways }) {
  return element("table", {}, element("tbody", {}, ...other_ways.map(({ via, extra_s }, index) => element("tr", {},
    element("th", { scope: "row", className: "wide" },
      element("span", { className: "clip", title: via }, `${letter(Math.max(options.length, 1) + index)} · ${via || "Unnamed roads"}`)),
    element("td", {}, `${duration(Math.abs(extra_s))} ${extra_s < 0 ? "faster" : "slower"}`)))));
}

const TROUBLES = { destination_blocked: "blocked", unreachable: "unreachable", off_map: "off the map" };

/** With the times of the last assignment, whose legs end with those that are still ahead. */
function stopsAhead({ stops, assignment }) {
  const legs = (assignment?.legs ?? []).slice(-stops.length);
  return element("table", { id: "stops" }, element("tbody", {}, ...stops.map(({ id, dwell_s }, index) => {
    const { status, arrives_at } = legs[index] ?? {};
    return element("tr", {},
      element("th", { scope: "row", className: "wide" },
        element("span", { className: "clip" }, `${index + 1} · ${id ?? "Stop"} `, dwell_s > 0 && element("small", {}, `for ${duration(dwell_s)}`))),
      element("td", { className: TROUBLES[status] ? "error" : "" }, TROUBLES[status] ?? (arrives_at ? moment(arrives_at) : "–")));
  })));
}

function body(vehicle) {
  const place = [vehicle.emergency && "Emergency", vehicle.profile !== "default" && `Profile ${vehicle.profile}`, vehicle.street, vehicle.silent_s !== null && `seen ${duration(Math.max(vehicle.silent_s, 0))} ago`];
  const left = vehicle.duration_s === null ? {} : {
    [vehicle.stops.length > 1 ? "To next stop" : "Time left"]: duration(vehicle.duration_s),
    [vehicle.stops.length > 1 ? "Distance" : "Distance left"]: distance(vehicle.distance_m),
  };
  return [
    element("small", {}, place.filter(Boolean).join(" · ")),
    figures({ ...left, Speed: `${Math.round(3.6 * vehicle.speed_mps)} km/h` }),
    ...(vehicle.stops.length ? [element("h3", {}, "Stops ahead"), stopsAhead(vehicle)] : []),
    element("h3", {}, vehicle.line.length ? "Why this route" : "Why it has no route"),
    element("p", {}, reasons(vehicle)),
    ...(vehicle.options.length > 1 ? [element("h3", {}, "Weighed in the last cycle"), table(heldFirst(vehicle.options))] : []),
    ...(vehicle.other_ways.length ? [element("h3", {}, "Other open ways"), otherWays(vehicle)] : []),
  ];
}

/** An alternative is lettered on a stretch that no route before it shares. */
function features({ line, later_lines, stops, position, options, other_ways }) {
  const drawn = new Set(line.map(String)), result = [];
  [...(options.length ? heldFirst(options) : [{ held: true, line }]), ...other_ways].forEach((option, index) => {
    const own = option.line.filter((point) => !drawn.has(String(point)));
    own.forEach((point) => drawn.add(String(point)));
    if (option.held) return;
    result.push(feature("LineString", option.line, { held: false }));
    if (own.length) result.push(feature("Point", own[own.length >> 1], { icon: `option:${letter(index)}` }));
  });
  if (line.length) result.push(...[line, ...later_lines].map((leg) => feature("LineString", leg, { held: true })));
  if (line.length && !stops.length) result.push(feature("Point", line.at(-1), { icon: "goal" }));
  result.push(...stops.map(({ lon, lat }, index) => feature("Point", [lon, lat], { icon: `stop:${index + 1}` })));
  if (position) result.push(feature("Point", line[0] ?? position, { here: true }));
  return result;
}

export class Inspector {
  #id = null; #framed = false; #asking = null;
  #map;

  constructor(map) {
    this.#map = map;
    byId("inspector-close").onclick = () => this.close();
  }

  open(id) {
    [this.#id, this.#framed, byId("inspector").hidden] = [id, false, false];
    byId("inspector-title").textContent = `Vehicle ${id}`;
    byId("inspector-body").replaceChildren();
    byId("inspector").focus();
    this.refresh();
  }

  close() {
    if (byId("inspector").contains(document.activeElement)) this.#map.gl.getCanvas().focus();
    [this.#id, byId("inspector").hidden] = [null, true];
    this.#map.draw("vehicle");
  }

  async refresh() {
    const id = this.#id;
    if (id === null || id === this.#asking) return;
    this.#asking = id;
    const vehicle = await api.vehicle(id).catch((error) => error);
    this.#asking = null;
    if (id !== this.#id) return;
    if (vehicle instanceof Error) {
      byId("inspector-body").replaceChildren(element("p", { className: "error" }, `${api.reasonOf(vehicle)}.`));
      return this.#map.draw("vehicle");
    }
    byId("inspector-body").replaceChildren(...body(vehicle));
    this.#map.draw("vehicle", features(vehicle));
    if (!this.#framed) this.#map.frame([vehicle.position, ...vehicle.line, ...vehicle.later_lines.flat(), ...[...vehicle.options, ...vehicle.other_ways].flatMap(({ line }) => line)].filter(Boolean));
    this.#framed = true;
  }
}
