// The panel below the map, which explains what is selected.

import { pairLoad, pairState } from "./bulk.js";
import { html } from "./dom.js";
import { flowName, flowState } from "./lists.js";
import { KINDS, condition } from "./things.js";
import { ago, button, counted, gauge, number, percent, sentence, soft, spellMatch, spellRoute } from "./words.js";

const CAUSES = {
  "link-full": "No route has room for its rate. It can get in when flows end or a plan moves them.",
  "compute-full": "No compute host has room for its work. It can get in when flows end or capacity is added.",
  unprotected: "There is room, but it is kept for the traffic that a cut link would send this way.",
  latency: "No route with room keeps its latency limit.",
  price: "There is room, but it is kept for flows that use less of what is scarce. The setting “admission: fit” admits all that fits.",
  policy: "There is room, but the admission policy of an installed package turned it down.",
  "policy-error": "The admission policy of an installed package failed on it.",
  "no-function": "Its chain needs a function that no compute host in service has.",
  "no-path": "Its ends, or the compute hosts that it needs, are cut off from each other.",
  "no-host": "An address of the flow did not answer ARP.",
};

const text = (...children) => html("p", {}, children);
const column = (title, ...children) => html("div", {}, html("h3", {}, title), children);
const panel = (title, remarks, buttons, ...columns) => [
  html("div", { class: "title" }, html("h2", {}, title), remarks,
    html("div", { class: "buttons" }, buttons, button("×", "thing", null, { "aria-label": "Close" }))),
  html("div", { class: "columns" }, columns),
];

export function details(state, things) {
  const { flow, pair, refusal, key, moves } = state.selected ?? {};
  if (flow) return explainFlow(flow);
  if (pair) return explainPair(pair);
  if (refusal) return explainRefusal(refusal, state.status.time);
  if (moves) return explainMoves(state.selected);
  if (things.has(key)) return explainThing(things.get(key), state);
  return html("div", { class: "columns help" },
    column("Where does a flow go, and why?", soft("Pick it under Flows. Its path and its stops at compute hosts light up on the map, and the reason appears here.")),
    column("Why was one refused?", soft("Refusals name the link or host that was full, or the price that was too high. Pick one to see the place on the map.")),
    column("What if I take this out?", soft("Click a link, switch or compute host. “What if it fails?” plans the traffic without it and touches nothing. “Drain” really moves the traffic off.")));
}

function explainFlow(flow) {
  const measured = flow.measured === null ? "" : `, ${number(flow.measured)} measured`;
  const label = (value) => html("code", { title: flow.legend[value] }, value);
  const stack = (labels) => (labels.length ? labels.map((value, depth) => [depth > 0 && "/", label(value)]) : "none");
  const route = (each, title) => [
    text(title, spellRoute(each)),
    html("p", { class: "soft small" }, "Labels: ", each.labels.map((labels, leg) => [leg > 0 && ", then ", stack(labels)])),
  ];
  const dearest = [...flow.prices].sort((one, other) => other.price * other.amount - one.price * one.amount).slice(0, 2);
  return panel(
    `Flow ${flow.id}: ${flowName(flow)}`,
    [html("span", { class: "soft" }, `${spellMatch(flow.match)} · ${number(flow.rate)} Mbit/s reserved${measured}`), flowState(flow)],
    flow.origin === "reservation" && flow.state !== "ended" && button("Release", "release", flow.id),
    column(flow.state === "ended" ? "Where it went" : "Where it goes",
      flow.routes.length ? flow.routes.map((each) => route(each)) : text(`Nowhere: its packets are dropped at ${flow.from}.`),
      flow.reply && route(flow.reply, "Replies: ")),
    column("Why", text(flow.why), flow.notes.map((note) => text(note)),
      dearest.length > 0 && html("p", { class: "soft small" }, `Dearest now: ${dearest.map((each) => `${each.resource} at ${number(each.price)}`).join("; ")}.`)));
}

function explainPair(pair) {
  const why = pair.planned_for === null ? "No plan has split it yet, so it takes the shortest route."
    : `A plan split it for ${number(pair.planned_for)} Mbit/s. Older connections keep the hosts that they have.`;
  return panel(
    `Bulk class ${pair.name}: ${pair.from} → ${pair.to}`,
    [html("span", { class: "soft" }, `${spellMatch(pair.match)} · ${pairLoad(pair)}`), pairState(pair)],
    null,
    column("Where new connections go",
      pair.routes.length ? pair.routes.map((route) => text(spellRoute(route))) : text(`Nowhere: their packets are dropped at ${pair.from}.`)),
    column("Why", text(pair.state === "active" ? why : "No route leads through its chain.")));
}

function explainRefusal(refusal, now) {
  const ends = refusal.from ? ` · ${refusal.from} → ${refusal.to ?? "?"}` : "";
  return panel(
    `Refused: ${flowName(refusal)}`,
    html("span", { class: "soft" }, `${spellMatch(refusal.match)}${ends} · ${number(refusal.rate)} Mbit/s · ${ago(now - refusal.time)}`),
    null,
    column("Why", html("p", { class: "bad" }, refusal.detail)),
    CAUSES[refusal.cause] && column("What that means", text(CAUSES[refusal.cause])));
}

