// The flowgraph's picture. Blocks wind through a grid in stream order, a band for each group.
// Neighbours are joined directly, and other edges run in the gutters between the rows.
"use strict";

const BOX_HEIGHT = 54;
const BAND_HEAD = 24;
const LANE = 15;
const TITLE_WIDTH = 200;

function placeBlocks(blocks, width) {
  const groups = Map.groupBy(blocks, (block) => block.group);
  const largest = Math.max(...[...groups.values()].map((members) => members.length));
  const columns = Math.max(2, Math.min(Math.max(largest, 4), Math.floor(width / (width < 500 ? 108 : 130))));
  const places = new Map();
  const bands = [];
  let [row, column] = [-1, 0];
  for (const [name, members] of groups) {
    bands.push({name, members, first: row + 1});
    members.forEach((block, index) => {
      if (index % columns === 0) {
        row += 1;
        // A row begins under the end of the one before, if it then fits.
        const last = Math.min(columns, members.length - index) - 1;
        column = row % 2 ? Math.max(column, last) : Math.min(column, columns - 1 - last);
      } else {
        column += row % 2 ? -1 : 1;
      }
      places.set(block.name, {row, column, slots: {}});
    });
    bands.at(-1).last = row;
  }
  return {places, bands, columns, rows: row + 1};
}

// Gutter g lies below row g. Each edge that uses one gets a lane of its own in it.
function planRoutes(edges, {places, rows, columns}) {
  const lanes = Array(rows).fill(0);
  const sides = [0, 0];
  const joined = new Set();
  const routes = [];
  for (const edge of edges) {
    const [from, to] = [places.get(edge.from), places.get(edge.to)];
    if (!from || !to) continue;
    const route = {edge, from, to};
    routes.push(route);
    const pair = JSON.stringify([edge.from, edge.to].sort());
    const distance = Math.abs(from.row - to.row) + Math.abs(from.column - to.column);
    route.direct = distance === 1 && !joined.has(pair);
    if (route.direct) {
      joined.add(pair);
      continue;
    }
    const first = to.row < from.row ? from.row - 1 : from.row;
    const last = to.row > from.row ? to.row - 1 : to.row;
    route.gutters = [...new Set([first, last])].map((gutter) => [gutter, lanes[gutter]++]);
    if (first !== last) {
      route.side = Number(from.column + to.column >= columns);
      route.sideLane = sides[route.side]++;
    }
    // An edge meets a box off its middle, on the side that it comes from or goes to.
    route.offsets = [[from, to, first], [to, from, last]].map(([end, other, gutter]) => {
      const sign = (route.side ?? other.column > end.column) ? 1 : -1;
      const corner = [gutter, sign];
      end.slots[corner] = (end.slots[corner] ?? -1) + 1;
      return sign * (34 - 10 * (end.slots[corner] % 3));
    });
  }
  return {routes, lanes, sides};
}

function measure({bands, columns, rows}, {lanes, sides}, width) {
  const [left, right] = sides.map((count) => 10 + 8 * count);
  const gap = width / columns < 135 ? 26 : 36;
  const boxWidth = Math.min(170, (width - left - right - gap * (columns - 1)) / columns);
  const pitch = (width - left - right - boxWidth) / (columns - 1);
  const tops = [];
  let y = 0;
  for (let row = 0; row < rows; row++) {
    tops.push(y += bands.some((band) => band.first === row) ? BAND_HEAD : 0);
    const lastOfBand = bands.some((band) => band.last === row);
    y += BOX_HEIGHT + Math.max(lastOfBand ? 16 : 30, 12 + LANE * (lanes[row] + 0.5));
  }
  return {width, height: y - 4, boxWidth, tops, lanes, x: (column) => left + column * pitch};
}

// The corners of an edge's line, and the place of its handle.
function trace({from, to, direct, gutters, offsets, side, sideLane}, size) {
  const middle = (end) => size.x(end.column) + size.boxWidth / 2;
  const halfway = (a, b) => [(a[0] + b[0]) / 2, (a[1] + b[1]) / 2];
  if (direct) {
    const [dx, dy] = [to.column - from.column, to.row - from.row];
    const [start, end] = [[from, 1], [to, -1]].map(([box, sign]) => [
      middle(box) + (sign * dx * size.boxWidth) / 2,
      size.tops[box.row] + ((1 + sign * dy) * BOX_HEIGHT) / 2,
    ]);
    const [x, y] = halfway(start, end);
    return {corners: [start, end], handle: [x - 3 * dx, y - 3 * dy]};
  }
  const levels = gutters.map(([row, lane]) => size.tops[row] + BOX_HEIGHT + LANE * (lane + 1) + 2);
  const [start, end] = [[from, levels[0]], [to, levels.at(-1)]].map(([box, level], index) => {
    const above = level < size.tops[box.row];
    const x = middle(box) + offsets[index];
    return [[x, size.tops[box.row] + (above ? 0 : BOX_HEIGHT)], [x, level]];
  });
  const margin = side ? size.width - 8 - 8 * sideLane : 8 + 8 * sideLane;
  const around = levels.length > 1 ? levels.map((level) => [margin, level]) : [];
  const corners = [...start, ...around, ...end.reverse()];
  return {corners, handle: halfway(corners[1], corners[2])};
}

