// The vehicles that need a person.

import { byId, element, refill } from "./dom.js";
import { count, duration } from "./format.js";

const REASONS = {
  unreachable: ["Unreachable", "No open road leads there"],
  blocked: ["Blocked", "Its destination is closed off"],
  off_map: ["Off the map", "It, or its destination"],
  silent: ["Silent", (time) => `No report for ${time}`],
  late: ["Late", (time) => `${time} past its promise`],
};

let shown;

export function showAttention({ counts, vehicles }, onVehicle) {
  const total = Object.values(counts).reduce((sum, each) => sum + each, 0), list = byId("attention");
  byId("attention-count").textContent = count(total);
  byId("attention-count").classList.toggle("urgent", total > 0);
  byId("attention-note").textContent = total > 3
    ? Object.entries(counts).map(([reason, each]) => `${count(each)} ${REASONS[reason][0].toLowerCase()}`).join(" · ") : "";
  const details = vehicles.map(({ reason, for_s }) => REASONS[reason][1].call?.(null, duration(for_s)) ?? REASONS[reason][1]);

  // A button that is replaced between the press and the release gets no click, so the same vehicles keep theirs.
  const listed = JSON.stringify(vehicles.map(({ vehicle_id, reason }) => [vehicle_id, reason]));
  if (listed !== shown) {
    refill(list, vehicles.map(({ vehicle_id, reason }) => element("li", { className: "card" },
      element("button", { className: "plain", name: vehicle_id, onclick: () => onVehicle(vehicle_id) },
        element("span", {}, element("b", { className: "clip" }, vehicle_id), element("small", { className: "clip" })),
        element("span", { className: `reason ${reason}` }, REASONS[reason][0])))), "No vehicle needs a person.");
  }
  shown = listed;
  list.querySelectorAll("small").forEach((line, index) => (line.textContent = details[index]));
}
