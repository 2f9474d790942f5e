// Draws a scene: its things, the keys that are `chosen` or `failed`, and `routes` and `others` to light up.

import { svg } from "./dom.js";
import { computeKey, condition, linkKey, ofKind, switchKey } from "./things.js";
import { heat, percent } from "./words.js";

const LONGEST_NAME = 22;
const LANE_GAP = 8;

const ruler = Object.assign(document.createElement("canvas").getContext("2d"), { font: "12px system-ui, sans-serif" });
const textWidth = (text) => ruler.measureText(text).width;
const shorten = (name) => ([...name].length > LONGEST_NAME ? `${[...name].slice(0, LONGEST_NAME - 1).join("")}…` : name);
const line = (from, to, name) => svg("line", { class: name, x1: from.x, y1: from.y, x2: to.x, y2: to.y });
const middle = (from, to) => ({ x: (from.x + to.x) / 2, y: (from.y + to.y) / 2 });
const rectangle = ({ x, y, width, height }, attributes) =>
  svg("rect", { x: x - width / 2, y: y - height / 2, width, height, ...attributes });

/** Both ends, moved to the right of the direction of travel. */
function beside(from, to, offset) {
  const length = Math.hypot(to.x - from.x, to.y - from.y) || 1;
  const [dx, dy] = [((from.y - to.y) / length) * offset, ((to.x - from.x) / length) * offset];
  return [from, to].map(({ x, y }) => ({ x: x + dx, y: y + dy }));
}

/** Keeps boxes and names off each other and, where it can, off the lines. */
class Space {
  #taken = [];
  #lines = [];

  constructor(frame) {
    this.frame = frame;
  }

  take(box) {
    this.#taken.push(box);
    return box;
  }

  avoid(from, to) {
    this.#lines.push([from, to]);
  }

  /** The best place for a box near another. Unless it insists, it gives up rather than cover something. */
  near(centre, width, height, gap, insist) {
    const reach = width + height + gap + (centre.width ?? 0);
    const close = this.#taken.filter((box) => Math.abs(box.x - centre.x) < reach + box.width && Math.abs(box.y - centre.y) < reach);
    const lines = this.#lines.filter(([from, to]) => crosses(from, to, { ...centre, width: 2 * reach, height: 2 * reach }));
    const places = [[0, -1], [0, 1], [1, 0], [-1, 0], [0.8, -0.8], [-0.8, -0.8], [0.8, 0.8], [-0.8, 0.8]].map(([across, down]) => {
      const [dx, dy] = [(width + (centre.width ?? 0)) / 2 + gap, (height + (centre.height ?? 0)) / 2 + gap];
      const box = { x: centre.x + across * dx, y: centre.y + Math.sign(down) * (dy - (across ? gap * 0.3 : 0)), width, height };
      const hidden = close.filter((other) => overlaps(box, other)).length + !this.#inside(box);
      return { box, hidden, cost: 100 * hidden + lines.filter(([from, to]) => crosses(from, to, box)).length };
    });
    const best = places.reduce((one, other) => (other.cost < one.cost ? other : one));
    return insist || !best.hidden ? this.take(best.box) : null;
  }

  #inside({ x, y, width, height }) {
    return x > width / 2 && y > height / 2 && x + width / 2 < this.frame.width && y + height / 2 < this.frame.height;
  }
}

const overlaps = (one, other) =>
  Math.abs(one.x - other.x) * 2 < one.width + other.width && Math.abs(one.y - other.y) * 2 < one.height + other.height;

function crosses(from, to, box) {
  const [dx, dy] = [to.x - from.x, to.y - from.y];
  const aside = Math.abs(dx * (box.y - from.y) - dy * (box.x - from.x));
  return overlaps({ ...middle(from, to), width: Math.abs(dx), height: Math.abs(dy) }, box) &&
    aside * 2 < Math.abs(dx) * box.height + Math.abs(dy) * box.width;
}

