// Places boxes so that distance on the page follows distance in the graph: stress minimised by
// stochastic descent (Zheng, Pawar and Goodman, 2018). Seeded, so a report always looks the same.

/** Returns an {x, y} for each box {width, height}. `edges` holds pairs of indices into `boxes`. */
function layOut(boxes, edges, aspect) {
  if (boxes.length < 2) return boxes.map(() => ({ x: 0, y: 0 }));
  const pairs = graphDistances(boxes.length, edges);
  const attempts = boxes.length <= 30 ? 40 : boxes.length <= 100 ? 6 : 1;
  let best = null;
  for (let seed = 1; seed <= attempts; seed++) {
    const points = descend(boxes.length, pairs, seededRandom(seed));
    turnLandscape(points);
    stretch(points, boxes, aspect);
    separate(points, boxes, edges);
    const score = attempts > 1 ? clutter(points, boxes, edges) : 0;
    if (!best || score < best.score) best = { points, score };
  }
  return best.points;
}

function seededRandom(seed) {
  let state = seed * 7919;
  return () => (state = (state * 48271) % 2147483647) / 2147483647;
}

/** Hop counts for all pairs. Separate components sit just beyond the longest path. */
function graphDistances(count, edges) {
  const neighbours = Array.from({ length: count }, () => []);
  for (const [a, b] of edges) {
    neighbours[a].push(b);
    neighbours[b].push(a);
  }
  const pairs = [];
  for (let a = 0; a < count; a++) {
    const hops = new Map([[a, 0]]);
    for (const [at, distance] of hops) {
      for (const next of neighbours[at]) if (!hops.has(next)) hops.set(next, distance + 1);
    }
    for (let b = 0; b < a; b++) pairs.push({ a, b, distance: hops.get(b) ?? 0 });
  }
  const longest = pairs.reduce((most, pair) => Math.max(most, pair.distance), 1);
  for (const pair of pairs) pair.distance ||= longest + 1;
  return pairs;
}

function descend(count, pairs, random) {
  const points = Array.from({ length: count }, () => ({ x: random(), y: random() }));
  const first = pairs.reduce((most, pair) => Math.max(most, pair.distance), 1) ** 2;
  const rounds = 40;
  for (let round = 0; round < rounds; round++) {
    const rate = first * (0.02 / first) ** (round / (rounds - 1));
    for (let left = pairs.length; left > 0; left--) {
      const pick = Math.floor(random() * left);
      [pairs[pick], pairs[left - 1]] = [pairs[left - 1], pairs[pick]];
      const { a, b, distance } = pairs[left - 1];
      const dx = points[a].x - points[b].x, dy = points[a].y - points[b].y;
      const length = Math.sqrt(dx * dx + dy * dy) || 1e-6;
      const pull = Math.min(rate / distance ** 2, 1) * (length - distance) / (2 * length);
      points[a].x -= pull * dx;
      points[a].y -= pull * dy;
      points[b].x += pull * dx;
      points[b].y += pull * dy;
    }
  }
  return points;
}

/** Centres the points and turns their longest axis horizontal. */
function turnLandscape(points) {
  const mean = (of) => points.reduce((sum, point) => sum + of(point), 0) / points.length;
  const cx = mean((p) => p.x), cy = mean((p) => p.y);
  const angle = Math.atan2(
    2 * mean((p) => (p.x - cx) * (p.y - cy)),
    mean((p) => (p.x - cx) ** 2 - (p.y - cy) ** 2),
  ) / 2;
  for (const point of points) {
    const x = point.x - cx, y = point.y - cy;
    point.x = x * Math.cos(angle) + y * Math.sin(angle);
    point.y = y * Math.cos(angle) - x * Math.sin(angle);
  }
}

/** Scales to an area that leaves room for links between the boxes. A chain stays flat. */
function stretch(points, boxes, aspect) {
  const covered = boxes.reduce((sum, box) => sum + box.width * box.height, 0);
  const area = Math.max(covered * 5.5, Math.min(boxes.length * 22000, 400000));
  const span = (of) => Math.max(...points.map(of)) - Math.min(...points.map(of)) || 1;
  const sx = Math.sqrt(area * aspect) / span((p) => p.x);
  const sy = Math.min(Math.sqrt(area / aspect) / span((p) => p.y), sx * 2);
  for (const point of points) {
    point.x *= sx;
    point.y *= sy;
  }
}

/**
 * Pushes close boxes apart, each pair along the axis that needs the smaller move. Linked boxes keep
 * room for an arrow between them.
 */
function separate(points, boxes, edges) {
  const linked = new Set(edges.map(([a, b]) => Math.max(a, b) * points.length + Math.min(a, b)));
  for (let round = 0, moved = true; moved && round < 200; round++) {
    moved = false;
    for (let a = 0; a < points.length; a++) {
      for (let b = 0; b < a; b++) {
        const dx = points[a].x - points[b].x, dy = points[a].y - points[b].y;
        const room = linked.has(a * points.length + b) ? 60 : 14;
        const overX = (boxes[a].width + boxes[b].width) / 2 + room - Math.abs(dx);
        const overY = (boxes[a].height + boxes[b].height) / 2 + room - Math.abs(dy);
        if (overX <= 0 || overY <= 0) continue;
        const [axis, gap, over] = overX < overY ? ["x", dx, overX] : ["y", dy, overY];
        const push = (gap < 0 ? -1 : 1) * (over / 2 + 0.5);
        points[a][axis] += push;
        points[b][axis] -= push;
        moved = true;
      }
    }
  }
}

/** Counts crossings, and more heavily the links that run behind a box and so seem to end there. */
function clutter(points, boxes, edges) {
  const side = (p, q, r) => Math.sign((q.x - p.x) * (r.y - p.y) - (q.y - p.y) * (r.x - p.x));
  const cross = (p, q, r, s) => side(p, q, r) * side(p, q, s) < 0 && side(r, s, p) * side(r, s, q) < 0;
  let score = 0;
  edges.forEach(([a, b], index) => {
    const p = points[a], q = points[b];
    for (const [c, d] of edges.slice(0, index)) score += cross(p, q, points[c], points[d]);
    points.forEach(({ x, y }, other) => {
      if (other === a || other === b) return;
      const w = boxes[other].width / 2, h = boxes[other].height / 2;
      const behind = cross(p, q, { x: x - w, y: y - h }, { x: x + w, y: y + h })
        || cross(p, q, { x: x - w, y: y + h }, { x: x + w, y: y - h });
      score += 4 * behind;
    });
  });
  return score;
}
