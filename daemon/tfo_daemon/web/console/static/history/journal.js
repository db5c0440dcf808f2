// Reading the journal for a panel: a day at a time, in the city's zone, with what it could not tell.

import * as api from "../api.js";
import { city, clock, dayBounds, seconds, wallTime } from "../common/city_time.js";
import { element } from "../common/dom.js";
import { count, sentence } from "../common/format.js";
import { personOf } from "../common/wording.js";

const ROWS_AT_ONCE = 50;

export const dayOf = (time) => wallTime(time).slice(0, 10);

export function complaintOf(error) {
  const isOff = error.status === 404 && error.message.includes("journal");
  return element("p", { className: isOff ? "empty" : "error" },
    isOff ? "The journal is turned off, so no history is kept." : sentence(`the journal could not be read: ${api.reasonOf(error)}`));
}

/** One entry as a list item: when, who, and the lines that say what. With `onclick` it is a button. */
export function row({ time, by }, lines, { onclick, links = [] } = {}) {
  const [what, ...more] = lines.filter(Boolean);
  const content = [
    element("small", { className: "clip", title: by }, `${clock(time)} · ${by === "tfo" ? "TFO" : personOf(by)}`),
    element("span", {}, what), ...more.map((line) => element("small", {}, line)),
  ];
  return element("li", { className: "card" },
    onclick ? element("button", { className: "plain entry", onclick }, ...content) : element("div", { className: "entry" }, ...content),
    links.length > 0 && element("footer", {}, ...links));
}

/** The newest first, and only a part until more are asked for. `rowOf` gets an entry and its index. */
export function rows(entries, rowOf, whenEmpty) {
  const list = element("ol", { className: "cards entries" }), more = element("li");
  let left = entries.length;
  function extend() {
    const from = Math.max(left - ROWS_AT_ONCE, 0), added = entries.slice(from, left).map((entry, index) => rowOf(entry, from + index)).reverse();
    left = from;
    more.replaceChildren(element("button", { className: "quiet", onclick: () => extend()[0].querySelector("button")?.focus() }, `Show earlier ones (${count(left)})`));
    list.append(...added, more);
    if (!left) more.remove();
    return added;
  }
  if (entries.length) extend();
  else list.append(element("li", { className: "empty" }, whenEmpty));
  return list;
}

/** A choice of day, and that day's entries. They are read only when asked for, since a search may read much of the store. */
export class JournalDay {
  #input = element("input", { type: "date", min: "1971-01-01", max: "3000-12-31", required: true, oninput: () => this.#read() });
  #label = element("span"); #result = element("div", { className: "past" });
  #query; #show; #onRead; #asked = 0;

  /** `onRead` is called when the entries that are shown are about to be replaced. */
  constructor(box, onRead) {
    this.#onRead = onRead;
    const step = (days, ariaLabel, text) => element("button", { ariaLabel, onclick: () => this.#step(days) }, text);
    box.append(element("div", { className: "row day" },
      element("label", {}, this.#label, this.#input), step(-1, "The day before", "‹"), step(1, "The day after", "›"),
      element("button", { ariaLabel: "Read the journal again", title: "Read again", onclick: () => this.#read() }, "↻")), this.#result);
  }

  /** `show` makes an element of the entries that fit the `query`. */
  open(query, show, day = dayOf(city.nowS)) {
    [this.#query, this.#show, this.#input.value, this.#label.textContent] = [query, show, day, `Day (${city.zone})`];
    this.#read();
  }

  close() {
    this.#asked++;
    this.#result.replaceChildren();
  }

  #step(days) {
    if (!this.#input.validity.valid) this.#input.value = dayOf(city.nowS);
    else this.#input.valueAsNumber += days * 86_400_000;
    this.#read();
  }

  async #read() {
    const asked = ++this.#asked, askedS = city.nowS;
    this.#onRead?.();
    if (!this.#input.validity.valid) return this.#result.replaceChildren(element("p", { className: "error" }, "Choose a day from 1971 to 3000."));
    this.#result.replaceChildren(element("small", {}, "Reading the journal…"));
    const [sinceS, untilS] = dayBounds(this.#input.value), answer = await api.journal(this.#query, sinceS, untilS).catch((error) => error);
    if (asked !== this.#asked) return;
    if (answer instanceof Error) return this.#result.replaceChildren(complaintOf(answer));
    const notes = [
      askedS < untilS && `As of ${clock(askedS)}.`,
      answer.oldest && seconds(answer.oldest) > sinceS && `The journal has nothing from before ${clock(answer.oldest)}.`,
    ];
    this.#result.replaceChildren(this.#show(answer.entries), element("small", {}, notes.filter(Boolean).join(" ")));
  }
}
