// Finding a vehicle by its id, or a street by its name.

import * as api from "./api.js";
import { byId, element, refill } from "./common/dom.js";

const STREETS_SHOWN = 5;

export function startSearch(map, onVehicle) {
  const input = byId("search"), list = byId("matches"), box = input.parentElement;
  let searching = Promise.resolve();

  const match = (label, kind, act) => element("li", {},
    element("button", {
      className: "plain",
      onclick() {
        input.value = "";
        list.replaceChildren();
        act();
      },
    }, element("span", { className: "clip" }, label), element("small", {}, kind)));

  const showStreet = (point) => {
    map.goTo(point);
    map.gl.getCanvas().focus();
  };

  async function search() {
    const text = input.value.trim();
    if (!text) return list.replaceChildren();
    const ids = await api.findVehicles({ text }).catch((error) => error), hasFailed = ids instanceof Error;
    if (text !== input.value.trim()) return;
    refill(list, [
      ...(hasFailed ? [element("li", { className: "empty error", role: "alert" }, `The search for vehicles failed: ${api.reasonOf(ids)}.`)]
        : ids.map((id) => match(id, "vehicle", () => onVehicle(id)))),
      ...(map.roads?.find(text) ?? []).slice(0, STREETS_SHOWN).map(({ name, point }) => match(name, "street", () => showStreet(point))),
    ], "Nothing matches.");
    if (!hasFailed && !ids.includes(text)) list.append(match(`Past vehicle “${text}”`, "history", () => onVehicle(text)));
  }

  input.oninput = () => (searching = search());
  box.onkeydown = async (event) => {
    const stops = [input, ...list.querySelectorAll("button")], step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step) {
      event.preventDefault();
      stops[stops.indexOf(document.activeElement) + step]?.focus();
    } else if (event.key === "Enter" && event.target === input) {
      await searching;
      if (!list.querySelector(".error")) list.querySelector("button")?.click();
    } else if (event.key === "Escape" && list.children.length) {
      event.stopPropagation(); // It closes the matches, and leaves a panel open.
      input.focus();
      list.replaceChildren();
    }
  };
  document.addEventListener("click", ({ target }) => box.contains(target) || list.replaceChildren());
}
