// Draws the topology. A vertex is a node, or a group of nodes such as the ports of one device.
// Names reach the page only through textContent, so they stay text.

/** Layout is quadratic in vertices, and a denser picture would not be readable anyway. */
const MOST_VERTICES = 400;
/** Past this many the labels are too small to read, so a selection zooms in. */
const READABLE_VERTICES = 80;
const LONGEST_LABEL = 28;

function shape(parent, tag, attributes = {}, text = "") {
  const element = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

class TopologyMap {
  /** `vertexOf` names each node's vertex. `onFailure` gets the rank of a clicked link. */
  constructor(svg, report, vertexOf, onFailure) {
    Object.assign(this, { svg, vertexOf });
    svg.replaceChildren();
    for (const tone of ["loop", "policy", "filter"]) {
      const size = { viewBox: "0 0 10 10", refX: 7, refY: 5, markerWidth: 4.5, markerHeight: 4.5 };
      const marker = shape(svg, "marker", { id: `arrow-${tone}`, class: tone, orient: "auto", ...size });
      shape(marker, "path", { d: "M0 0L10 5L0 10z" });
    }
    const [edgeLayer, hopLayer, vertexLayer] = [0, 1, 2].map(() => shape(svg, "g"));
    this.hopLayer = hopLayer;
    this.vertices = new Map(this.chooseVertices(report).map(
      ([name, nodes], index) => [name, { index, ...drawVertex(vertexLayer, name, nodes) }],
    ));
    const edges = this.mergeLinks(report);
    this.place(edges);
    for (const edge of edges) drawEdge(edgeLayer, edge, onFailure);
  }

  /** Every vertex with its nodes; past the limit, those in findings and then the best connected. */
  chooseVertices(report) {
    const members = new Map(), weight = new Map();
    const weigh = (node, by) => weight.set(this.vertexOf(node), (weight.get(this.vertexOf(node)) ?? 0) + by);
    for (const node of report.nodes) {
      if (!members.has(this.vertexOf(node))) members.set(this.vertexOf(node), []);
      members.get(this.vertexOf(node)).push(node);
      weigh(node, 0);
    }
    for (const link of report.links) for (const node of link) weigh(node, 1);
    for (const finding of [...report.loops, ...report.violations]) {
      for (const node of finding.nodes) weigh(node, report.links.length);
    }
    this.leftOut = Math.max(0, members.size - MOST_VERTICES);
    return [...members].sort(([a], [b]) => weight.get(b) - weight.get(a)).slice(0, MOST_VERTICES);
  }

  vertex(node) {
    return this.vertices.get(this.vertexOf(node));
  }

  /** One edge for each pair of vertices, carrying the worst failure among its links. */
  mergeLinks(report) {
    const edges = new Map();
    const edgeOf = ([from, to]) => {
      const a = this.vertex(from), b = this.vertex(to);
      if (!a || !b || a === b) return {};
      const key = pairKey(a, b);
      if (!edges.has(key)) edges.set(key, { a, b });
      return edges.get(key);
    };
    report.links.forEach(edgeOf);
    report.failures.forEach((failure, rank) => {
      for (const link of failure.hops) edgeOf(link).worst ??= { failure, rank };
    });
    return [...edges.values()];
  }

  place(edges) {
    const vertices = [...this.vertices.values()];
    layOut(vertices, edges.map(({ a, b }) => [a.index, b.index]), 1.7).forEach((point, index) => {
      Object.assign(vertices[index], point);
      vertices[index].element.setAttribute("transform", `translate(${point.x} ${point.y})`);
    });
    this.resetView();
  }

  resetView() {
    this.frame([...this.vertices.values()]);
  }

  /** Fits the view to `vertices`, but never so close that the labels grow large. */
  frame(vertices) {
    if (vertices.length === 0) return;
    const reach = (axis, size, least) => {
      const low = Math.min(...vertices.map((v) => v[axis] - v[size] / 2)) - 16;
      const high = Math.max(...vertices.map((v) => v[axis] + v[size] / 2)) + 16;
      const length = Math.max(high - low, least);
      return [(low + high - length) / 2, length];
    };
    const [x, width] = reach("x", "width", 640), [y, height] = reach("y", "height", 360);
    // The extra room on top is for the arc of a hop that stays within one vertex.
    this.svg.setAttribute("viewBox", `${x} ${y - 18} ${width} ${height + 18}`);
  }

  /** Draws findings, each {tone, nodes, hops}. With `focused`, everything else fades. */
  show(findings, focused) {
    this.svg.classList.toggle("focused", focused);
    this.hopLayer.replaceChildren();
    for (const { element } of this.vertices.values()) element.setAttribute("class", "vertex");
    const bundles = new Map();
    for (const { tone, nodes, hops } of findings) {
      for (const node of nodes) this.vertex(node)?.element.setAttribute("class", `vertex marked ${tone}`);
      for (const [from, to] of hops) {
        const a = this.vertex(from), b = this.vertex(to);
        if (!a || !b) continue;
        if (!bundles.has(pairKey(a, b))) bundles.set(pairKey(a, b), new Map());
        bundles.get(pairKey(a, b)).set(tone === "failure" ? tone : `${tone} ${a.index}`, { a, b, tone });
      }
    }
    for (const bundle of bundles.values()) drawHops(this.hopLayer, [...bundle.values()]);
    if (focused && this.vertices.size > READABLE_VERTICES) {
      this.frame([...new Set(findings.flatMap(({ nodes }) => nodes.flatMap((node) => this.vertex(node) ?? [])))]);
    }
  }
}

/** The same for both directions. */
function pairKey(a, b) {
  return `${Math.min(a.index, b.index)} ${Math.max(a.index, b.index)}`;
}

function drawVertex(layer, name, nodes) {
  const element = shape(layer, "g", { class: "vertex" });
  const box = shape(element, "rect", { rx: 6 });
  const letters = [...name];
  const label = letters.length > LONGEST_LABEL ? `${letters.slice(0, LONGEST_LABEL - 1).join("")}…` : name;
  const width = shape(element, "text", {}, label).getComputedTextLength() + 16, height = 24;
  for (const [key, value] of Object.entries({ x: -width / 2, y: -height / 2, width, height })) {
    box.setAttribute(key, value);
  }
  shape(element, "title", {}, nodes.join("\n"));
  return { element, width, height };
}

function drawEdge(layer, { a, b, worst }, onFailure) {
  const cost = worst?.failure.cost ?? 0;
  const line = shape(layer, "line", {
    class: cost > 0 ? "edge costly" : "edge",
    "stroke-width": cost > 0 ? 1.5 + 4 * cost : 1.3,
    x1: a.x, y1: a.y, x2: b.x, y2: b.y,
  });
  if (!worst) return;
  shape(line, "title", {}, worst.failure.title);
  line.addEventListener("click", () => onFailure(worst.rank));
}

/** Hops between the same two vertices fan out, so that none hides another. */
function drawHops(layer, hops) {
  hops.forEach(({ a, b, tone }, place) => {
    const bulge = 36 * (place - (hops.length - 1) / 2) * Math.sign(a.index - b.index);
    const hop = shape(layer, "path", { class: `hop ${tone}`, d: hopPath(a, b, bulge) });
    if (tone !== "failure") hop.setAttribute("marker-end", `url(#arrow-${tone})`);
  });
}

function hopPath(a, b, bulge) {
  if (a === b) {
    const top = a.y - a.height / 2;
    return `M${a.x - 8} ${top}C${a.x - 26} ${top - 34} ${a.x + 26} ${top - 34} ${a.x + 9} ${top - 3}`;
  }
  const dx = b.x - a.x, dy = b.y - a.y;
  const bend = bulge / Math.hypot(dx, dy);
  const via = { x: a.x + dx / 2 + dy * bend, y: a.y + dy / 2 - dx * bend };
  const start = rim(a, via, 0), end = rim(b, via, 4);
  return `M${start.x} ${start.y}Q${via.x} ${via.y} ${end.x} ${end.y}`;
}

/** Where the ray from the centre of `box` to `toward` leaves the box and its margin. */
function rim(box, toward, margin) {
  const dx = toward.x - box.x, dy = toward.y - box.y;
  const part = Math.min((box.width / 2 + margin) / Math.abs(dx), (box.height / 2 + margin) / Math.abs(dy), 1);
  return { x: box.x + dx * part, y: box.y + dy * part };
}

/** The wheel zooms about the pointer, and dragging pans. */
function enablePanAndZoom(svg) {
  const view = svg.viewBox;
  svg.addEventListener("wheel", (event) => {
    event.preventDefault();
    const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
    const factor = event.deltaY > 0 ? 1.15 : 1 / 1.15;
    view.baseVal.x = at.x + (view.baseVal.x - at.x) * factor;
    view.baseVal.y = at.y + (view.baseVal.y - at.y) * factor;
    view.baseVal.width *= factor;
    view.baseVal.height *= factor;
  }, { passive: false });
  svg.addEventListener("pointermove", (event) => {
    if (event.buttons !== 1) return;
    view.baseVal.x -= event.movementX / svg.getScreenCTM().a;
    view.baseVal.y -= event.movementY / svg.getScreenCTM().a;
  });
}
