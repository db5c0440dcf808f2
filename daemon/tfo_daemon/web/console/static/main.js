// The console's parts, put together.

import { mayWrite } from "./access.js";
import { AlertList } from "./alerts.js";
import * as api from "./api.js";
import { byId, say, toast } from "./dom.js";
import { Editor } from "./editor.js";
import { Feed } from "./feed.js";
import { sentence } from "./format.js";
import { showHotspots } from "./hotspots.js";
import { IncidentPanel } from "./incident_panel.js";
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

export const map = openMap(), feed = new Feed();
const rerouting = new Rerouting(map), week = new Week(map), alerts = new AlertList(map, inspect);
const inspector = new Inspector(map, alerts, (id) => incidents.nameOf(id));
const editor = new Editor(map, feed, rerouting), quote = new Quote(map);
const incidents = new IncidentList(map, feed, { onShow: showIncident, onEdit: edit }), incidentPanel = new IncidentPanel(map, edit);

function closePanels() {
  [editor, inspector, incidentPanel, quote].forEach((panel) => panel.close());
}

/** One panel is open at a time, and a form that holds unsaved work gives way to none. */
function makeRoom() {
  if (editor.hasUnsavedWork) {
    editor.remind();
    return false;
  }
  closePanels();
  return true;
}

function inspect(id) {
  if (!makeRoom()) return;
  rerouting.stop();
  inspector.open(id);
}

function showIncident(entry) {
  if (makeRoom()) incidentPanel.open(entry);
}

function edit(entry) {
  if (makeRoom()) editor.edit(entry);
}

function create(sketch) {
  if (mayWrite() && map.roads && makeRoom()) editor.create(sketch);
}

function askQuote() {
  if (map.roads && makeRoom()) quote.open();
}

map.onPoint(async (point, lngLat) => {
  if (editor.isSketching) return editor.addPoint(point, lngLat);
  if (editor.isOpen) return editor.remind();
  if (quote.isOpen) return quote.addPoint(lngLat);
  if (!map.roads) return;
  const incident = incidents.find(map.under(point, ["incidents-signs", "incident-lines"])?.incident_id);
  const slot = map.vehicles.slotAt(lngLat), silent = map.under(point, ["silent-signs"]);
  if (incident) (mayWrite() ? edit : showIncident)(incident);
  else if (silent) inspect(silent.vehicle_id);
  else if (slot !== undefined) api.findVehicles({ slot }).then((ids) => ids.forEach(inspect), (error) => toast(sentence(api.reasonOf(error))));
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
    closePanels();
    rerouting.stop();
  } else if (act && !event.target.matches("input:not([type=range]), select, textarea")) {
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
    incidentPanel.refresh(incidents);
    showHotspots(map, conditions);
  },
  onFrame(frame) {
    map.vehicles.show(frame);
    showFrame(frame);
    alerts.refresh(frame.alerts_stamp);
    week.showFrame(frame);
    editor.onFrame();
    inspector.refresh();
    rerouting.refresh();
  },
  onResults: showResults,
  onLost: showLost,
});
