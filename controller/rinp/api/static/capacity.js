// The side panel's list of the capacity that each compute host should have.

import { html } from "./dom.js";
import { row, split } from "./lists.js";
import { computeKey } from "./things.js";
import { ago, button, empty, number, sentence, soft } from "./words.js";

function advice({ capacity, recommended }) {
  if (recommended === null) return html("span", { class: "soft" }, `has ${number(capacity)}`);
  return [`has ${number(capacity)}, `, html("b", { class: recommended > capacity ? "bad" : "good" }, `should have ${number(recommended)}`)];
}

export function capacity({ provisioning, status, selected, search, busy }) {
  if (!provisioning) return [];
  const { time, carried, refused, unserved, error, items } = provisioning;
  if (!items.length) return empty("No compute host yet", "This tab says what capacity each one should have.");
  const solving = busy.has("provision");
  const name = (pool) => pool.compute + (pool.function ? ` (${pool.function})` : "");
  const basis = (pool) => (pool.work === null ? "It was not in service."
    : `${number(pool.work)} planned, ${number(pool.unbooked)} unbooked; ${number(pool.reserved)} reserved now`);
  return [
    soft(time === null ? "No advice yet. " : `For ${number(carried)} Mbit/s carried and ${number(refused)} refused, ${ago(status.time - time)}. `,
      button(solving ? "Solving…" : "Solve now", "provision", null, { class: "plain", disabled: solving })),
    unserved > 0 && html("p", { class: "warn" }, `No capacity helps ${number(unserved)} Mbit/s of it: links are full or cut, or no host offers a function.`),
    error && html("p", { class: "bad" }, sentence(`the last solve failed: ${error}`)),
    items.filter((pool) => name(pool).toLowerCase().includes(search.toLowerCase())).map((pool) =>
      row("thing", computeKey(pool.compute), selected?.key === computeKey(pool.compute),
        split(html("b", {}, name(pool)), advice(pool)),
        time !== null && html("span", { class: "soft small" }, basis(pool)))),
  ];
}
