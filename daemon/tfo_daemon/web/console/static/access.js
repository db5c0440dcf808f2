// Signing in, and choosing the region. The token lives only as long as the tab.

import { byId, element } from "./common/dom.js";

export const mayWrite = () => !document.body.classList.contains("read-only");

export function showSession({ may_write, name, regions }) {
  document.body.classList.toggle("read-only", !may_write);
  byId("access").textContent = [name ?? sessionStorage.operator, may_write ? "Read and write" : "Read only"].filter(Boolean).join(" · ");
  byId("change-token").hidden = !sessionStorage.token;
  const asked = new URLSearchParams(location.search).get("region");
  if (!asked && regions.length > 1) history.replaceState(null, "", `?region=${regions[0]}${location.hash}`);
  const shown = asked ?? regions[0], names = [...new Set([shown, ...regions])].filter(Boolean);
  byId("region").replaceChildren(...names.map((name) => element("option", { selected: name === shown }, name)));
  byId("region").disabled = names.length < 2;
}

/** Resolves once a token has been entered. */
export function signIn() {
  const dialog = byId("sign-in"), form = dialog.querySelector("form");
  byId("sign-in-error").textContent = sessionStorage.token ? "That token was refused." : "";
  form.elements.operator.value = sessionStorage.operator ?? "";
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = resolve;
    form.onsubmit = (event) => {
      event.preventDefault();
      sessionStorage.token = form.elements.token.value.trim().replace(/[^ -~]/g, "?"); // A header holds no more.
      sessionStorage.operator = form.elements.operator.value.trim();
      form.reset();
      dialog.close();
    };
  });
}

byId("region").onchange = ({ target }) => location.assign(`?region=${target.value}`);
byId("change-token").onclick = () => {
  sessionStorage.removeItem("token");
  location.reload();
};