export function draw(scene, frame) {
  const { things, routes = [], others = [] } = scene;
  const { points, dense } = frame;
  const chosen = new Set([...(scene.chosen ?? []), ...routes.flatMap(keysOf)]);
  const state = (thing) => (thing.key === scene.failed ? "down" : condition(thing));
  const group = (thing, title, ...children) =>
    svg("g", { class: [thing.kind, state(thing), chosen.has(thing.key) && "chosen"].filter(Boolean).join(" "), "data-thing": thing.key },
      svg("title", {}, title), children);

  const [space, radius] = [new Space(frame), dense ? 4 : 8];
  const links = ofKind(things, "link");
  const switches = ofKind(things, "switch");
  const hosts = ofKind(things, "compute").filter((host) => points.has(host.at));
  const discs = new Map([...points].map(([name, point]) => [name, space.take({ ...point, width: 2 * radius, height: 2 * radius })]));
  for (const { ends } of links) space.avoid(...ends.map((name) => points.get(name)));

  const captions = new Map(hosts.map((host) => [host.name, `${shorten(host.name)} ${state(host) ?? percent(host.share)}`]));
  const boxes = new Map(hosts.map((host) => {
    const size = dense ? [13, 13, 6] : [textWidth(captions.get(host.name)) + 20, 34, 20];
    const box = space.near(discs.get(host.at), ...size, true);
    space.avoid(points.get(host.at), box);
    return [host.name, box];
  }));
  const badges = drawBadges(routes, boxes, space);
  const notes = hosts.filter(() => !dense).flatMap((host) => notesOn(host).map(([text, kind]) => {
    const box = space.near(boxes.get(host.name), textWidth(text), 13, 4);
    return box && svg("text", { class: `name ${kind}`, x: box.x, y: box.y, "data-thing": host.key }, text);
  }));

  // Where there is no room for every name, those that matter now get theirs first. Zooming in brings the rest.
  const rank = (thing) => 4 * chosen.has(thing.key) + 2 * Boolean(state(thing)) + (thing.kind === "compute");
  const named = [...switches, ...(dense ? hosts : [])].sort((one, other) => rank(other) - rank(one));
  const names = named.map((thing) => {
    const [text, anchor] = thing.kind === "switch" ? [shorten(thing.name), discs.get(thing.name)] : [captions.get(thing.name), boxes.get(thing.name)];
    const crowded = dense && !rank(thing);
    if (crowded && routes.length) return null;
    const box = space.near(anchor, textWidth(text) + 4 * crowded, 13 + 2 * crowded, dense ? 1 : 4, !dense || chosen.has(thing.key));
    return box && svg("text", { class: "name", x: box.x, y: box.y, "data-thing": thing.key }, text);
  });

  return svg("g", { class: [dense && "dense", routes.length && "focused"].filter(Boolean).join(" ") },
    svg("g", {}, links.map((link) => group(link, describe(link), drawLink(link, points, scene.failed)))),
    svg("g", {}, hosts.map((host) => drawStems(host, points.get(host.at), boxes.get(host.name)))),
    svg("g", {}, others.map((route) => drawRoute(route, frame, boxes, "route other")), routes.map((route) => drawRoute(route, frame, boxes, "route"))),
    svg("g", {}, switches.map((each) => group(each, each.name, svg("circle", { cx: points.get(each.name).x, cy: points.get(each.name).y, r: radius })))),
    svg("g", {}, hosts.map((host) => group(host, captions.get(host.name), drawHost(host, boxes.get(host.name), !dense && captions.get(host.name))))),
    svg("g", {}, names, notes),
    svg("g", {}, badges));
}

const keysOf = ({ path, stops }) => [
  ...path.map(switchKey),
  ...path.slice(1).map((name, hop) => linkKey(path[hop], name)),
  ...stops.map((stop) => computeKey(stop.compute)),
];

const describe = (link) => link.arcs.map((arc) => `${arc.from} → ${arc.to}: ${arc.up ? percent(arc.share) : "down"}`).join("\n");

