// Calls the controller, and asks for its token if it wants one. The token is kept for this tab alone.
// Where there are several controllers, the page stays where it is and calls whichever leads.

import { html } from "./dom.js";

const KEY = "rinp-token";
const MOST_REDIRECTS = 3;
const JUST_LOADED = 5000;
let asking = null;
let base = "";
let bases = [""];

// The page may call only the controllers that were known when it was loaded, and none by an IPv6 address.
document.addEventListener("securitypolicyviolation", (event) => {
  if (event.effectiveDirective !== "connect-src") return;
  if (performance.now() > JUST_LOADED) location.reload();
  else location.assign(new URL(event.blockedURI).origin);
});

export class Refused extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

/** Throws Refused if the controller says no, and another error if it cannot be reached. */
export async function request(method, path, { body, query = {} } = {}) {
  const given = new URLSearchParams(Object.entries(query).filter(([, value]) => value != null && value !== ""));
  for (let redirects = 0; ; ) {
    const [token, asked] = [sessionStorage.getItem(KEY), base];
    const response = await fetch(`${asked}${path}?${given}`, {
      method,
      redirect: "manual", // A browser that follows one leaves the token out.
      body: body && JSON.stringify(body),
      headers: { ...(token && { Authorization: `Bearer ${token}` }), ...(body && { "Content-Type": "application/json" }) },
      signal: AbortSignal.timeout(1000 * (10 + (query.wait ?? (method === "GET" ? 0 : 30)))),
    }).catch((error) => {
      if (base === asked) base = bases[(bases.indexOf(asked) + 1) % bases.length];
      throw error;
    });
    if (response.type === "opaqueredirect") {
      const { leader } = await (await fetch(`${asked}healthz`, { signal: AbortSignal.timeout(10_000) })).json();
      if (!leader || ++redirects > MOST_REDIRECTS) throw new Refused(503, "no controller leads at present");
      base = `${leader}/`;
      continue;
    }
    if (response.status === 204) return null;
    if (response.ok) {
      const answer = await response.json();
      if (answer.controllers) bases = ["", ...answer.controllers.map((each) => `${each.url}/`)];
      return answer;
    }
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
