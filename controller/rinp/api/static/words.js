// How figures, matches and routes are written, and the small parts that several panels use.

import { html, svg } from "./dom.js";

const DIGITS = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });

export const number = (value) => (Math.abs(value) >= 1000 ? Math.round(value).toLocaleString("en") : DIGITS.format(value));
export const percent = (share) => (share > 0 && share < 0.005 ? "<1%" : `${Math.round(share * 100)}%`);
export const counted = (count, noun, plural = `${noun}s`) => `${count.toLocaleString("en")} ${count === 1 ? noun : plural}`;
export const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1)}.`;
export const heat = (share) => `heat${[0, 0.25, 0.5, 0.75, 0.9].filter((step) => share > 0 && share >= step).length}`;

export function ago(seconds) {
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.round(Math.max(seconds, 0) / size)} ${unit} ago`;
}

export function spellMatch(match) {
  const end = (side) => {
    const [address, port] = [match[side] ?? "any", match[`${side}_port`]];
    if (!port) return address;
    return address.includes(":") ? `[${address}]:${port}` : `${address}:${port}`;
  };
  return `${match.protocol ?? "ip"} ${end("src")} → ${end("dst")}${match.vlan ? ` in VLAN ${match.vlan}` : ""}`;
}

export function spellRoute(route) {
  const hops = route.path.map((name, hop) => [
    hop ? " › " : "",
    name,
    route.stops
      .filter((stop) => stop.hop === hop)
      .map((stop) => [" ", html("span", { class: "stop" }, `${stop.function} on ${stop.compute}`)]),
  ]);
  return [route.share < 1 && html("b", {}, `${percent(route.share)} `), hops];
}

export const gauge = (label, share) =>
  html("span", { class: `gauge ${heat(share)}` },
    html("span", {}, label),
    svg("svg", {}, svg("rect", { width: `${Math.min(share, 1) * 100}%`, height: "100%" })),
    html("span", {}, percent(share)));

export const button = (text, action, value, attributes = {}) =>
  html("button", { "data-action": action, "data-value": value, ...attributes }, text);

export const soft = (...children) => html("p", { class: "soft" }, children);

export const empty = (title, ...advice) => html("div", { class: "empty" }, html("h3", {}, title), soft(advice));
