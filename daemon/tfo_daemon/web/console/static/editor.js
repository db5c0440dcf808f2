// The form that makes or changes an incident. It cannot be confirmed until its effect has been shown.

import * as api from "./api.js";
import { byId, element, figures, say, toast } from "./dom.js";
import { count, distance, moment, plural } from "./format.js";
import { compass, feature } from "./geometry.js";
import { titleOf } from "./incidents.js";
import { Timing } from "./timing.js";

const STREETS_NAMED = 4;

export class Editor {
  #form = byId("editor"); #fields = this.#form.elements;
  #base = null; #sketch = null; #preview = null; #asked = 0; #warned = false;
  #map; #feed; #rerouting; #timing;

  constructor(map, feed, rerouting) {
    [this.#map, this.#feed, this.#rerouting] = [map, feed, rerouting];
    this.#timing = new Timing(this.#fields, feed);
    this.#form.oninput = ({ target }) => this.#refresh(["kind", "direction", "emergency", "starts", "start", "profile"].includes(target.name));
    this.#form.onsubmit = (event) => {
      event.preventDefault();
      this.#confirm();
    };
    byId("editor-close").onclick = () => this.close();
  }

  get isSketching() {
    return this.#sketch !== null;
  }

  create(sketch) {
    const id = `console-${Date.now().toString(36)}-${Math.random().toString(36).slice(2, 6)}`;
    this.#open("New incident", { incident_id: id, radius_m: sketch.radiusM }, sketch);
    this.#map.gl.getCanvas().focus();
    this.#refresh();
  }

  edit(entry) {
    const { edges_matched, in_force, warnings, ...incident } = entry.incident, fields = this.#fields; // Those are only listed.
    this.#open(titleOf(entry), { ...incident, updated_at: null }, null);
    fields.kind.value = incident.kind;
    fields.direction.value = incident.direction;
    fields.speed.value = incident.speed_kph ?? "";
    fields.description.value = incident.description ?? "";
    fields.emergency.checked = incident.allow_emergency;
    this.#map.frame(entry.lines.flat());
    this.#form.querySelector(":checked").focus();
    this.#refresh();
  }

  addPoint(point, lngLat) {
    this.#sketch.add(point, lngLat);
    this.#refresh();
  }

  undo() {
    this.#sketch?.undo();
    if (this.#sketch) this.#refresh();
  }

  close() {
    if (this.#form.contains(document.activeElement)) this.#map.gl.getCanvas().focus();
    [this.#form.hidden, this.#sketch, this.#preview] = [true, null, null];
    this.#asked++;
    this.#map.gl.getCanvas().style.cursor = "";
    ["sketch", "preview"].forEach((source) => this.#map.draw(source));
    say("hint", "");
  }

  #open(title, base, sketch) {
    this.close();
    this.#form.reset();
    [this.#form.hidden, this.#base, this.#sketch] = [false, base, sketch];
    this.#fields.speed.placeholder = `${Math.round(100 * (base.speed_factor ?? 0.5))}% of the usual`;
    this.#timing.show(base);
    this.#offerProfiles(base.profiles);
    byId("editor-title").textContent = title;
    this.#map.gl.getCanvas().style.cursor = sketch ? "crosshair" : "";
    say("hint", sketch?.hint);
  }

  get #geometry() {
    return this.#sketch ? this.#sketch.geometry : this.#base.geometry;
  }

  /** One profile or all. An incident that came with several may keep them. */
  #offerProfiles(barred = []) {
    const defined = this.#feed.profiles.length > 1 ? this.#feed.profiles : []; // With `default` alone, that is everyone.
    const choices = new Set([[], barred, ...defined.map((name) => [name])].map((names) => JSON.stringify(names)));
    this.#fields.profile.replaceChildren(...[...choices].map((value) => new Option(JSON.parse(value).join(", ") || "All vehicles", value)));
    this.#fields.profile.value = JSON.stringify(barred);
  }

  #incident() {
    const { kind, direction, speed, description, emergency, profile } = this.#fields, geometry = this.#geometry;
    return {
      ...this.#base,
      kind: kind.value,
      geometry: direction.value === "reverse" ? { ...geometry, coordinates: [...geometry.coordinates].reverse() } : geometry,
      direction: direction.value === "both" ? "both" : "forward",
      speed_kph: kind.value === "slowdown" && speed.value ? Number(speed.value) : null,
      speed_factor: kind.value === "slowdown" && !speed.value ? this.#base.speed_factor : null,
      ...this.#timing.values,
      profiles: kind.value === "closure" && profile.selectedIndex > 0 ? JSON.parse(profile.value) : undefined,
      description: description.value.trim() || null,
      allow_emergency: kind.value === "closure" && emergency.checked,
    };
  }

  /** Show the fields that apply, and preview again if what is covered may have changed. */
  #refresh(coverChanged = true) {
    const { kind, direction, speed } = this.#fields, closing = kind.value === "closure";
    const line = this.#geometry?.type === "LineString" && this.#geometry.coordinates;
    const directed = line ? !this.#sketch?.isOneWay : !this.#geometry && Boolean(this.#base.osm_way_ids);
    if (!directed) direction.value = this.#base.direction ?? "both";
    byId("direction-field").hidden = !directed;
    byId("reverse-field").hidden = !line;
    byId("forward").textContent = line ? `To ${compass(line[0], line.at(-1)).toLowerCase()}` : "Along the way";
    byId("reverse").textContent = line ? `To ${compass(line.at(-1), line[0]).toLowerCase()}` : "";
    byId("speed-field").hidden = speed.disabled = closing;
    byId("emergency-field").hidden = byId("profile-field").hidden = !closing;
    this.#timing.refresh();
    this.#warned = false;
    byId("confirm").classList.remove("armed");
    byId("confirm").textContent = !this.#sketch ? "Save changes" : closing ? "Confirm closure" : "Confirm slowdown";
    if (coverChanged) this.#askPreview();
  }

