// Making elements. Text always goes in as text, since ids and descriptions come from outside.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter((child) => child != null && child !== false));
  return made;
}

/** A row of labelled figures, from {label: value}. */
export const figures = (values) =>
  element("dl", { className: "figures" }, ...Object.entries(values).map(([label, value]) =>
    element("div", {}, element("dt", {}, label), element("dd", {}, value))));

/** Labelled lines of text, from {label: text}. Those that are null are left out. */
export const factList = (facts) =>
  element("dl", { className: "facts" }, ...Object.entries(facts).filter(([, text]) => text !== null).flatMap(([label, text]) =>
    [element("dt", {}, label), element("dd", {}, text)]));

/** Replace a list's items, and keep the keyboard's focus on the button with the same `name`. */
export function refill(list, items, whenEmpty) {
  const focused = list.contains(document.activeElement) && document.activeElement.name;
  list.replaceChildren(...(items.length ? items : [element("li", { className: "empty" }, whenEmpty)]));
  if (focused) [...list.querySelectorAll("button")].find((button) => button.name === focused)?.focus();
}

/** Show the text, or hide the element if there is none. A screen reader hears only changes. */
export function say(id, text) {
  if (byId(id).textContent !== (text || "")) byId(id).textContent = text || "";
  byId(id).hidden = !text;
}

let toastTimer;
export function toast(text) {
  say("toast", text);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => say("toast", ""), 10_000);
}

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
