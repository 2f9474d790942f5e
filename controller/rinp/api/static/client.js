// Calls the controller, and asks for its token if it wants one. The token is kept for this tab alone.

import { html } from "./dom.js";

const KEY = "rinp-token";
let asking = null;

export class Refused extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

/** Throws Refused if the controller says no, and another error if it cannot be reached. */
export async function request(method, path, { body, query = {} } = {}) {
  const given = new URLSearchParams(Object.entries(query).filter(([, value]) => value != null && value !== ""));
  for (;;) {
    const token = sessionStorage.getItem(KEY);
    const response = await fetch(`${path}?${given}`, {
      method,
      body: body && JSON.stringify(body),
      headers: { ...(token && { Authorization: `Bearer ${token}` }), ...(body && { "Content-Type": "application/json" }) },
      signal: AbortSignal.timeout(1000 * (10 + (query.wait ?? (method === "GET" ? 0 : 30)))),
    });
    if (response.ok) return response.status === 204 ? null : response.json();
    if (response.status !== 401) throw new Refused(response.status, (await response.json()).detail);
    if (token === sessionStorage.getItem(KEY)) await (asking ??= askForToken(token !== null));
  }
}

export const call = (method, path, options) => request(method, `api/v1/${path}`, options);

function askForToken(wasWrong) {
  const input = html("input", { type: "password", required: true, pattern: "[ -~]+", "aria-label": "Token" });
  const form = html("form", { method: "dialog" },
    html("h2", {}, "This controller needs a token"),
    html("p", { class: wasWrong ? "bad" : "soft" },
      wasWrong ? "That token is wrong." : "Enter its RINP_TOKEN, or RINP_READ_TOKEN to look only."),
    input,
    html("button", { class: "primary" }, "Connect"));
  const dialog = document.body.appendChild(html("dialog", {}, form));
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      if (input.value.trim() && input.validity.valid) sessionStorage.setItem(KEY, input.value.trim());
      dialog.remove();
      asking = null;
      resolve();
    });
  });
}
