// The list of bulk classes, a row for each pair of switches.

import { html } from "./dom.js";
import { PAGE, row, split } from "./lists.js";
import { empty, number, percent, soft } from "./words.js";

export const pairKey = (pair) => JSON.stringify([pair.name, pair.from, pair.to]);

export const pairState = ({ state }) =>
  html("span", { class: { active: "good", failed: "bad" }[state] ?? "warn" }, state === "bypassed" ? "unprocessed" : state);

export const pairLoad = ({ measured, measured_replies: replies }) =>
  measured === null ? "not measured yet" : `${number(measured)} Mbit/s${replies === null ? "" : `, ${number(replies)} back`}`;

export function bulk({ pairs, selected, search }) {
  const rows = pairs.items.map((pair) => {
    const shares = new Map();
    for (const { stops, share } of pair.routes) {
      const hosts = [...new Set(stops.map((stop) => stop.compute))].join(" and ");
      if (hosts) shares.set(hosts, (shares.get(hosts) ?? 0) + share);
    }
    return row("pair", pairKey(pair), Boolean(selected?.pair) && pairKey(selected.pair) === pairKey(pair),
      split([html("b", {}, pair.name), ` ${pair.from} → ${pair.to}`], pairState(pair)),
      split([...shares].map(([hosts, share]) => `${percent(share)} via ${hosts}`).join(", "), pairLoad(pair), "soft small"));
  });
  return [
    rows.length ? rows : search ? empty("No pair fits", "Change the filter to see the others.")
      : empty("No bulk class", "The switches carry the connections of a class with “carry: bulk” by themselves. Its load and its split will be here."),
    pairs.total > rows.length && soft(`These are the busiest ${PAGE} of ${number(pairs.total)}. Filter to find the others.`),
  ];
}
