// One vehicle: its state and times, its route, the alternatives, and why.

import * as api from "./api.js";
import { city, clock, moment, seconds } from "./common/city_time.js";
import { byId, element, factList } from "./common/dom.js";
import { distance, duration, sentence } from "./common/format.js";
import { feature, pointsOf } from "./map/geometry.js";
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
const STATES = { idle: "No trip", driving: "Driving", at_stop: "At a stop", stuck: "Stuck", silent: "Silent" };

const isLate = ({ arrives_at, promised_by, arrive_by }) => [promised_by, arrive_by].some((limit) => limit && seconds(arrives_at ?? city.nowS) > seconds(limit));

/** Whether a full kerb has sent the vehicle to one of its stop's alternatives. */
const isElsewhere = ({ stop_id, chosen_id }) => chosen_id != null && chosen_id !== stop_id;

function stopsAhead({ legs }, stops) {
  const heads = ["Stop", "Expected", "Promised by"].map((head) => element("th", {}, head));
  return element("table", { id: "stops" }, element("thead", {}, element("tr", {}, ...heads)), element("tbody", {}, ...legs.map((leg, index) => {
    const { dwell_s } = stops[index] ?? {}, trouble = TROUBLES[leg.status];
    return element("tr", {},
      element("th", { scope: "row" }, element("span", { className: "clip", title: leg.stop_id ?? "" }, `${index + 1} · ${leg.stop_id ?? "Stop"} `),
        dwell_s > 0 && element("small", {}, `for ${duration(dwell_s)}`),
        isElsewhere(leg) && element("small", { className: "clip", title: leg.chosen_id }, `at ${leg.chosen_id}`)),
      element("td", { className: trouble || isLate(leg) ? "error" : "" }, trouble ?? (leg.arrives_at ? `${isLate(leg) ? "▲ " : ""}${moment(leg.arrives_at)}` : "–"),
        leg.queue_s >= 1 && element("small", { className: "clip" }, `${duration(leg.queue_s)} queue`)),
      element("td", {}, leg.promised_by ? moment(leg.promised_by) : "–", leg.arrive_by && element("small", { className: "clip" }, `due ${moment(leg.arrive_by)}`)));
  })));
}

/** Where the trip ends, when the vehicle is now expected there, and what was first promised. */
function tripFacts({ state, destination, trip_id, arrives_at, arrives_by, remaining_m, legs }, roads) {
  const { promised_at, promised_by, arrive_by, queue_s } = legs.at(-1) ?? {}, { lon, lat } = destination;
  const range = (at, by) => `${moment(at)}, nine in ten by ${moment(by)}`;
  return {
    Trip: trip_id === null ? null : String(trip_id),
    Destination: `${roads.near([lon, lat], "Far from any named street")}\n${lat.toFixed(5)}, ${lon.toFixed(5)}`,
    Expected: arrives_at ? range(arrives_at, arrives_by) : state === "silent" ? "Not known while it is silent" : "Not known: it has no route there",
    Promised: promised_at ? range(promised_at, promised_by) : null,
    "Kerb queue": queue_s >= 1 ? `${duration(queue_s)}, which is in the ETA` : null,
    Deadline: arrive_by ? moment(arrive_by) : null,
    Remaining: remaining_m === null ? null : distance(remaining_m) + (arrives_at ? `, ${duration(Math.max(seconds(arrives_at) - city.nowS, 0))}` : ""),
  };
}

function summary(state, route) {
  const isHeard = route && state.state !== "silent";
  return [
    STATES[state.state] ?? state.state, route?.emergency && "Emergency", state.profile !== "default" && `Profile ${state.profile}`,
    route?.street, isHeard && `${Math.round(3.6 * route.speed_mps)} km/h`,
    isHeard && route.silent_s !== null ? `seen ${duration(Math.max(route.silent_s, 0))} ago` : `last seen ${clock(state.time)}`,
  ].filter(Boolean).join(" · ");
}