function explainMoves({ plan, moves, index }) {
  const move = moves[index];
  const routes = (list) => (list.length ? list.map((route) => text(spellRoute(route))) : text("No route."));
  if (!move) return panel(`Plan ${plan}`, null, null, column("Moves", text("The installed routes are those of the plan.")));
  return panel(
    move.flow === null ? `Plan ${plan} splits the bulk class ${move.name}` : `Plan ${plan} moves flow ${move.flow}: ${flowName(move)}`,
    [html("span", { class: "soft" }, `${index + 1} of ${moves.length}`), move.stale && html("span", { class: "warn" }, "It has moved since, and will be left alone.")],
    [button("Previous", "move", index - 1, { disabled: index === 0 }), button("Next", "move", index + 1, { disabled: index + 1 === moves.length })],
    column("Installed (dashed)", routes(move.installed)),
    column("Planned", routes(move.planned)));
}

function explainThing(thing, { selected, busy, topology }) {
  const waiting = busy.has("whatIf") || busy.has("drain");
  return panel(
    `${KINDS[thing.kind]} ${thing.label}`,
    html("span", { class: { down: "bad", drained: "warn" }[condition(thing)] ?? "good" }, condition(thing) ?? "up", thing.fault && `: ${thing.fault}`),
    [
      button("Show its flows", "via", thing.key),
      button("What if it fails?", "whatIf", thing.key, { class: "primary", disabled: waiting || Boolean(condition(thing)) }),
      button(thing.drained ? "Undrain" : "Drain", thing.drained ? "undrain" : "drain", thing.key, { disabled: waiting }),
    ],
    column(thing.kind === "switch" ? "About" : "Load", describe(thing, topology)),
    thing.drained ? column("Drained", drainState(selected.drain)) : column("If it fails", forecast(selected.whatIf, busy.has("whatIf"))));
}

function describe(thing, topology) {
  const load = (name, each, unit) => gauge([name, html("span", { class: "soft" }, ` ${number(each.load)} of ${number(each.capacity)}${unit}`)], each.share);
  if (thing.kind === "link") {
    return thing.arcs.map((arc) => load(`${arc.from} → ${arc.to}${arc.lane ? ` (lane ${arc.lane})` : ""}${arc.up ? "" : " (down)"}`, arc, " Mbit/s"));
  }
  if (thing.kind === "compute") {
    return [
      thing.pools.map((pool) => load(pool.function ?? "Work", pool, "")),
      thing.load !== null && html("p", { class: thing.busy ? "warn" : "soft" },
        `Its agent reports a load of ${percent(thing.load)}. ${number(thing.pools.reduce((sum, pool) => sum + pool.unbooked, 0))} of its work is not booked.`,
        thing.busy && " It gets no new flows."),
      thing.services.map((each) => html("p", { class: each.fault ? "bad" : "good" },
        `The service ${each.function} at ${each.address} is ${each.fault ? `down here: ${each.fault}` : "up here"}.`)),
      soft(`At ${thing.at}${thing.ip ? `, as ${thing.ip}` : ""}${thing.ports ? `, inline: in at port ${thing.ports[0]}, out at port ${thing.ports[1]}` : ""}. It offers ${thing.functions?.join(", ") ?? "every function"}.`),
    ];
  }
  const hosts = topology.hosts.filter((host) => host.at === thing.name).map((host) => (host.name ? `${host.name} (${host.ip})` : host.ip));
  return [
    text(hosts.length ? `Hosts: ${hosts.slice(0, 8).join(", ")}${hosts.length > 8 ? ` and ${hosts.length - 8} more` : ""}.` : "No host has been seen on it."),
    !thing.connected && soft("It is not connected to the controller."),
  ];
}

function drainState(drain) {
  if (!drain || drain.moving) return text("Flows are moving off it…");
  if (drain.clear) return html("p", { class: "good" }, "No flow uses it. It can be taken out.");
  const left = [drain.remaining > 0 && counted(drain.remaining, "flow"), drain.bulk.length > 0 && `connections of ${drain.bulk.join(", ")}`];
  return html("p", { class: "warn" },
    `It still carries ${left.filter(Boolean).join(" and ")}. Those end here, have no other way, or must keep a stateful function’s host.`);
}

function forecast(plan, isSolving) {
  if (isSolving) return text("Planning the traffic without it…");
  if (!plan) return soft("“What if it fails?” plans the traffic without it, and touches nothing. “Drain” moves its flows off with no packet lost, and keeps new ones away.");
  const affected = text(`${counted(plan.affected.length, "flow")} would lose the present route.`);
  const scope = html("p", { class: "soft small" }, `This plans ${number(plan.offered)} Mbit/s: the flows, and any standing demands.`);
  if (plan.delay === null) {
    const share = plan.would_fit ? ` At most ${percent(plan.would_fit)} of it would.` : "";
    const verdict = plan.baseline_delay === null ? "The traffic does not all fit, with it or without." : `The traffic would not all fit.${share}`;
    return [html("b", { class: "bad" }, verdict), affected, plan.reason && soft(sentence(plan.reason.split("\n")[0])), scope];
  }
  const change = plan.baseline_delay === null ? "be" : `go from ${number(plan.baseline_delay)} to`;
  return [
    html("b", { class: "good" }, "The traffic would still fit."),
    affected,
    text(`The best delay would ${change} ${number(plan.delay)}, with the busiest link ${percent(plan.max_utilization)} full.`),
    scope,
  ];
}
