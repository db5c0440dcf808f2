// The hotspots of the coming window, listed and on the map.

import { moment } from "../common/city_time.js";
import { byId, element, refill } from "../common/dom.js";
import { duration, plural } from "../common/format.js";
import { feature } from "./geometry.js";
import { icon } from "./icons.js";

export function showHotspots(map, { hotspots, window_s }) {
  byId("hotspot-window").textContent = `next ${duration(window_s)}`;
  map.draw("hotspots", hotspots.map(({ lon, lat }, index) => feature("Point", [lon, lat], { icon: `hotspot:${index + 1}` })));
  refill(byId("hotspots"), hotspots.map((spot, index) => element("li", {},
    element("button", { className: "plain", name: `hotspot-${index}`, onclick: () => map.goTo([spot.lon, spot.lat]) },
      icon(`hotspot:${index + 1}`),
      element("span", {},
        element("span", { className: "clip" }, spot.street || map.roads.near([spot.lon, spot.lat])),
        element("small", {}, `${moment(spot.time_s)} · ${plural(spot.vehicles, "vehicle")} in 2 min`)),
      element("span", { className: "load" }, element("b", {}, `${Math.round(100 * spot.load)}%`), element("small", {}, "of capacity")),
    ))), "No road is expected to near its capacity.");
}
