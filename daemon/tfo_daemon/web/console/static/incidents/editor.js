// Making or changing an incident. It cannot be confirmed until its effect has been shown, and is saved only if
// nobody else has changed it since the form was opened.

import * as api from "../api.js";
import { city, moment, seconds } from "../common/city_time.js";
import { byId, element, figures, say, toast } from "../common/dom.js";
import { count, distance, plural, sentence } from "../common/format.js";
import { holdBriefly, isSlip } from "../common/second_press.js";
import { plainly } from "../common/wording.js";
import { feature } from "../map/geometry.js";
import { changesBetween, summaryOf, titleOf } from "./incident_facts.js";
import { IncidentForm } from "./incident_form.js";
import { hasField, isEverywhere, isRule } from "./kinds.js";
import { TurnSketch } from "./sketch.js";

const STREETS_NAMED = 4;

/** A listed incident as a message that applies only to that revision. */
const messageOf = ({ edges_matched, in_force, warnings, revision, ...incident }) => ({ ...incident, updated_at: null, if_revision: revision });

const complaint = (text) => element("p", { className: "error" }, text);

function outcome(incident, road, rerouted) {
  const { kind, starts_at, schedule, profiles } = incident;
  const when = `${schedule ? " in its weekly hours" : ""}${starts_at && seconds(starts_at) > city.nowS ? ` from ${moment(starts_at)}` : ""}`;
  const rerouting = rerouted === undefined ? "" : ` ${plural(rerouted, "vehicle")} rerouted.`;
  if (isRule(kind)) return `${road}: ${summaryOf(incident)}.${when && ` It applies${when}.`}${rerouted ? rerouting : ""}`;
  const state = kind === "closure" ? `closed${profiles ? ` to ${profiles.join(", ")}` : ""}` : "slowed";
  const effect = kind === "closure" ? rerouting : when ? "" : " The next cycle plans around it.";
  return `${road} ${when ? "will be" : "is"} ${state}${when}.${effect}`;
}

/** What an incident would cover, and what a rule would cost. A part of the price that is not known is left out. */
function previewOf(incident, { streets, vehicles_affected, edges_matched, length_m, trips_moved, added_minutes, warnings, cuts_off_much }) {
  const more = streets.length - STREETS_NAMED, named = streets.slice(0, STREETS_NAMED).join(", ") + (more > 0 ? ` and ${more} more` : "");
  const price = Object.entries({ "Trips moved": trips_moved, "Minutes added": added_minutes }).filter(([, value]) => value != null);
  return [
    element("p", {}, isEverywhere(incident) ? `${titleOf({ incident })} of the map` : named || "Unnamed roads"),
    figures({ "Vehicles affected": count(vehicles_affected), "Road sections": count(edges_matched), Length: distance(length_m) }),
    ...(price.length ? [
      figures(Object.fromEntries(price.map(([label, value]) => [label, count(value)]))),
      element("small", {}, "For all trips under way, if it applied now."),
    ] : []),
    ...warnings.map((warning, index) => complaint(cuts_off_much && !index ? `With this, ${plainly(warning)}.` : sentence(plainly(warning)))),
  ];
}

export class Editor {
  #panel = byId("editor"); #form = new IncidentForm(); #button = byId("confirm");
  #draft = null; // { base, sketch, turn, unanswered, isSaving, hasEnded }, anew for each opening
  #preview = null; #previewed; #asked = 0; #previewFailed = false; #warned = false;
  #map; #feed; #rerouting;

  constructor(map, feed, rerouting) {
    [this.#map, this.#feed, this.#rerouting] = [map, feed, rerouting];
    this.#panel.oninput = () => this.#refresh();
    this.#panel.onsubmit = (event) => {
      event.preventDefault();
      this.#confirm();
    };
    this.#button.onclick = (event) => !isSlip(event);
    byId("editor-close").onclick = () => this.close();
    addEventListener("beforeunload", (event) => this.hasUnsavedWork && event.preventDefault());
  }

  /** Whether the form is open, and has not been sent. */
  get isOpen() {
    return this.#draft !== null && !this.#draft.isSaving;
  }

  get isSketching() {
    return this.isOpen && this.#draft.sketch !== null;
  }

  get hasUnsavedWork() {
    return this.isOpen && !this.#draft.hasEnded && (Object.keys(this.#form.edits).length > 0 || Boolean(this.#sketch?.isLong));
  }

  /** Say why something else was not opened. */
  remind() {
    toast("A form is open. Save or cancel it first.");
  }

  create(sketch) {
    const id = `console-${Date.now().toString(36)}-${Math.random().toString(36).slice(2, 6)}`;
    this.#open("New incident", { incident_id: id, kind: "closure", direction: "both", if_revision: 0 }, sketch);
    this.#map.gl.getCanvas().focus();
  }

