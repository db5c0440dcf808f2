// A date and time that is typed in the city's zone. In the hour that the clocks repeat, it asks which one is meant.

import { city, instantsOf, offsetName, seconds, wallTime } from "./city_time.js";
import { element } from "./dom.js";

export class TimeField {
  #name; #input; #caption = element("span"); #occurrence;

  /** Fills `box`. `name` begins a sentence, as "Start time" does. */
  constructor(box, name, note = "") {
    this.#name = name;
    this.#input = element("input", { type: "datetime-local", step: 1, min: "1971-01-01T00:00", max: "3000-12-31T00:00" });
    this.#occurrence = element("select", { ariaLabel: `Which of the two, as the clocks go back (${name.split(" ")[0].toLowerCase()})`, hidden: true });
    this.#input.addEventListener("input", () => this.#offerOccurrences());
    box.classList.add("time-field");
    box.append(element("label", {}, element("span", {}, name + note, this.#caption), this.#input), this.#occurrence);
  }

  /** An instant, or null to empty the field. */
  show(time) {
    this.#caption.textContent = ` (${city.zone})`;
    this.#input.value = time === null ? "" : wallTime(time);
    this.#offerOccurrences();
    if (time !== null) this.#occurrence.value = Math.floor(seconds(time));
  }

  #offerOccurrences() {
    const instants = this.#input.value && this.#input.validity.valid ? instantsOf(this.#input.value) : [];
    this.#occurrence.replaceChildren(...instants.map((timeS, index) =>
      new Option(`${index ? "After" : "Before"} the clocks go back (${offsetName(timeS)})`, timeS)));
    this.#occurrence.hidden = instants.length < 2;
  }

  /** Epoch seconds, or null if the field is empty or has a `problem`. */
  get seconds() {
    return this.#occurrence.value ? Number(this.#occurrence.value) : null;
  }

  /** Why what was typed is no time, if it is none. */
  problem({ required }) {
    const { value, validity } = this.#input;
    if (validity.badInput || (required && !value)) return `${this.#name} is incomplete: fill in both the date and the time.`;
    if (!validity.valid) return `${this.#name} must be in a year from 1971 to 3000.`;
    if (value && this.seconds === null) return `${this.#name} does not exist in ${city.zone}: the clocks go forward over it.`;
    return null;
  }
}
