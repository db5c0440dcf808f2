// The console's parts, put together.

import { mayWrite } from "./access.js";
import { AlertList } from "./alerts.js";
import * as api from "./api.js";
import { byId, say, toast } from "./common/dom.js";
import { sentence } from "./common/format.js";
import { Feed } from "./feed.js";
import { IncidentLog } from "./history/incident_log.js";
import { OldRoutes, VehiclePast } from "./history/past.js";
import { Editor } from "./incidents/editor.js";
import { IncidentPanel } from "./incidents/incident_panel.js";
import { IncidentList } from "./incidents/incidents.js";
import { AreaSketch, RoadSketch } from "./incidents/sketch.js";
import { Inspector } from "./inspector.js";
import { showHotspots } from "./map/hotspots.js";
import { CityMap } from "./map/map.js";
import { Rerouting } from "./map/rerouting.js";
import { Week } from "./map/week.js";
import { Quote } from "./quote.js";
import { startSearch } from "./search.js";
import { showFrame, showLost, showResults } from "./strip.js";

function openMap() {
  try {
    return new CityMap();
  } catch (error) {
    say("alarm", "The map cannot be drawn: this browser must have WebGL turned on.");
    throw error;
  }
}

export const map = openMap(), feed = new Feed();
const rerouting = new Rerouting(map), week = new Week(map), oldRoutes = new OldRoutes(map);
const incidents = new IncidentList(map, feed, { onShow: showIncident, onEdit: edit });
const incidentPanel = new IncidentPanel(map, incidents, oldRoutes, edit), log = new IncidentLog(map, incidents, showIncident);
const alerts = new AlertList(map, feed, incidents, { onVehicle: inspect, onIncident: showIncident });
const inspector = new Inspector(map, alerts, incidents, new VehiclePast(oldRoutes, incidents, showIncident));
const editor = new Editor(map, feed, rerouting), quote = new Quote(map);

function closePanels() {
  [editor, inspector, incidentPanel, log, quote].forEach((panel) => panel.close());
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

function showIncident(id, day) {
  if (makeRoom()) incidentPanel.open(id, day);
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
  // A rule opens only by its sign, so that a road under a standing rule can still be picked and closed.
  const incident = incidents.find(map.under(point, ["incidents-signs", "incident-lines"])?.incident_id);
  const slot = map.vehicles.slotAt(lngLat), silent = map.under(point, ["silent-signs"]);
  const suspected = map.under(point, ["suspected-signs"]);
  if (incident && mayWrite()) edit(incident);
  else if (incident) showIncident(incident.incident.incident_id);
  else if (suspected) alerts.focus(suspected.alert_id);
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

byId("open-log").onclick = () => map.roads && makeRoom() && log.open();
startSearch(map, inspect);
feed.run({
  async onRoads(packet) {
    await map.showRoads(packet);
    api.scenery().then(({ features }) => map.draw("scenery", features), () => {}); // The roads do without it.
  },
  onConditions(conditions) {
    week.showConditions(conditions);
    incidents.show(conditions);
    incidentPanel.refresh();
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
