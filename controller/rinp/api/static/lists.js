// The summary at the top, and the side panel: the plan, and the lists of flows, refusals and things.

import { html } from "./dom.js";
import { KINDS, computeKey, condition, ofKind } from "./things.js";
import { ago, button, counted, empty, gauge, number, sentence, soft, spellMatch } from "./words.js";

export const PAGE = 100;

const total = (counts) => Object.values(counts).reduce((sum, count) => sum + count, 0);
const flowCount = ({ flows }) => flows.active + flows.installing + flows.failed;
export const split = (left, right, name = "") => html("span", { class: `line ${name}` }, html("span", {}, left), html("span", {}, right));
export const row = (action, value, isCurrent, ...lines) => button(lines, action, value, { class: "row", "aria-current": String(isCurrent) });

export const flowName = (flow) => flow.name ?? "reservation";
export const refusalKey = (refusal) => JSON.stringify([refusal.match, refusal.cause]);

export function flowState(flow) {
  const state = flow.bypassed && flow.state === "active" ? "unprocessed" : flow.state;
  return html("span", { class: { active: "good", failed: "bad", ended: "soft" }[state] ?? "warn" }, state);
}

export function summary({ status, topology }, things) {
  const conditions = [...things.values()].map(condition);
  const trouble = (count, text, name) => count > 0 && html("b", { class: name }, `${number(count)} ${text}`);
  return [
    html("span", { class: "soft" }, status.description),
    html("span", {}, counted(topology.switches.length, "switch", "switches")),
    html("span", {}, counted(ofKind(things, "link").length, "link")),
    html("span", {}, counted(topology.compute.length, "compute host")),
    topology.services.length > 0 && html("span", {}, counted(topology.services.length, "service")),
    trouble(conditions.filter((each) => each === "down").length, "down", "bad"),
    trouble(conditions.filter((each) => each === "drained").length, "drained", "warn"),
    trouble(status.flows.failed, status.flows.failed === 1 ? "flow failed" : "flows failed", "bad"),
    trouble(status.flows.bypassed, "unprocessed", "warn"),
  ];
}

export function planCard({ status, busy }) {
  const { plan } = status;
  const pending = plan && plan.moves > 0 && !plan.applied;
  const figure = (title, value) => html("div", {}, html("h2", {}, title), html("b", {}, value));
  const delay = (value) => (value === null ? "∞" : number(value));
  return [
    html("div", { class: "figures", title: "Delay is the sum over links of load / (capacity − load). It has no unit; lower is better." },
      figure("Delay now", delay(status.delay)),
      figure("Planned", plan ? delay(plan.proposed_delay) : "–"),
      html("div", { class: "buttons" },
        button(busy.has("replan") ? "Planning…" : "Replan", "replan", null, { disabled: busy.has("replan") }),
        button("Apply", "apply", plan?.id, { class: "primary", disabled: !pending || busy.has("apply") }))),
    !plan ? soft("No plan yet. A plan looks for routes with less delay for all flows together.") : soft(
      `Plan ${plan.id}, ${ago(status.time - plan.time)}: `,
      plan.moves > 0 && `from ${delay(plan.current_delay)} to ${delay(plan.proposed_delay)} at ${plan.measured ? "measured" : "declared"} rates. `,
      plan.applied ? "Applied." : pending ? `Not applied: ${plan.note}. ` : "no flow has a better route.",
      pending && button(`See ${counted(plan.moves, "move")}`, "moves", plan.id, { class: "plain" })),
    plan?.reason && html("p", { class: "warn" }, sentence(`not all traffic fits: ${plan.reason.split("\n")[0]}`)),
  ];
}

export function tabs({ status, tab }) {
  const titles = { flows: `Flows (${number(flowCount(status))})`, bulk: "Bulk", refusals: `Refusals (${number(total(status.refused))})`, network: "Network", capacity: "Capacity" };
  return Object.entries(titles).map(([name, title]) => button(title, "tab", name, { role: "tab", "aria-selected": String(name === tab) }));
}

