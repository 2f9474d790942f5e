// The topology as things that can be drawn, listed and selected: switches, links and compute hosts.

export const linkKey = (one, other) => JSON.stringify(["link", ...[one, other].sort()]);
export const switchKey = (name) => JSON.stringify(["switch", name]);
export const computeKey = (name) => JSON.stringify(["compute", name]);
export const KINDS = { link: "Link", switch: "Switch", compute: "Compute host" };

const share = (load, capacity) => (capacity > 0 ? load / capacity : Number(load > 0));
const arcKey = (link) => JSON.stringify([link.from, link.to, link.lane]);

/** By key. Loads are `reserved` or `measured`, or those of a what-if's plan if there is one. */
export function gather(topology, mode, plan) {
  const things = new Map();
  const add = (key, thing) => things.set(key, { key, share: 0, label: thing.name, target: thing.name, ...thing }).get(key);
  for (const each of topology.switches) add(switchKey(each.name), { ...each, kind: "switch", up: true });
  for (const each of topology.absent) add(switchKey(each.name), { ...each, kind: "switch", up: false });

  const planned = plan && new Map(plan.links.map((link) => [arcKey(link), link.load]));
  for (const link of topology.links) {
    const ends = [link.from, link.to].sort();
    const thing = things.get(linkKey(...ends)) ??
      add(linkKey(...ends), { kind: "link", ends, label: ends.join(" – "), target: ends.join(":"), arcs: [], up: false });
    const live = mode === "measured" ? link.measured ?? 0 : link.reserved + link.unclassified;
    const load = planned ? planned.get(arcKey(link)) ?? 0 : live;
    thing.arcs.push({ ...link, load, share: share(load, link.capacity) });
    thing.share = Math.max(thing.share, share(load, link.capacity));
    thing.up ||= link.up;
    thing.drained = link.drained;
  }

  for (const host of topology.compute) {
    const pools = host.pools.map((pool) => {
      const isThis = (each) => each.name === host.name && each.function === pool.function;
      const booked = plan ? plan.compute.find(isThis)?.load ?? 0 : pool.reserved;
      const load = booked + pool.unbooked;
      return { ...pool, load, share: share(load, pool.capacity) };
    });
    const services = topology.services.flatMap(({ hosts, ...service }) =>
      hosts.filter((each) => each.name === host.name).map(({ fault }) => ({ ...service, fault })));
    add(computeKey(host.name), { ...host, kind: "compute", pools, services, share: Math.max(0, ...pools.map((pool) => pool.share)) });
  }
  return things;
}

export const ofKind = (things, kind) => [...things.values()].filter((thing) => thing.kind === kind);

export const condition = (thing) => (!thing.up ? "down" : thing.drained ? "drained" : null);

/** The keys of the links and compute hosts that a refusal's sentence names. */
export function namedIn(text, things) {
  const has = (name) => [" ", ",", ";"].some((end) => `${text} `.includes(name + end));
  const isNamed = (thing) => thing.kind === "link"
    ? thing.arcs.some((arc) => has(`link ${arc.from} -> ${arc.to}`))
    : thing.kind === "compute" && ["compute host", "link into", "link out of"].some((what) => has(`${what} ${thing.name}`));
  return [...things.values()].filter(isNamed).map((thing) => thing.key);
}
