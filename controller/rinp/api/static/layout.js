// Where switches go on the map: at their coordinates, or else so that distance on the page follows hop count.

const ROUNDS = 80;

/** A point for each switch, in no particular unit, with y downwards. `links` are pairs of indexes. */
export function place(switches, links) {
  const hops = hopCounts(switches.length, links);
  const given = project(switches.map((each) => each.position));
  if (given.every(Boolean)) return given;
  const anchors = given.flatMap((point, index) => (point ? [index] : []));
  const points = anchors.length ? nearAnchors(given, anchors, hops) : alongAxes(hops);
  const unit = hopLength(given, anchors, hops);
  // A golden-angle nudge parts points that would otherwise lie on top of each other for ever.
  points.forEach((point, index) => {
    if (!given[index]) Object.assign(point, { x: point.x + 0.3 * unit * Math.cos(index * 2.4), y: point.y + 0.3 * unit * Math.sin(index * 2.4) });
  });
  for (let round = 0; round < ROUNDS; round++) {
    points.forEach((_, index) => given[index] || settle(points, index, hops[index], unit));
  }
  return points;
}

/** Coordinates that could be degrees are narrowed as they are on the globe. */
function project(positions) {
  const known = positions.filter(Boolean);
  const areDegrees = known.every(([x, y]) => Math.abs(x) <= 180 && Math.abs(y) <= 80);
  const latitude = known.reduce((sum, [, y]) => sum + y / known.length, 0);
  const narrowing = areDegrees ? Math.cos((latitude * Math.PI) / 180) : 1;
  return positions.map((position) => position && { x: position[0] * narrowing, y: -position[1] });
}

/** Between all pairs. Switches that no path joins are a hop further apart than any that one does. */
function hopCounts(count, links) {
  const neighbours = Array.from({ length: count }, () => []);
  for (const [one, other] of links) {
    neighbours[one].push(other);
    neighbours[other].push(one);
  }
  let most = 0;
  const rows = neighbours.map((_, start) => {
    const row = new Int32Array(count).fill(-1);
    const queue = [start];
    row[start] = 0;
    for (const node of queue) {
      for (const next of neighbours[node]) {
        if (row[next] >= 0) continue;
        row[next] = row[node] + 1;
        most = Math.max(most, row[next]);
        queue.push(next);
      }
    }
    return row;
  });
  return rows.map((row) => row.map((hops) => (hops < 0 ? most + 1 : hops)));
}

/** A first guess: x runs between two far ends of the network, and y between two others. */
function alongAxes(hops) {
  const farthest = (...from) => {
    const distances = hops.map((_, index) => Math.min(...from.map((start) => hops[start][index])));
    return distances.indexOf(Math.max(...distances));
  };
  const west = farthest(0);
  const east = farthest(west);
  const north = farthest(west, east);
  const south = farthest(west, east, north);
  return hops.map((row) => ({ x: (row[west] - row[east]) / 2, y: (row[north] - row[south]) / 3 }));
}

function nearAnchors(given, anchors, hops) {
  return hops.map((row) => ({ ...given[anchors.reduce((best, each) => (row[each] < row[best] ? each : best))] }));
}

function hopLength(given, anchors, hops) {
  let [length, count] = [0, 0];
  for (const one of anchors) {
    for (const other of anchors) {
      length += Math.hypot(given[one].x - given[other].x, given[one].y - given[other].y);
      count += hops[one][other];
    }
  }
  return length / count || 1;
}

/** One step of stress majorisation: the weighted mean of where each other point would like this one. */
function settle(points, index, hops, unit) {
  const point = points[index];
  let [x, y, total] = [0, 0, 0];
  for (let other = 0; other < points.length; other++) {
    if (other === index) continue;
    const [dx, dy] = [point.x - points[other].x, point.y - points[other].y];
    const stretch = (hops[other] * unit) / (Math.sqrt(dx * dx + dy * dy) || 1);
    const weight = 1 / hops[other] ** 2;
    x += weight * (points[other].x + dx * stretch);
    y += weight * (points[other].y + dy * stretch);
    total += weight;
  }
  if (total) Object.assign(point, { x: x / total, y: y / total });
}

/** The points in pixels, filling a frame, and pushed apart where they would hide each other. */
export function fit(points, width, height, margin, gap) {
  const axes = [["x", width - 2 * margin.x], ["y", height - 2 * margin.y]].map(([axis, room]) => {
    const values = points.map((point) => point[axis]);
    const [low, high] = [Math.min(...values), Math.max(...values)];
    return { middle: (low + high) / 2, scale: Math.max(room, 1) / (high - low) };
  });
  // A shape may be stretched by half to use the frame, and is still recognised.
  const smallest = Math.min(axes[0].scale, axes[1].scale);
  const [scaleX, scaleY] = axes.map(({ scale }) => (Number.isFinite(smallest) ? Math.min(scale, 1.5 * smallest) : 1));
  const pixels = points.map(({ x, y }, index) => ({
    x: width / 2 + (x - axes[0].middle) * scaleX + 0.01 * Math.cos(index * 2.4),
    y: height / 2 + (y - axes[1].middle) * scaleY + 0.01 * Math.sin(index * 2.4),
  }));
  for (let round = 0; round < 20; round++) {
    pixels.forEach((one, index) => {
      for (let next = index + 1; next < pixels.length; next++) pushApart(one, pixels[next], gap);
    });
  }
  return pixels;
}

function pushApart(one, other, gap) {
  const [dx, dy] = [other.x - one.x, other.y - one.y];
  const distance = Math.sqrt(dx * dx + dy * dy);
  if (distance >= gap || !distance) return;
  const push = (gap - distance) / distance / 2;
  one.x -= dx * push;
  one.y -= dy * push;
  other.x += dx * push;
  other.y += dy * push;
}
