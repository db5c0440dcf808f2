// Why a vehicle has the route that it has, in words.

import { clock } from "./city_time.js";
import { duration } from "./format.js";

export const costOf = (option) => option.detour_s + option.congestion_s + option.switch_s;

const STATUSES = {
  probe: "It has named no destination, so it only informs road speeds.",
  destination_blocked: "Its destination is closed off, so the route ends at the nearest open point.",
  unreachable: "No open road leads to its destination.",
  off_map: "It, or its destination, is not near a road of this map.",
  arrived: "It has arrived.",
  cancelled: "Its trip was cancelled.",
};

function origin({ reason, issued_at, solver, detour_s }) {
  const at = clock(issued_at), detour = detour_s >= 1 ? `${duration(detour_s)} longer than its fastest` : "its fastest";
  const given = detour_s >= 1 ? `a route ${detour}, to avoid forecast congestion` : "the fastest open route";
  return {
    new_trip: `When its trip began, at ${at}, it was given ${given}.`,
    closure: `It was rerouted at ${at} because of a closure.`,
    congestion: `At ${at} the ${solver} solver moved it to this route, then ${detour}, to ease congestion.`,
    off_route: `It left its route, and at ${at} was given ${given}.`,
    stops: `Its stops changed, and at ${at} it was given ${given}.`,
    profile: `Its profile changed, and at ${at} it was given ${given}.`,
    refresh: `Its route was renewed at ${at}.`,
  }[reason];
}

function comparison({ options, cooldown_s }) {
  const held = options.find((option) => option.held), others = options.filter((option) => !option.held);
  if (!held) return "The next cycle will weigh its alternatives.";
  if (!others.length) {
    return cooldown_s > 0 ? `It keeps the route for another ${duration(cooldown_s)}, so that it is not sent back and forth.`
      : "The last cycle found none that costs less, counting congestion.";
  }
  const best = others.reduce((a, b) => (costOf(b) < costOf(a) ? b : a)), margin = costOf(best) - costOf(held);
  if (margin < -0.5) return `Another route would cost ${duration(-margin)} less, but the last cycle did not move it there.`;
  if (best.switch_s > margin) return `The best other route would gain ${duration(best.switch_s - margin)}, too little to be worth a change.`;
  return `Counting the congestion that it adds, the best other route costs ${duration(margin)} more.`;
}

export function reasons(vehicle) {
  const routed = vehicle.line.length > 0, detail = vehicle.assignment?.detail;
  const trouble = detail && `${detail[0].toUpperCase()}${detail.slice(1)}.`;
  return [trouble || STATUSES[vehicle.status], routed && vehicle.assignment && origin(vehicle.assignment), routed && comparison(vehicle)]
    .filter(Boolean).join(" ");
}
