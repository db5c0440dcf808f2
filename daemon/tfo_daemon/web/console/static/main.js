// The console's parts, put together.

import { mayWrite } from "./access.js";
import * as api from "./api.js";
import { showAttention } from "./attention.js";
import { byId, say } from "./dom.js";
import { Editor } from "./editor.js";
import { Feed } from "./feed.js";
import { showHotspots } from "./hotspots.js";
import { IncidentList } from "./incidents.js";
import { Inspector } from "./inspector.js";
import { CityMap } from "./map.js";
import { Quote } from "./quote.js";
import { Rerouting } from "./rerouting.js";
import { startSearch } from "./search.js";
import { AreaSketch, RoadSketch } from "./sketch.js";
import { showFrame, showLost, showResults } from "./strip.js";
import { Week } from "./week.js";

function openMap() {
  try {
    return new CityMap();
  } catch (error) {
    say("alarm", "The map cannot be drawn: this browser must have WebGL turned on.");
    throw error;
  }
}

export const map = openMap();
const feed = new Feed(), rerouting = new Rerouting(map), inspector = new Inspector(map), week = new Week(map);
const editor = new Editor(map, feed, rerouting), incidents = new IncidentList(map, feed, edit);
const quote = new Quote(map, feed);

function inspect(id) {
  editor.close();
  quote.close();
  rerouting.stop();
  inspector.open(id);
}

function edit(entry) {
  inspector.close();
  quote.close();
  editor.edit(entry);
}

function create(sketch) {
  if (!mayWrite() || !map.roads) return;
  inspector.close();
  quote.close();
  editor.create(sketch);
}

function askQuote() {
  editor.close();
  inspector.close();
  if (map.roads) quote.open();
}

map.onPoint(async (point, lngLat) => {
  if (editor.isSketching) return editor.addPoint(point, lngLat);
  if (quote.isOpen) return quote.addPoint(lngLat);
  if (!map.roads) return;
  const incident = incidents.find(map.under(point, ["incidents-signs", "incident-lines"])?.incident_id);
  const slot = map.vehicles.slotAt(lngLat);
  if (incident && mayWrite()) edit(incident);
  else if (slot !== undefined) (await api.findVehicles({ slot }).catch(() => [])).forEach(inspect);
  else if (mayWrite() && map.edgeUnder(point) !== undefined) {
    create(new RoadSketch(map));
    editor.addPoint(point, lngLat);
  }
});

const KEYS = {
  "/": () => byId("search").focus(),
  r: (byId("pick-road").onclick = () => create(new RoadSketch(map))),
  a: (byId("draw-area").onclick = () => create(new AreaSketch())),
  q: (byId("ask-quote").onclick = askQuote),
  backspace: () => editor.undo(),
};

document.addEventListener("keydown", (event) => {
  if (byId("sign-in").open || event.ctrlKey || event.metaKey || event.altKey) return;
  const act = KEYS[event.key.toLowerCase()];
  if (event.key === "Escape") {
    editor.close();
    inspector.close();
    quote.close();
    rerouting.stop();
  } else if (act && !event.target.matches("input:not([type=range]), select")) {
    event.preventDefault();
    act();
  }
});

startSearch(map, inspect);
feed.run({
  async onRoads(packet) {
    await map.showRoads(packet);
    api.scenery().then(({ features }) => map.draw("scenery", features), () => {}); // The roads do without it.
  },
  onConditions(conditions) {
    week.showConditions(conditions);
    incidents.show(conditions);
    showHotspots(map, conditions);
  },
  onFrame(frame) {
    map.vehicles.show(frame);
    showFrame(frame);
    showAttention(frame.attention, inspect);
    week.showFrame(frame);
    inspector.refresh();
    rerouting.refresh();
  },
  onResults: showResults,
  onLost: showLost,
});