function body(state, route, roads, incidents) {
  return [
    state.destination && factList(tripFacts(state, roads)),
    ...(route?.stops.length && state.legs.length ? [element("h3", {}, "Stops ahead"), stopsAhead(state, route.stops)] : []),
    element("h3", {}, route?.line.length ? "Why this route" : "Why it has no route"),
    element("p", { id: "why" }, reasons(state, route, incidents)),
    ...(route?.options.length > 1 ? [element("h3", {}, "Weighed in the last cycle"), table(heldFirst(route.options))] : []),
    route?.options.length > 1 && incidents.hasCaps && element("small", {}, "Traffic includes the penalty for exceeding a cap."),
    ...(route?.other_ways.length ? [element("h3", {}, "Other open ways"), otherWays(route)] : []),
  ].filter(Boolean);
}

const NO_ROUTE = { line: [], later_lines: [], stops: [], options: [], other_ways: [] };

/** An alternative is lettered on a stretch that no route before it shares. */
function features({ lon, lat, destination, legs }, { line, later_lines, stops, options, other_ways }) {
  const drawn = new Set(line.map(String)), result = [];
  [...(options.length ? heldFirst(options) : [{ held: true, line }]), ...other_ways].forEach((option, index) => {
    const own = option.line.filter((point) => !drawn.has(String(point)));
    own.forEach((point) => drawn.add(String(point)));
    if (option.held) return;
    result.push(feature("LineString", option.line, { held: false }));
    if (own.length) result.push(feature("Point", own[own.length >> 1], { icon: `option:${letter(index)}` }));
  });
  if (line.length) result.push(...[line, ...later_lines].map((leg) => feature("LineString", leg, { held: true })));
  if (destination && !stops.length) result.push(feature("Point", [destination.lon, destination.lat], { icon: "goal" }));
  stops.forEach((stop, index) => {
    const place = stop.alternatives?.find(({ id }) => id === legs[index]?.chosen_id) ?? stop;
    result.push(feature("Point", [place.lon, place.lat], { icon: `stop:${index + 1}` }));
  });
  if (lat !== null) result.push(feature("Point", line[0] ?? [lon, lat], { here: true }));
  return result;
}

export class Inspector {
  #id = null; #framed = false; #asking = null;
  #map; #alerts; #incidents; #past;

  constructor(map, alerts, incidents, past) {
    [this.#map, this.#alerts, this.#incidents, this.#past] = [map, alerts, incidents, past];
    byId("inspector-close").onclick = () => this.close();
  }

  open(id) {
    [this.#id, this.#framed, byId("inspector").hidden] = [id, false, false];
    byId("inspector-title").textContent = `Vehicle ${id}`;
    byId("inspector-summary").textContent = "";
    byId("inspector-body").replaceChildren();
    this.#alerts.follow(id);
    this.#past.follow(id);
    byId("inspector").focus();
    this.refresh();
  }

  close() {
    if (byId("inspector").contains(document.activeElement)) this.#map.gl.getCanvas().focus();
    [this.#id, byId("inspector").hidden] = [null, true];
    this.#past.unfold(false);
    this.#map.draw("vehicle");
  }

  async refresh() {
    const id = this.#id;
    if (id === null || id === this.#asking) return;
    this.#asking = id;
    const routeIfAny = api.route(id).catch((error) => (error.status === 404 ? null : Promise.reject(error)));
    const answers = await Promise.all([api.vehicle(id), routeIfAny]).catch((error) => error);
    this.#asking = null;
    if (id !== this.#id) return;
    if (answers instanceof Error) {
      const why = answers.status === 404 ? "This vehicle has no trip, and is not reporting." : sentence(api.reasonOf(answers));
      byId("inspector-summary").textContent = "";
      byId("inspector-body").replaceChildren(element("p", { className: "error" }, why));
      if (answers.status === 404 && !this.#framed) this.#past.unfold(); // Its past is all that there is to show.
      this.#framed ||= answers.status === 404;
      return this.#map.draw("vehicle");
    }
    const [state, route] = answers, drawn = features(state, route ?? NO_ROUTE);
    byId("inspector-summary").textContent = summary(state, route);
    byId("inspector-body").replaceChildren(...body(state, route, this.#map.roads, this.#incidents));
    this.#map.draw("vehicle", drawn);
    // A destination or a stop may be far off the map, so only the vehicle and its lines are brought into view.
    const framed = drawn.filter(({ properties }) => !properties.icon);
    if (!this.#framed) this.#map.frame(framed.flatMap(({ geometry }) => pointsOf(geometry)));
    this.#framed = true;
  }
}
