// How the map looks. Every source is GeoJSON that the page fills.

import { colour } from "../common/dom.js";

const SOURCES = [
  "scenery", "roads", "labels", "speeds", "incidents", "ended", "suspected", "hotspots", "silent", "rerouting", "vehicle", "past",
  "preview", "sketch",
];
const get = (name) => ["get", name], is = (name, value) => ["==", get(name), value];
const isType = (type) => ["==", ["geometry-type"], type];

/** A width that grows with the zoom, from its value over a whole city. */
const zoomed = (width) => ["interpolate", ["exponential", 1.5], ["zoom"], 10, ["*", 0.5, width], 13, width, 18, ["*", 4, width]];

function line(id, source, filter, paint, width, more = {}) {
  const layout = { "line-cap": more["line-dasharray"] || more["line-gap-width"] ? "butt" : "round", "line-join": "round" };
  return { id, source, filter, type: "line", layout, paint: { "line-color": paint, "line-width": zoomed(width), ...more } };
}

const signs = (source) => ({
  id: `${source}-signs`, source, type: "symbol", filter: ["has", "icon"],
  layout: { "icon-image": get("icon"), "icon-allow-overlap": true },
});

const arrows = (source, minzoom) => ({
  id: `${source}-arrows`, source, minzoom, type: "symbol", filter: is("one_way", true),
  layout: { "icon-image": "arrow", "symbol-placement": "line-center", "icon-allow-overlap": true },
});

const names = (id, minzoom, filter) => ({
  id, minzoom, filter, source: "labels", type: "symbol",
  layout: {
    "icon-image": ["concat", "label:", get("name")], "icon-rotate": get("angle"), "icon-offset": [0, -11],
    "icon-padding": 14, "symbol-sort-key": ["-", get("rank")],
  },
});

/** The vehicles are drawn just under this layer. */
export const ABOVE_VEHICLES = "incident-lines";

export function mapStyle() {
  const bySpeed = (jammed, slower, slow) => ["step", get("percent"), jammed, 25, slower, 50, slow];
  const lines = isType("LineString"), later = { "line-opacity": ["case", get("in_force"), 1, 0.5] };
  const byKind = ["case", is("is_rule", true), colour("ruled"), colour("incident")], shapes = ["!", isType("Point")];
  const empty = { type: "geojson", data: { type: "FeatureCollection", features: [] }, tolerance: 0.2 };
  return {
    version: 8,
    sources: Object.fromEntries(SOURCES.map((name) => [name, empty])),
    layers: [
      { id: "ground", type: "background", paint: { "background-color": colour("ground") } },
      ...["park", "water"].map((kind) => ({ id: kind, source: "scenery", type: "fill", filter: is("kind", kind), paint: { "fill-color": colour(kind) } })),
      line("rivers", "scenery", is("kind", "river"), colour("water"), 2),
      { id: "incident-areas", source: "incidents", type: "fill", filter: isType("Polygon"), paint: { "fill-color": byKind, "fill-opacity": 0.12 } },
      { id: "sketch-area", source: "sketch", type: "fill", filter: isType("Polygon"), paint: { "fill-color": colour("text"), "fill-opacity": 0.08 } },
      line("side-streets", "roads", is("rank", 0), colour("minor"), 1),
      line("main-roads", "roads", [">", get("rank"), 0], colour("free"), ["+", 0.6, ["*", 0.6, get("rank")]]),
      line("speeds", "speeds", lines, bySpeed(colour("jammed"), colour("slower"), colour("slow")), bySpeed(4.6, 3.4, 2.2), { "line-offset": zoomed(get("aside")) }),
      line("rule-lines", "incidents", ["all", lines, is("is_rule", true)], colour("ruled"), 0.7, { "line-gap-width": zoomed(2.4), ...later }),
      line("routes-before", "rerouting", ["all", lines, is("before", true)], colour("text"), 1.4, { "line-dasharray": [2, 2], "line-opacity": 0.8 }),
      line("routes-after", "rerouting", ["all", lines, is("before", false)], colour("route"), 1.6, { "line-opacity": 0.7 }),
      line(ABOVE_VEHICLES, "incidents", ["all", lines, is("is_rule", false)], colour("incident"), ["case", is("kind", "closure"), 4.5, 2.5], later),
      line("closure-stripes", "incidents", ["all", lines, is("kind", "closure")], "#fff", 4.5, { "line-dasharray": [0.5, 0.9], ...later }),
      line("ended-incident", "ended", shapes, colour("incident"), 4.5, { "line-opacity": 0.5 }),
      line("suspected-roads", "suspected", lines, colour("incident"), 3, { "line-dasharray": [1, 0.8] }),
      line("route-casings", "vehicle", lines, colour("ground"), ["case", get("held"), 7, 5]),
      line("alternatives", "vehicle", ["all", lines, is("held", false)], colour("text"), 1.6),
      line("route", "vehicle", ["all", lines, is("held", true)], colour("route"), 3.8),
      line("past-route-before", "past", ["all", lines, is("before", true)], colour("text"), 1.4, { "line-dasharray": [2, 2] }),
      line("past-route", "past", ["all", shapes, is("before", false)], colour("good"), 2.8),
      { id: "past-points", source: "past", type: "circle", filter: isType("Point"), paint: { "circle-radius": 7, "circle-color": colour("good") } },
      line("preview", "preview", lines, byKind, 4.5),
      line("sketch-outline", "sketch", shapes, colour("text"), 0.8, { "line-dasharray": [3, 2] }),
      { id: "sketch-corners", source: "sketch", type: "circle", filter: isType("Point"), paint: { "circle-radius": 4, "circle-color": colour("text") } },
      arrows("preview", 0), arrows("incidents", 16),
      names("side-street-names", 15.5, is("rank", 0)),
      names("street-names", 14.5, is("rank", 1)),
      names("main-road-names", 12.8, [">", get("rank"), 1]),
      signs("hotspots"), signs("incidents"), signs("suspected"), signs("silent"), signs("vehicle"),
      {
        id: "vehicle-ring", source: "vehicle", type: "circle", filter: ["has", "here"],
        paint: { "circle-radius": 7, "circle-color": colour("route"), "circle-stroke-width": 3, "circle-stroke-color": "#fff" },
      },
    ],
  };
}
