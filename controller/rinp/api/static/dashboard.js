// Holds the state, reads it from the controller, and acts on clicks. Every panel is a function of the state.

import { bulk, pairKey } from "./bulk.js";
import { capacity } from "./capacity.js";
import { Refused, call } from "./client.js";
import { details } from "./details.js";
import { html, update } from "./dom.js";
import * as lists from "./lists.js";
import { NetworkMap } from "./map.js";
import { gather, namedIn, switchKey } from "./things.js";
import { counted, empty, sentence } from "./words.js";

const INTERVAL = 2000;
const SOLVE_WAIT = 300;

const element = (id) => document.getElementById(id);
const state = { tab: "flows", search: "", via: null, selected: null, busy: new Set(), flows: { items: [] }, pairs: { items: [] }, refusals: [] };
const map = new NetworkMap(element("canvas"), (key) => perform("thing", key));
let things = new Map();
let [asked, shown, timer, toastTimer] = [0, 0, 0, 0];

async function refresh() {
  clearTimeout(timer);
  const turn = ++asked;
  const { selected, search, via, tab } = state;
  const read = (path, query) => call("GET", path, { query });
  let news;
  try {
    const [status, topology, flows, pairs, refusals, provisioning] = await Promise.all([
      read("status"),
      read("topology"),
      tab === "flows" && read("flows", { order: "newest", limit: lists.PAGE, search, via: via?.target, kind: via?.kind }),
      tab === "bulk" && read("bulk", { limit: lists.PAGE, search }),
      tab === "refusals" && read("refusals", { limit: 2 * lists.PAGE, search }),
      tab === "capacity" && read("provisioning"),
      selected && follow(selected),
    ]);
    news = { status, topology, lost: null, seen: new Date(), ...(flows && { flows }), ...(pairs && { pairs }), ...(provisioning && { provisioning }), ...(refusals && { refusals: refusals.items }) };
  } catch (error) {
    // What the flows were filtered by may have been removed.
    news = error instanceof Refused ? { lost: sentence(error.message), via: null } : { lost: "The controller does not answer." };
  }
  if (turn > shown) {
    shown = turn;
    Object.assign(state, news);
    render();
  }
  if (turn === asked && !document.hidden) timer = setTimeout(refresh, INTERVAL);
}

/** Brings what is selected up to date. */
async function follow(selected) {
  const thing = things.get(selected.key);
  if (thing && (thing.drained || selected.drain)) {
    const { items } = await call("GET", "drains");
    selected.drain = items.find((drain) => drain.kind === thing.kind && drain.target === thing.target);
  } else if (selected.pair) {
    const { name, from, to } = selected.pair;
    const { items } = await call("GET", "bulk", { query: { name, search: `${from} ${to}`.slice(0, 256) } });
    selected.pair = items.find((each) => pairKey(each) === pairKey(selected.pair)) ?? selected.pair;
  } else if (selected.flow && selected.flow.state !== "ended") {
    selected.flow = await call("GET", `flows/${selected.flow.id}`).catch((error) => {
      if (error.status !== 404) throw error;
      return { ...selected.flow, state: "ended" };
    });
  }
}

function render() {
  const { status, topology, lost, seen, selected } = state;
  const trouble = lost ? `${lost} Trying again${seen ? `; this is the state at ${seen.toLocaleTimeString()}` : ""}.` : null;
  Object.assign(element("banner"), { hidden: !trouble, textContent: trouble ?? "" });
  element("connection").className = lost ? "bad" : "good";
  update(element("connection"), lost ? "Disconnected" : "Live");
  document.body.classList.toggle("stale", Boolean(lost));
  if (!status) return;

  element("warnings").hidden = !status.warnings.length;
  update(element("warnings"), status.warnings.map((warning) => html("li", {}, warning)));
  const forecast = selected?.whatIf?.delay == null ? null : selected.whatIf;
  things = gather(topology, element("load").value);
  const drawn = forecast ? gather(topology, null, forecast) : things;
  update(element("summary"), lists.summary(state, things));
  update(element("plan"), lists.planCard(state));
  update(element("tabs"), lists.tabs(state));
  update(element("list"), { ...lists, bulk, capacity }[state.tab](state, things));
  update(element("details"), details(state, things));
  update(element("map-note"), !topology.switches.length
    ? empty("No switch has connected yet", "Point OpenFlow 1.3 switches at this controller, on port 6653 by default, or try it with “rinp demo”.")
    : forecast && html("p", {}, `What-if: the planned load without ${things.get(selected.key)?.label}. Nothing has been changed.`));
  map.show({ things: topology.switches.length ? drawn : new Map(), ...highlights(selected ?? {}) });
}