// The leftmost place at this height where no edge would run through a band's title.
function roomForTitle(y, width, traces) {
  const crossings = traces.flatMap(({corners}) => corners.slice(1)
    .filter(([, end], index) => (corners[index][1] - y) * (end - y) < 0)
    .map(([x]) => x));
  const isFree = (left) => left + TITLE_WIDTH < width
    && crossings.every((x) => x <= left || x > left + TITLE_WIDTH);
  return [0, ...crossings.sort((a, b) => a - b)].find(isFree) ?? 0;
}

function roundedPath(corners) {
  const towards = (a, b) => {
    const share = Math.min(0.5, 7 / (Math.hypot(b[0] - a[0], b[1] - a[1]) || 1));
    return [a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1])];
  };
  const bends = corners.slice(1, -1).map((corner, index) =>
    `L${towards(corner, corners[index])} Q${corner} ${towards(corner, corners[index + 2])}`);
  return `M${corners[0]} ${bends.join(" ")} L${corners.at(-1)}`;
}

function pressable(node, label, press) {
  filled(node, {role: "button", tabindex: 0, "aria-label": label}, []);
  node.addEventListener("click", press);
  node.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" && event.key !== " ") return;
    event.preventDefault();
    press();
  });
}

class FlowgraphPicture {
  constructor(holder, choose) {
    Object.assign(this, {holder, choose, outline: null, loads: {}, chosen: null, width: 0});
    new ResizeObserver(() => holder.clientWidth !== this.width && this.draw()).observe(holder);
  }

  show(outline) {
    this.outline = outline;
    this.draw();
  }

  draw() {
    if (!this.outline?.blocks.length) return;
    this.width = this.holder.clientWidth;
    const grid = placeBlocks(this.outline.blocks, this.width);
    const plan = planRoutes(this.outline.edges, grid);
    const size = measure(grid, plan, this.width);
    const traces = plan.routes.map((route) => trace(route, size));
    this.bands = grid.bands.map((band) => this.band(band, size, traces));
    this.boxes = this.outline.blocks.map((block) =>
      this.box(block, grid.places.get(block.name), size));
    const head = shape("marker", {
      id: "arrow", viewBox: "0 0 8 8", refX: 8, refY: 4, orient: "auto",
      markerWidth: 7, markerHeight: 7, markerUnits: "userSpaceOnUse",
    }, shape("path", {d: "M0,0 L8,4 L0,8 z"}));
    const lines = shape("svg", {width: size.width, height: size.height}, head,
      ...plan.routes.map((route, index) => this.line(route.edge, traces[index])));
    this.holder.style.height = `${size.height}px`;
    const nodes = (parts) => parts.map((part) => part.node);
    this.holder.replaceChildren(...nodes(this.bands), lines, ...nodes(this.boxes));
    this.showLoads(this.loads);
    this.mark(this.chosen);
  }

  band({name, members, first, last}, size, traces) {
    const where = element("small");
    const node = element("div", {class: "band"}, element("span", {}, name, " ", where));
    const top = size.tops[first] - BAND_HEAD;
    const height = size.tops[last] + BOX_HEIGHT + 10 - top;
    Object.assign(node.style, {top: `${top}px`, height: `${height}px`});
    node.firstChild.style.left = `${roomForTitle(top + BAND_HEAD / 2, size.width, traces)}px`;
    return {node, where, members};
  }

  box(block, {row, column}, size) {
    const [share, bar] = [element("span", {class: "share"}), element("i")];
    const node = element("div", {class: "box"}, element("b", {}, block.name),
      element("small", {}, block.type || "peer"), element("div", {class: "load"}, bar), share);
    Object.assign(node.style, {
      left: `${size.x(column)}px`, top: `${size.tops[row]}px`,
      width: `${size.boxWidth}px`, height: `${BOX_HEIGHT}px`,
    });
    return {node, share, bar, block};
  }

  line(edge, {corners, handle}) {
    const d = roundedPath(corners);
    const knob = shape("circle", {cx: handle[0], cy: handle[1], r: 5.5});
    const node = shape("g", {class: `edge ${edge.feedback ? "feedback" : ""}`},
      shape("title", {}, `${edge.label} (${edge.type})`),
      shape("path", {class: "reach", d}), shape("path", {class: "line", d}), knob);
    node.dataset.port = edge.port;
    node.addEventListener("click", (event) => event.target !== knob && this.choose(edge));
    pressable(knob, edge.label, () => this.choose(edge));
    return node;
  }

  mark(port) {
    this.chosen = port;
    for (const node of this.holder.querySelectorAll("[data-port]")) {
      node.classList.toggle("chosen", node.dataset.port === port);
    }
  }

  // `loads` has the process and the busy share of each block that runs on the watched host.
  showLoads(loads) {
    this.loads = loads;
    const known = new Map(Object.entries(loads));
    const most = Math.max(...[...known.values()].map(([, share]) => share));
    for (const {node, share, bar, block} of this.boxes ?? []) {
      const [process, busy] = known.get(block.name) ?? [];
      node.classList.toggle("elsewhere", process === undefined);
      node.classList.toggle("busiest", busy > 0 && busy === most);
      node.title = `${block.name}: ${block.type}` + (process ? `, in process ${process}` : "");
      setText(share, process === undefined ? "" : `${Math.round(100 * busy)} %`);
      bar.style.width = `${Math.round(100 * (busy ?? 0))}%`;
    }
    for (const {where, members} of this.bands ?? []) {
      const processes = [...new Set(members.flatMap(({name}) => known.get(name)?.[0] ?? []))];
      const text = [known.size ? "runs elsewhere" : "", `in process ${processes[0]}`];
      setText(where, text[processes.length] ?? `in ${processes.length} processes`);
    }
  }
}
