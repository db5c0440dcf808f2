// A choice of any number of names, folded away behind a summary. Choosing none means all.

import { element } from "./dom.js";

export class Checklist {
  #box; #chosen = element("b", { className: "clip" }); #list = element("div"); #all; #wordFor;

  /** Fills `box`, which is a <details>. */
  constructor(box, label, all, wordFor = (name) => name) {
    [this.#box, this.#all, this.#wordFor] = [box, all, wordFor];
    box.classList.add("checklist");
    box.append(element("summary", {}, element("span", {}, label), this.#chosen), this.#list);
  }

  /** A chosen name that is not on offer is listed too, so that it is not lost. */
  show(offered, chosen = []) {
    this.#box.open = false;
    this.#list.replaceChildren(...[...new Set([...offered, ...chosen])].map((value) => element("label", { className: "check" },
      element("input", { type: "checkbox", value, checked: chosen.includes(value) }), element("span", { className: "clip" }, this.#wordFor(value)))));
  }

  /** Undefined if none is chosen. */
  get names() {
    const names = [...this.#list.querySelectorAll(":checked")].map(({ value }) => value);
    return names.length ? names : undefined;
  }

  refresh(applies) {
    this.#box.hidden = !applies || !this.#list.children.length;
    this.#chosen.textContent = this.names?.map(this.#wordFor).join(", ") ?? this.#all;
  }
}