  edit(entry) {
    this.#open(titleOf(entry), messageOf(entry.incident), null);
    this.#map.frame(entry.lines.flat());
    this.#panel.querySelector("input:checked").focus();
  }

  addPoint(point, lngLat) {
    const refusal = this.#sketch.add(point, lngLat);
    this.#map.uncover(lngLat);
    this.#refresh();
    if (refusal) say("hint", refusal);
  }

  undo() {
    if (!this.isSketching) return;
    this.#sketch.undo();
    this.#refresh();
  }

  close() {
    if (!this.#draft) return;
    if (this.#panel.contains(document.activeElement)) this.#map.gl.getCanvas().focus();
    this.#panel.hidden = true;
    this.#draft = this.#preview = this.#previewed = null;
    this.#asked++;
    this.#map.gl.getCanvas().style.cursor = "";
    ["sketch", "preview"].forEach((source) => this.#map.draw(source));
    say("hint", "");
  }

  /** The daemon answers, so a preview that it did not give is asked for again. */
  onFrame() {
    if (this.isOpen && this.#previewFailed) this.#askPreview();
  }

  #open(title, base, sketch) {
    this.close();
    this.#draft = { base, sketch, unanswered: [], isSaving: false, hasEnded: false };
    this.#panel.hidden = false;
    this.#form.show(base, this.#feed.profiles);
    byId("editor-title").textContent = title;
    byId("editor-notice").replaceChildren();
    this.#map.gl.getCanvas().style.cursor = sketch ? "crosshair" : "";
    this.#refresh();
  }

  /** The shape that is being drawn, if the incident is new. A turn ban has its own, and leaves the other as it was. */
  get #sketch() {
    const draft = this.#draft;
    if (draft.sketch && this.#form.kind === "turn_ban") return (draft.turn ??= new TurnSketch(this.#map, draft.sketch.edges));
    return draft.sketch;
  }

  get #incident() {
    return this.#form.incident(this.#sketch);
  }

  /** Show the fields that apply, and preview again unless only the description changed. */
  #refresh() {
    this.#form.refresh(this.#sketch);
    this.#map.draw("sketch", this.#sketch?.features());
    say("hint", this.#sketch?.hint);
    this.#warned = false;
    const incident = this.#incident, previewed = JSON.stringify([{ ...incident, description: undefined }, this.#form.problem(incident), this.#sketch?.isEmpty]);
    if (previewed !== this.#previewed) this.#askPreview();
    this.#previewed = previewed;
    this.#showButton();
  }

  #showButton() {
    const { sketch, isSaving, hasEnded } = this.#draft;
    const { kind } = this.#form, label = sketch ? `Confirm ${isRule(kind) ? "rule" : kind}` : "Save changes";
    this.#button.textContent = isSaving ? "Saving…" : this.#warned ? "Close it anyway" : label;
    this.#button.classList.toggle("armed", this.#warned);
    this.#button.disabled = !this.#preview || isSaving || hasEnded;
    byId("editor-fields").inert = isSaving;
  }

  async #askPreview() {
    const asked = ++this.#asked, incident = this.#incident, sketch = this.#sketch, problem = this.#form.problem(incident);
    this.#previewFailed = false;
    if (sketch && !incident.geometry && !(sketch.isEmpty && incident.road_classes)) {
      const orClasses = sketch.isEmpty && hasField(incident.kind, "road_classes") ? " Or choose road classes, for the whole map." : "";
      return this.#showPreview(null, element("small", {}, `Nothing is selected yet.${orClasses}`));
    }
    if (problem) {
      if (sketch?.geometry?.type === "LineString") this.#map.draw("preview", [feature("LineString", sketch.geometry.coordinates, { is_rule: isRule(incident.kind) })]);
      return this.#refuse(problem);
    }
    this.#preview = null;
    this.#showButton();
    const preview = await api.preview(incident).catch((error) => error);
    if (asked !== this.#asked) return;
    if (preview instanceof Error) {
      this.#previewFailed = !api.isFinal(preview) || preview.status === 401;
      return this.#showPreview(null, complaint(sentence(api.reasonOf(preview))));
    }
    if (preview.has_ended) {
      this.#previewFailed = !incident.schedule; // The page's clock was behind, and the next frame sets it.
      return this.#refuse(incident.schedule ? "None of its hours are left before its end." : "The end has already passed.");
    }
    this.#showPreview(preview, ...previewOf(incident, preview));
  }

  /** The roads stay drawn while a time or a speed is put right. */
  #refuse(problem) {
    this.#preview = null;
    byId("preview").replaceChildren(complaint(problem));
    this.#showButton();
  }

  #showPreview(preview, ...content) {
    this.#preview = preview;
    byId("preview").replaceChildren(...content);
    this.#showButton();
    const { kind, direction, geometry } = this.#incident, one_way = direction !== "both" || kind === "turn_ban" || Boolean(geometry && this.#sketch?.isOneWay);
    this.#map.draw("preview", preview ? [feature("MultiLineString", preview.geometry.coordinates, { one_way, is_rule: isRule(kind) })] : []);
  }