/** The text and the class of each note beside a compute host. */
const notesOn = (host) => (host.ports
  ? [[`inline, port ${host.ports.join(" → ")}`, "inline"]]
  : host.services.map((each) => [`${shorten(each.function)} ${each.fault ? "down" : each.address}`, each.fault ? "service down" : "service"]));

/** An inline appliance has two cables. */
const drawStems = (host, from, to) => (host.ports ? [-1, 1] : [0]).map((side) => line(...beside(from, to, side * LANE_GAP / 2), "stem"));

/** Each direction colours the half of the line that it leaves by. */
function drawLink(link, points, failed) {
  const ends = link.ends.map((name) => points.get(name));
  const lanes = Math.max(...link.arcs.map((arc) => arc.lane));
  const isCut = failed === link.key || link.ends.some((name) => switchKey(name) === failed);
  const halves = link.arcs.map((arc) => {
    const lane = beside(...ends, (arc.lane - lanes / 2) * LANE_GAP);
    const [from, to] = arc.from === link.ends[0] ? lane : lane.reverse();
    const isAlone = !link.arcs.some((other) => other.lane === arc.lane && other.from === arc.to);
    return line(from, isAlone ? to : middle(from, to), `half ${isCut ? "down" : condition(arc) ?? heat(arc.share)}`);
  });
  return [line(...ends, "reach"), halves];
}

function drawHost(host, box, caption) {
  const [share, fill] = [Math.min(host.share, 1), `fill ${heat(host.share)}`];
  const frame = rectangle(box, { class: "box", rx: caption ? 5 : 2 });
  if (!caption) {
    const height = (box.height - 3) * share;
    return [frame, rectangle({ x: box.x, y: box.y + (box.height - 3 - height) / 2, width: box.width - 3, height }, { class: fill })];
  }
  const bar = { x: box.x - box.width / 2 + 8, y: box.y + 6, height: 5, rx: 2 };
  return [
    frame,
    svg("text", { x: box.x, y: box.y - 5 }, caption),
    svg("rect", { ...bar, class: "track", width: box.width - 16 }),
    svg("rect", { ...bar, class: fill, width: (box.width - 16) * share }),
  ];
}

/** A route keeps to the right of each link, so that its load stays visible and a way back shows as a second line. */
function drawRoute(route, { points, dense }, boxes, name) {
  const walk = route.path.flatMap((hop, index) => {
    const visits = new Set(route.stops.filter((stop) => stop.hop === index).map((stop) => boxes.get(stop.compute)));
    return [points.get(hop), ...[...visits].flatMap((box) => [box, points.get(hop)])];
  });
  if (!walk.every(Boolean)) return null;
  const steps = walk.slice(1).map((to, index) => beside(walk[index], to, dense ? 3 : 7));
  const arrows = steps.filter(([from, to]) => Math.hypot(to.x - from.x, to.y - from.y) > (dense ? 30 : 110)).map(([from, to]) => {
    const [{ x, y }, angle] = [middle(from, to), (Math.atan2(to.y - from.y, to.x - from.x) * 180) / Math.PI];
    return svg("path", { class: "arrow", d: "M7 0 -6 6 -6 -6Z", transform: `translate(${x} ${y}) rotate(${angle})` });
  });
  return svg("g", { class: name }, svg("polyline", { points: steps.flat().map(({ x, y }) => `${x},${y}`).join(" ") }), arrows);
}

/** At each compute host of the routes, its steps, numbered in the order of the chain. */
function drawBadges(routes, boxes, space) {
  const steps = new Map();
  for (const { stops } of routes) {
    stops.forEach((stop, index) => steps.set(stop.compute, new Set(steps.get(stop.compute)).add(`${index + 1} ${shorten(stop.function)}`)));
  }
  return [...steps].filter(([host]) => boxes.has(host)).map(([host, names]) => {
    const text = [...names].join(", ");
    const box = space.near(boxes.get(host), textWidth(text) + 16, 19, 4, true);
    return svg("g", { class: "badge" }, rectangle(box, { rx: 9 }), svg("text", { x: box.x, y: box.y }, text));
  });
}
