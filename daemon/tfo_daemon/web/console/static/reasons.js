// Why a vehicle has the route that it has, in words. `state` is from /v1/vehicles, and `route` from /console/vehicle.

import { clock } from "./common/city_time.js";
import { duration, sentence } from "./common/format.js";
import { plainly } from "./common/wording.js";
import { isRule } from "./incidents/kinds.js";

export const costOf = (option) => option.detour_s + option.congestion_s + option.switch_s;

const STATUSES = {
  probe: "It has named no destination, so it only informs road speeds.",
  destination_blocked: "Its destination is closed off, so the route ends at the nearest open point.",
  unreachable: "No open road leads to its destination.",
  off_map: "The vehicle or its destination is not near a road of this map.",
  arrived: "It has arrived.",
  cancelled: "Its trip was cancelled.",
};

/** The vehicles whose routes the planning cycle leaves alone. */
const POLICIES = {
  emergency: "As an emergency vehicle, it is moved to a faster route whenever there is one.",
  holding: "It has asked to keep its route, whatever the traffic.",
  plain: "It is in the control group, so it is routed by the map's speed limits, and not by the traffic.",
  uncoordinated: "It is in the control group, so it follows the traffic with no regard to the rest of the fleet.",
  refusing: "It has refused a road or a turn, so it follows the traffic apart from the rest of the fleet.",
};

/** What the choice was at the time. Only a route that the dispatcher chose by the traffic was the fastest. */
function choice({ policy, status, assignment: { detour_s, solver } }) {
  if (policy === "plain" || status !== "ok") return "this route";
  if (solver === "cap") return "a route that keeps within a cap on vehicles";
  return detour_s >= 1 ? `a route ${duration(detour_s)} longer than its fastest, to avoid forecast congestion` : "the route that was then the fastest, allowing for any rules";
}

/** The incidents behind a route. One that is no longer listed may have been of any kind. */
function causesOf(ids, incidents) {
  const kindOf = (entry) => (!entry ? "an incident that is no longer listed" : isRule(entry.incident.kind) ? "a rule" : "a closure");
  return ids.map((id) => `${kindOf(incidents.find(id))}: ${incidents.nameOf(id)}`).join(", and ");
}

function origin({ cause }, route, incidents) {
  const { reason, issued_at, solver, detour_s, incident_ids = [] } = route.assignment, given = choice(route);
  // A renewal states the route again, later than it was chosen.
  const at = reason === (cause?.startsWith("stop") ? "stops" : cause) ? ` at ${clock(issued_at)}` : "";
  const causes = causesOf(incident_ids, incidents);
  const detour = detour_s >= 1 ? `${duration(detour_s)} longer than its fastest` : "its fastest";
  return {
    new_trip: `When its trip began${at}, it was given ${given}.`,
    closure: `It was rerouted${at} because of ${causes || "a change in the closures or the rules"}.`,
    congestion: causes || solver === "cap" ? `It was moved to this route${at} to keep within ${causes || "a cap on vehicles"}.`
      : route.policy || ["shortest", "forecast"].includes(solver) ? `It was moved to this route${at}, as the traffic had changed.`
      : `The ${solver} solver moved it${at} to this route, then ${detour}, to ease congestion.`,
    off_route: `It was seen off its route${at}, and was given ${given}.`,
    stops_changed: `Its stops changed${at}, and it was given ${given}.`,
    stop_served: `It served a stop${at}, and went on to the next leg of its trip.`,
    profile: `Its profile changed${at}, and it was given ${given}.`,
    suspected_closure: "It was rerouted round a road or a turn that other vehicles could not pass, and that may be closed.",
    probe: "It was sent to find out whether a suspected closure is still there, since it had little to lose.",
    cannot_pass: `It reported that it could not pass, and was rerouted${at}.`,
  }[cause] ?? `This route was last sent at ${clock(issued_at)}.`;
}

const PAST_STATUSES = {
  arrived: "Arrived", cancelled: "Trip cancelled", unreachable: "No open road to its destination", off_map: "Off the map",
  destination_blocked: "Routed to the nearest open point",
};
const PAST_REASONS = {
  new_trip: "New trip", closure: "Rerouted for a closure or a rule", congestion: "Rerouted for the traffic", off_route: "Rerouted after it left its route",
  refresh: "Route sent again", stops: "A stop was served, or its stops changed", profile: "Rerouted for its profile", cannot_pass: "Rerouted as it could not pass",
};

/** What an assignment in the journal was. */
export function pastReason({ status, reason, solver, incident_ids }) {
  if (status !== "ok") return PAST_STATUSES[status];
  if (reason === "congestion" && (incident_ids?.length || solver === "cap")) return "Rerouted to keep within a rule";
  return PAST_REASONS[reason] + (solver === "cap" && reason !== "refresh" ? ", on a route that keeps within a cap" : "");
}

function comparison({ options, cooldown_s, counts_congestion }, { hasCaps }) {
  const held = options.find((option) => option.held), others = options.filter((option) => !option.held);
  if (!held) return "The next cycle will weigh its alternatives.";
  const counted = [counts_congestion && "the congestion that it adds", hasCaps && "any penalty for exceeding a cap"].filter(Boolean).join(" and ");
  const counting = counted ? `, counting ${counted}` : "";
  if (!others.length) {
    return cooldown_s > 0 ? `It keeps the route for another ${duration(cooldown_s)}, so that it is not sent back and forth.`
      : `The last cycle found no route that costs less${counting}.`;
  }
  const best = others.reduce((a, b) => (costOf(b) < costOf(a) ? b : a)), margin = costOf(best) - costOf(held);
  if (margin < -0.5) return `Another route would cost ${duration(-margin)} less, but the last cycle did not move it there.`;
  if (best.switch_s > margin) return `The best other route would gain ${duration(best.switch_s - margin)}, too little to be worth a change.`;
  return `The best other route costs ${duration(margin)} more${counting}.`;
}

/** `route` is null for a vehicle whose trip is suspended. */
export function reasons(state, route, incidents) {
  if (!route) return "It has been silent for so long that its route was withdrawn. It gets a new one when it reports again.";
  const routed = route.line.length > 0 && route.assignment, detail = route.assignment?.detail;
  const outlook = POLICIES[route.policy] ?? (route.status === "ok" && comparison(route, incidents));
  const status = detail ? sentence(plainly(detail)) : STATUSES[route.status] ?? (!routed && "It is off its route, and gets a new one when it next reports from a road.");
  return [status, routed && origin(state, route, incidents), routed && outlook].filter(Boolean).join(" ");
}