  async #confirm() {
    if (this.#button.disabled) return;
    const draft = this.#draft, preview = this.#preview, incident = this.#incident, road = titleOf({ incident, streets: preview.streets }, "The road");
    const problem = this.#form.problem(incident); // Time has passed since the preview.
    if (problem) return this.#refuse(problem);
    if (preview.cuts_off_much && !this.#warned) {
      this.#warned = true;
      this.#showButton();
      return holdBriefly(this.#button);
    }
    draft.isSaving = true;
    byId("editor-notice").replaceChildren();
    this.#showButton();
    const result = await this.#save(draft, incident, preview);
    draft.isSaving = false;
    this.#feed.hurry();
    const isStillOpen = draft === this.#draft; // If not, the form that is open now is another's.
    if (result.isSaved) {
      toast(outcome(incident, road, result.rerouted));
      if (isStillOpen) this.close();
    } else if (isStillOpen) this.#showFailure(result);
    else if (result.isUnknown) toast(`No answer came, so check the list to see whether ${road} was saved.`);
    else toast(`${road} was not saved: ${result.error ? api.reasonOf(result.error) : "it was changed or cleared meanwhile"}.`);
  }

  /** Resolves to { isSaved, rerouted }, to { error, isUnknown }, or after a conflict to { current }. */
  async #save(draft, incident, preview) {
    const startWatching = await this.#rerouting.prepare(preview.vehicle_ids);
    const ack = await api.saveIncident(incident).catch((error) => error);
    if (!(ack instanceof Error)) {
      startWatching();
      return { isSaved: true, rerouted: ack.vehicles_rerouted };
    }
    const isConflict = ack.status === 409;
    if (api.isFinal(ack) && !isConflict) return { error: ack };
    if (!isConflict) draft.unanswered.push(incident);
    const current = await api.incident(incident.incident_id).catch((error) => error);
    if (current instanceof Error) return { error: ack, isUnknown: draft.unanswered.length > 0 };
    // A request whose answer was lost may have been applied. A 503 says that it is not stored yet.
    const isOurs = current && current.revision > incident.if_revision && draft.unanswered.some((sent) => !changesBetween(sent, current).length);
    if (isOurs && !changesBetween(incident, current).length && ack.status !== 503) return { isSaved: true };
    return isConflict ? { current, isOurs } : { error: ack, isUnknown: true };
  }

  #showFailure({ error, isUnknown, current, isOurs }) {
    const draft = this.#draft, notice = byId("editor-notice");
    if (isUnknown) notice.append(complaint("No answer came, so it may or may not be saved. Press again: it is safe to repeat."));
    else if (error) notice.append(complaint(`Not saved: ${api.reasonOf(error)}.`));
    else if (!current) {
      draft.hasEnded = true;
      notice.append(complaint("Not saved: this incident was cleared, or ended, while the form was open."));
    } else {
      const changes = changesBetween(draft.sketch ? draft.unanswered.at(-1) ?? current : draft.base, current);
      notice.append(
        complaint(isOurs ? "Your earlier press was saved, but not your changes since." : "Not saved: someone else changed this incident while the form was open."),
        element("ul", {}, ...changes.map((change) => element("li", {}, change))),
        element("p", {}, draft.sketch ? "Confirm again to replace it with this form."
          : "The form now has that version, with your changes on top. Check it, and save again."));
      this.#rebase(messageOf(current));
    }
    this.#showButton();
    holdBriefly(this.#button);
    this.#button.scrollIntoView({ block: "nearest" });
  }

  /** Keep the operator's edits, on top of a newer version of the incident. */
  #rebase(base) {
    const draft = this.#draft, edits = this.#form.edits, same = (one, other) => JSON.stringify(one) === JSON.stringify(other);
    if (draft.sketch) draft.base = { ...draft.base, if_revision: base.if_revision };
    else {
      // A direction is relative to the line, which the other change may have turned round.
      const isTurned = base.geometry?.type === "LineString" && same([...base.geometry.coordinates].reverse(), draft.base.geometry?.coordinates);
      if (isTurned && edits.direction) edits.direction = { forward: "reverse", reverse: "forward", both: "both" }[edits.direction];
      draft.base = base;
    }
    this.#form.show(draft.base, this.#feed.profiles, edits);
    this.#refresh();
  }
}
