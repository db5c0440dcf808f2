// What the roads' colours show: how they are now, or how they usually are at a time of the week.

import * as api from "../api.js";
import { byId } from "../common/dom.js";

const DAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"], QUARTERS = 96;

const two = (number) => String(number).padStart(2, "0");
const nameOf = (quarter) => `${DAYS[Math.floor(quarter / QUARTERS)]} ${two(Math.floor(quarter % QUARTERS / 4))}:${two(15 * (quarter % 4))}`;

export class Week {
  #slider = byId("week"); #isNow = true; #conditions = null; #quarterNow = 0; #asking = false;
  #map;

  constructor(map) {
    this.#map = map;
    this.#slider.oninput = () => this.#showUsual();
    byId("week-now").onclick = () => this.#backToNow();
  }

  showConditions(conditions) {
    this.#conditions = conditions;
    if (this.#isNow) this.#map.showSpeeds(conditions);
  }

  showFrame({ quarter_of_week }) {
    this.#quarterNow = quarter_of_week;
    if (this.#isNow && document.activeElement !== this.#slider) this.#slider.value = quarter_of_week;
  }

  #backToNow() {
    this.#label(true, "Now", "against the usual speed");
    this.#slider.value = this.#quarterNow;
    this.#slider.focus();
    if (this.#conditions) this.#map.showSpeeds(this.#conditions);
  }

  /** One request at a time, however fast the slider moves. */
  async #showUsual() {
    const quarter = this.#slider.valueAsNumber;
    this.#label(false, `Usual on ${nameOf(quarter)}`, "against the quietest time");
    if (this.#asking || !this.#map.roads) return;
    this.#asking = true;
    const usual = await api.usual(quarter).catch((error) => error);
    this.#asking = false;
    if (this.#isNow) return;
    this.#map.showSpeeds(usual instanceof Error ? { slow: [] } : usual);
    if (quarter !== this.#slider.valueAsNumber) this.#showUsual();
    else if (usual instanceof Error) byId("week-note").textContent = api.reasonOf(usual);
    else if (!usual.slow.length) byId("week-note").textContent = "no road is known to be slow";
  }

  #label(isNow, time, note) {
    this.#isNow = byId("week-now").hidden = isNow;
    this.#slider.ariaValueText = byId("week-time").textContent = time;
    byId("week-note").textContent = note;
  }
}