function highlights({ flow, pair, refusal, key, whatIf, moves, index }) {
  if (flow) return { routes: flow.routes, others: flow.reply ? [flow.reply] : [], chosen: [flow.from, flow.to].map(switchKey) };
  if (pair) return { routes: pair.routes, chosen: [pair.from, pair.to].map(switchKey) };
  if (refusal) return { chosen: [switchKey(refusal.from), switchKey(refusal.to), ...namedIn(refusal.detail, things)] };
  if (moves) return { routes: moves[index]?.planned, others: moves[index]?.installed };
  return { chosen: [key], failed: whatIf && key };
}

function toast(message) {
  Object.assign(element("toast"), { hidden: false, textContent: message });
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (element("toast").hidden = true), 7000);
}

async function solve(path, body) {
  const plan = await call("POST", path, { body, query: { wait: SOLVE_WAIT, routes: false } });
  if (plan.state !== "done") throw new Refused(500, `the solver gave no plan: ${plan.note || "it is still at work"}`);
  return plan;
}

function setDrained(method, key) {
  const { target, kind } = things.get(key);
  delete state.selected.whatIf;
  return call(method, `drains/${encodeURIComponent(target)}`, { query: { kind } });
}

const actions = {
  zoom: (factor) => map.zoom(Number(factor)),
  fit: () => map.reset(),
  tab(name) {
    Object.assign(state, { tab: name, search: (element("search").value = "") });
    element("list").scrollTop = 0;
  },
  thing: (key) => (state.selected = key ? { key } : null),
  flow: (id) => (state.selected = { flow: state.flows.items.find((flow) => flow.id === Number(id)) }),
  pair: (key) => (state.selected = { pair: state.pairs.items.find((each) => pairKey(each) === key) }),
  refusal: (key) => (state.selected = { refusal: state.refusals.find((each) => lists.refusalKey(each) === key) }),
  move: (index) => (state.selected.index = Number(index)),
  via(key) {
    actions.tab("flows");
    state.via = things.get(key);
  },
  async moves(plan) {
    state.selected = { plan, moves: (await call("GET", `plans/${plan}/diff`)).items, index: 0 };
  },
  async whatIf(key) {
    const { selected } = state;
    selected.whatIf = await solve("what-if", { fail: [things.get(key).target] });
  },
  async drain(key) {
    const { selected } = state;
    selected.drain = await setDrained("PUT", key);
  },
  undrain: (key) => setDrained("DELETE", key),
  release: (id) => call("DELETE", `flows/${id}`),
  replan: () => solve("plans"),
  provision: () => call("POST", "provisioning", { query: { wait: SOLVE_WAIT } }),
  async apply(id) {
    const plan = await call("POST", `plans/${id}/apply`);
    if (state.selected?.moves) state.selected = null;
    toast(`Plan ${plan.id} is applied: ${counted(plan.moves, "move")}.`);
  },
};

async function perform(action, value) {
  state.busy.add(action);
  try {
    const outcome = actions[action](value);
    render();
    await outcome;
  } catch (error) {
    toast(error instanceof Refused ? sentence(error.message) : "The controller did not answer.");
  }
  await refresh();
  state.busy.delete(action);
  render();
}

document.addEventListener("click", (event) => {
  const { action, value } = event.target.closest("[data-action]")?.dataset ?? {};
  if (action) perform(action, value);
});
document.addEventListener("keydown", (event) => event.key === "Escape" && state.selected && perform("thing"));
document.addEventListener("visibilitychange", () => document.hidden || refresh());
element("load").addEventListener("change", render);
element("search").addEventListener("input", (event) => {
  state.search = event.target.value.trim();
  clearTimeout(timer);
  timer = setTimeout(refresh, 150);
});
refresh();
