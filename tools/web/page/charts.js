// Filling the plots that plots.py makes.
"use strict";

const SECONDS_SHOWN = 60;
const FEWEST_SECONDS_SHOWN = 10;
const charts = {};
let shownPoints = [];
let shownSubcarriers = "";

async function embedCharts() {
  Bokeh.set_log_level("warn");
  for (const [name, item] of Object.entries(PLOT_ITEMS)) {
    await Bokeh.embed.embed_item(item, name);
    const made = Bokeh.documents.at(-1);
    charts[name] = {plot: made.get_model_by_name("plot"), source: made.get_model_by_name("source")};
  }
}

// An axis that followed every update would never stand still, so it moves only when it must.
function cover(range, low, high, fresh = false) {
  const fits = range.start <= low && high <= range.end;
  if (!fresh && fits && high - low > 0.55 * (range.end - range.start)) return;
  const margin = (low === 0 ? 0.1 : 0.06) * (high - low) || 1;
  range.setv({start: low === 0 ? 0 : low - margin, end: high + margin});
}

function drawRates(points) {
  if (!points.length) return;
  const now = points.at(-1)[0];
  // After a reconnection the server sends its whole history again.
  shownPoints = shownPoints.filter((point) => point[0] < points[0][0]);
  shownPoints = shownPoints.concat(points).filter((point) => point[0] >= now - SECONDS_SHOWN);
  const [x, throughput, capacity, predicted] = [0, 1, 2, 3].map((column) =>
    shownPoints.map((point) => point[column] ?? NaN));
  const {plot, source} = charts.rates;
  source.data = {x, throughput, capacity, predicted};
  plot.x_range.setv({start: x[0], end: Math.max(now, x[0] + FEWEST_SECONDS_SHOWN)});
  const rates = [...throughput, ...capacity].filter(Number.isFinite);
  cover(plot.y_range, 0, Math.max(0.01, ...rates));
}

function drawSubcarriers(measured) {
  byId("channel-card").hidden = !measured;
  if (!measured || shownSubcarriers === JSON.stringify(measured)) return;
  shownSubcarriers = JSON.stringify(measured);
  const {x, unit, block} = measured;
  setText(byId("channel-caption"), `in the last burst that ${block} heard`);
  for (const name of ["response", "snr"]) {
    const {plot, source} = charts[name];
    const y = measured[name].map((value) => value ?? NaN);
    const known = y.filter(Number.isFinite);
    source.data = {x, y};
    plot.x_range.setv({start: x[0], end: x.at(-1)});
    const top = Math.max(...known) + 1;
    if (known.length) cover(plot.y_range, Math.min(...known, top - 10) - 0.5, top);
    plot.below[0].axis_label = `subcarrier's frequency, ${unit}`;
  }
}

const EDGE_CHARTS = {
  constellation({plot, source}, {x, y, reach, complex}, fresh) {
    source.data = {x, y};
    cover(plot.x_range, -reach, reach, fresh);
    const top = complex ? plot.x_range.end : 1.05;
    plot.y_range.setv({start: -top, end: top});
    plot.left[0].setv({
      axis_label: complex ? "Q" : "time",
      major_label_text_alpha: complex ? 1 : 0,
    });
  },

  spectrum({plot, source}, {x, y, unit}, fresh) {
    source.data = {x, y};
    plot.x_range.setv({start: x[0], end: x.at(-1)});
    const top = Math.max(...y) + 3;
    cover(plot.y_range, Math.min(...y, top - 20), top, fresh);
    plot.below[0].axis_label = `frequency, ${unit}`;
  },

  histogram({plot, source}, {x, y, width, name, reach}, fresh) {
    const areBits = width === 1 && x.every((value) => value === 0 || value === 1);
    if (areBits) plot.x_range.setv({start: -1, end: 2});
    else cover(plot.x_range, -reach, reach, fresh);
    source.data = {x, y, width: x.map(() => (areBits ? 0.5 : width))};
    cover(plot.y_range, 0, Math.max(...y), fresh);
    plot.below[0].axis_label = name;
  },
};

// `fresh` is for the first view of an edge, whose scale owes nothing to the one before.
function drawEdge(view, fresh) {
  for (const [name, draw] of Object.entries(EDGE_CHARTS)) {
    byId(name).hidden = !view[name];
    if (view[name]) draw(charts[name], view[name], fresh);
  }
}
