// The strip along the top, and the alarm when what is shown cannot be trusted.

import { reasonOf, Refusal } from "./api.js";
import { city, clock, wallTime } from "./common/city_time.js";
import { byId, element, say } from "./common/dom.js";
import { count, duration } from "./common/format.js";

const CYCLES_SHOWN = 20, CYCLES_MISSED = 3, LEAST_PATIENCE_S = 10;

/** The age of a moment on the daemon's clock. A simulation's clock stops with its fleet, so ours counts too. */
class Age {
  #timeS; #sinceMs;

  of(timeS, nowS) {
    if (timeS !== this.#timeS) [this.#timeS, this.#sinceMs] = [timeS, performance.now()];
    return Math.max(nowS - timeS, (performance.now() - this.#sinceMs) / 1000);
  }
}

const reportAge = new Age(), cycleAge = new Age();
let lastCycle, lastFrameS, lastSolver = "–";

export function figure(id, value, note = "", warning = false) {
  byId(id).textContent = value;
  Object.assign(byId(`${id}-note`), { textContent: note, className: warning ? "warning" : "" });
}

function showLink(state, label, alarm) {
  document.body.dataset.link = byId("link").dataset.state = state;
  say("link", label);
  say("alarm", alarm);
}

function showCycle({ cycle, cycle_seconds, budget_s }) {
  const over = cycle_seconds > budget_s;
  figure("cycle", `${cycle_seconds.toFixed(2)} s`, `${over ? "▲ over" : "of"} ${budget_s} s`, over);
  if (cycle.number !== lastCycle) {
    const bars = byId("cycle-bars"), bar = element("i", { className: over ? "over" : "" });
    bar.style.height = `${Math.min(100 * cycle_seconds / budget_s, 125)}%`;
    bars.append(bar);
    if (bars.children.length > CYCLES_SHOWN) bars.firstChild.remove();
    lastCycle = cycle.number;
  }
  const [busiest] = Object.entries(cycle.solved_by).sort((a, b) => b[1] - a[1]);
  const fallback = cycle.passed_over.length > 0;
  const note = fallback ? `▲ fell back from ${cycle.passed_over.join(", ")}` : busiest ? "" : "no cluster rebuilt";
  lastSolver = busiest?.[0] ?? lastSolver;
  figure("solver", lastSolver, note, fallback);
}

/** What the fleet's ended trips show, as in `tfo report`. */
export function showResults({ control_share, saving, punctuality, adherence }) {
  const followed = saving?.adherence ?? adherence;
  const following = followed ? `${Math.round(100 * followed.followed_share)}% follow routes` : "";
  document.getElementById("saved-note").title = following;
  if (followed?.is_low) figure("saved", "–", `only ${following}`, true);
  else if (saving?.minutes) {
    const [saved, low, high] = ["saved", "low", "high"].map((bound) => Math.round(60 * saving.minutes[bound]));
    figure("saved", saving.verdict === "unclear" ? "Unclear" : `${saved} s`, `${low} to ${high} s`, saving.verdict === "slower");
  } else figure("saved", "–", saving || control_share ? "too few trips" : "no control group");
  if (punctuality) figure("on-time", `${Math.round(100 * punctuality.on_time_share)}%`, `error ${duration(punctuality.error_s)}`);
  else figure("on-time", "–", "no arrival yet");
}

function staleness({ cycle, cycle_s, budget_s, newest_report_s, time_s, clock: kind }) {
  const patienceS = Math.max(CYCLES_MISSED * cycle_s, LEAST_PATIENCE_S);
  if (newest_report_s === null) return ["No vehicles", "No vehicle is reporting."];
  const silentS = reportAge.of(newest_report_s, time_s), unplannedS = cycle ? cycleAge.of(cycle.time_s, time_s) : 0;
  if (silentS > patienceS) return ["Stale", `Stale: no position has come for ${duration(silentS)}.`];
  if (kind === "wall" && unplannedS > patienceS + budget_s) return ["Stale", `Stale: no cycle has ended for ${duration(unplannedS)}.`];
  return null;
}

export function showFrame(frame) {
  lastFrameS = frame.time_s;
  byId("clock").textContent = wallTime(frame.time_s).slice(11);
  byId("clock-note").textContent = city.zone + (frame.clock === "fleet" ? ", simulated" : "");
  figure("vehicles", count(frame.vehicles), `${count(frame.routed)} routed`);
  if (frame.cycle) showCycle(frame);
  const stale = staleness(frame);
  if (stale) showLink("stale", ...stale);
  else showLink("live", "Live");
}

export function showLost(error) {
  const why = error instanceof Refusal ? `The daemon says: ${reasonOf(error)}.` : "Connection lost.";
  const since = lastFrameS ? ` This is the picture from ${clock(lastFrameS)}.` : "";
  showLink("lost", "Disconnected", `${why}${since} Reconnecting…`);
}
