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

/** Give a list these items. Those that it has already stay, and the keyboard's focus stays on a button with the same `name`. */
export function arrange(list, items) {
  const focused = list.contains(document.activeElement) && document.activeElement, wanted = new Set(items);
  [...list.children].filter((item) => !wanted.has(item)).forEach((item) => item.remove());
  let next = list.firstElementChild;
  for (const item of items) {
    if (item === next) next = next.nextElementSibling;
    else list.insertBefore(item, next);
  }
  if (!focused || focused === document.activeElement) return;
  [...list.querySelectorAll("button")].find((button) => button.name === focused.name)?.focus({ preventScroll: true });
}

export const refill = (list, items, whenEmpty) => arrange(list, items.length ? items : [element("li", { className: "empty" }, whenEmpty)]);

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