  async #askPreview() {
    const asked = ++this.#asked, incident = this.#incident();
    this.#map.draw("sketch", this.#sketch?.features());
    if (this.#sketch && !incident.geometry) return this.#showPreview(null, element("small", {}, "Nothing is selected yet."));
    [this.#preview, byId("confirm").disabled] = [null, true];
    try {
      const preview = await api.preview({ ...incident, ends_at: null, schedule: null }), more = preview.streets.length - STREETS_NAMED;
      if (asked !== this.#asked) return;
      const streets = preview.streets.slice(0, STREETS_NAMED).join(", ") + (more > 0 ? ` and ${more} more` : "");
      this.#showPreview(preview, element("p", {}, streets || "Unnamed roads"), figures({
        "Vehicles affected": count(preview.vehicles_affected),
        "Road sections": count(preview.edges_matched),
        Length: distance(preview.length_m),
      }), ...(preview.cuts_off_much ? [element("p", { className: "error" }, `With this, ${preview.warnings[0]}.`)] : []));
    } catch (error) {
      if (asked === this.#asked) this.#showPreview(null, element("p", { className: "error" }, `${api.reasonOf(error)}.`));
    }
  }

  #showPreview(preview, ...content) {
    [this.#preview, byId("confirm").disabled] = [preview, !preview];
    byId("preview").replaceChildren(...content);
    const one_way = this.#fields.direction.value !== "both" || Boolean(this.#sketch?.isOneWay);
    this.#map.draw("preview", preview ? [feature("MultiLineString", preview.geometry.coordinates, { one_way })] : []);
  }

  #outcome({ kind, starts_at, schedule, profiles }, road, { vehicles_rerouted }) {
    const state = kind === "closure" ? `closed${profiles ? ` to ${profiles.join(", ")}` : ""}` : "slowed", nowS = this.#feed.nowS;
    const when = `${schedule ? " in its weekly hours" : ""}${starts_at > nowS ? ` from ${moment(starts_at, nowS)}` : ""}`;
    const effect = kind === "closure" ? ` ${plural(vehicles_rerouted, "vehicle")} rerouted.` : when ? "" : " The next cycle plans around it.";
    return `${road} ${when ? "will be" : "is"} ${state}${when}.${effect}`;
  }

  async #confirm() {
    const preview = this.#preview, incident = this.#incident(), complaint = element("p", { className: "error" });
    if (!preview || byId("confirm").disabled) return;
    if (preview.cuts_off_much && !this.#warned) { // It takes a second press.
      this.#warned = true;
      byId("confirm").classList.add("armed");
      byId("confirm").textContent = "Close it anyway";
      return;
    }
    byId("confirm").disabled = true;
    try {
      const startWatching = await this.#rerouting.prepare(preview.vehicle_ids);
      const ack = await api.saveIncident(incident);
      startWatching();
      toast(this.#outcome(incident, preview.streets[0] ?? "The road", ack));
      this.close();
      this.#feed.hurry();
    } catch (error) {
      const unsure = "No answer came. Confirm again: it is safe to repeat.";
      complaint.textContent = error instanceof api.Refusal ? `${error.message}.` : unsure;
      byId("preview").querySelector(".error")?.remove();
      byId("preview").append(complaint);
      byId("confirm").disabled = false;
    }
  }
}