export function flows({ flows: page, selected, search, via }) {
  const rows = page.items.map((flow) => {
    const hosts = [...new Set(flow.routes.flatMap((route) => route.stops.map((stop) => stop.compute)))];
    return row("flow", flow.id, selected?.flow?.id === flow.id,
      split([html("b", {}, flowName(flow)), ` ${flow.from} → ${flow.to}`, hosts.length > 0 && ` via ${hosts.join(", ")}`], flowState(flow)),
      split(spellMatch(flow.match), `${number(flow.rate)} Mbit/s`, "soft small"));
  });
  return [
    via && soft(`Through ${via.label}. `, button("Show all", "via", null, { class: "plain" })),
    rows.length ? rows : search || via ? empty("No flow fits", "Change the filter to see the others.")
      : empty("No flows yet", "A flow appears when a host sends traffic that matches a class of the scenario, or when one is reserved over REST."),
    page.next && soft(`These are the newest ${PAGE}. Filter to find the others.`),
  ];
}

/** A host that is refused asks again every few seconds, so repeats are folded into their latest. */
export function refusals({ refusals: items, selected, search, status }) {
  const groups = new Map();
  for (const refusal of items) {
    const key = refusalKey(refusal);
    groups.set(key, { latest: refusal, ...groups.get(key), count: (groups.get(key)?.count ?? 0) + 1 });
  }
  const rows = [...groups].map(([key, { latest, count }]) =>
    row("refusal", key, Boolean(selected?.refusal) && refusalKey(selected.refusal) === key,
      split([html("b", {}, flowName(latest)), ` ${spellMatch(latest.match)}`], html("span", { class: "soft small" }, count > 1 && `${count}× · `, ago(status.time - latest.time))),
      html("span", { class: "bad small" }, latest.detail)));
  if (rows.length) return rows;
  return search ? empty("No refusal fits", "Change the filter to see the others.")
    : empty("Nothing has been refused", "A flow is refused when its links or compute hosts are full or too dear. The reason will be here.");
}

/** It leads to a host where the service is down, or else to its first. */
function serviceRow({ function: name, address, hosts }) {
  const up = hosts.filter((host) => !host.fault).length;
  const shown = hosts.find((host) => host.fault) ?? hosts[0];
  const state = html("span", { class: up === 0 ? "bad" : up < hosts.length ? "warn" : "good" }, `up on ${up} of ${hosts.length}`);
  return row("thing", shown && computeKey(shown.name), false, split([html("span", { class: "soft" }, "Service "), `${name} at ${address}`], state));
}

/** Services, then what is out of service, then compute hosts, links by load, and switches. */
export function network({ selected, search, topology }, things) {
  const words = search.toLowerCase().split(/\s+/);
  const order = (thing) => (condition(thing) ? 0 : ["", "compute", "link", "switch"].indexOf(thing.kind));
  const found = [...things.values()]
    .filter((thing) => words.every((word) => `${KINDS[thing.kind]} ${thing.label} ${condition(thing) ?? ""}`.toLowerCase().includes(word)))
    .sort((one, other) => order(one) - order(other) || other.share - one.share);
  const rows = found.slice(0, PAGE).map((thing) => {
    const label = [html("span", { class: "soft" }, `${KINDS[thing.kind]} `), thing.label];
    const state = html("span", { class: thing.up ? "warn" : "bad" }, condition(thing));
    return row("thing", thing.key, selected?.key === thing.key, condition(thing) || thing.kind === "switch" ? split(label, state) : gauge(label, thing.share));
  });
  const services = topology.services.filter((each) => words.every((word) => `service ${each.function} ${each.address}`.toLowerCase().includes(word)));
  return [
    services.map(serviceRow),
    rows.length || services.length ? rows : empty(search ? "Nothing fits" : "Nothing has been found yet", search && "Change the filter to see the rest."),
    found.length > PAGE && soft(`These are the first ${PAGE} of ${number(found.length)}. Filter to find the others.`),
  ];
}
