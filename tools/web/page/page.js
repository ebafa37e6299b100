// Takes the server's updates, and hands each part to what shows it.
"use strict";

const ROUND_COLOURS = ["#bfe8d4", "#f6dd75", "#f7b15a", "#ee8454", "#c9558f", "#7c4bb0"];
const DROPPED_COLOUR = "#1e293b";
const DROPPED = 0;

let connection, picture, watched;
let controls = new Map();
let controlSpecs = "";
let ended = false;
let hasSubcarriers = false;  // a rateless link has no rounds, and its channel takes their place
let edgeIsFresh = true;

const send = (message) => connection.send(message);
const percent = (share) => (share === null ? "–" : `${(100 * share).toFixed(1)} %`);
const colourOf = (round) =>
  round === DROPPED ? DROPPED_COLOUR : ROUND_COLOURS[Math.min(round, ROUND_COLOURS.length) - 1];

function showState(state, text, notice = "") {
  byId("state").className = state;
  setText(byId("state"), text);
  setText(byId("notice"), notice);
  byId("notice").hidden = !notice;
}

function showStale(stale) {
  byId("controls").disabled = stale;
  document.body.classList.toggle("stale", stale);
}

function showTrouble(reason, seconds) {
  const age = byId("tiles").children.length ? `These figures are stale: ${seconds} s old. ` : "";
  showState("waiting", "no contact", `${age}Trying to reconnect. ${reason}`);
  showStale(true);
}

function showTiles(tiles) {
  const make = () =>
    element("div", {class: "tile"}, element("span"), element("b"), element("small"));
  setChildren(byId("tiles"), tiles, make, (node, texts) => {
    texts.forEach((text, index) => setText(node.children[index], text));
    node.classList.toggle("wordy", texts[1].length > 14);
  });
}

function showRounds(rows, whole) {
  setText(byId("rounds-span"), whole ? "over the whole run" : "now; the marks are the whole run");
  const make = () => element("div", {class: "round"}, element("span"),
    element("div", {class: "track"}, element("i"), element("u")), element("b"));
  setChildren(byId("rounds"), rows, make, (node, [label, round, lately, overall]) => {
    const [name, track, figure] = node.children;
    setText(name, label);
    setText(figure, percent(lately));
    Object.assign(track.firstChild.style, {width: `${100 * lately}%`, background: colourOf(round)});
    track.lastChild.style.left = `${100 * overall}%`;
  });
}

function showStrip(cells, verdicts) {
  byId("strip-head").hidden = !cells.length;
  setText(byId("strip-title"), verdicts ? "Latest ACKs" : "Latest blocks");
  setChildren(byId("strip"), cells, () => element("i"), (node, [block, round, attempt]) => {
    const outcome = round === DROPPED ? "dropped" : `round ${round}`;
    node.title = `block ${block}: ${outcome}` + (attempt ? ` of attempt ${attempt + 1}` : "");
    node.classList.toggle("again", attempt > 0);
    const text = round === DROPPED ? "×" : String(round);
    if (node.textContent === text) return;
    node.textContent = text;
    node.style.background = colourOf(round);
    node.style.color = round === DROPPED || round > 4 ? "white" : "";
  });
}

function showAir(blocks) {
  const row = ([label, value]) => element("span", {}, `${label} `, element("b", {}, value));
  byId("air").replaceChildren(...blocks.map(([name, rows]) =>
    element("p", {}, element("em", {}, `Measured by ${name}`), ...rows.map(row))));
}

function watch(edge) {
  if (ended) return;
  [watched, edgeIsFresh] = [edge, true];
  picture.mark(edge.port);
  setText(byId("edge-title"), edge.label);
  setText(byId("edge-caption"), edge.type === "notes"
    ? "This edge carries notes only, so there is nothing to plot." : "Waiting for a batch.");
  drawEdge({});
  send({kind: "watch", port: edge.port});
}

function showOutline(outline, running) {
  picture.show(outline);
  setText(byId("graph-hint"), outline.edges.length
    ? "Click an edge to look at it. Dashed edges are feedback. Bars show the time spent busy."
    : "This flowgraph tells of no edges.");
  if (controlSpecs !== JSON.stringify(outline.controls.map((spec) => spec.target))) {
    controlSpecs = JSON.stringify(outline.controls.map((spec) => spec.target));
    controls = makeControls(byId("controls"), outline.controls, send);
  }
  // At first, the samples that become LLRs, or else the last that this host sees.
  const order = outline.blocks.map((block) => block.name);
  const here = (edge) => Object.hasOwn(running, edge.from) || Object.hasOwn(running, edge.to);
  const samples = outline.edges.filter((edge) => edge.type === "samples" && here(edge));
  samples.sort((a, b) => order.indexOf(b.from) - order.indexOf(a.from));
  const demapped = (edge) =>
    outline.edges.some(({from, type}) => from === edge.to && type === "llrs");
  if (!watched && samples.length) watch(samples.find(demapped) ?? samples[0]);
}

function showFigures(update) {
  hasSubcarriers ||= Boolean(update.subcarriers);
  if (update.tiles) {
    showTiles(update.tiles);
    const hasRounds = update.link && !(hasSubcarriers && !update.rounds.length);
    document.body.classList.toggle("no-link", !hasRounds);
    setText(byId("facts"), update.facts ?? "");
    showRounds(update.rounds ?? [], update.whole);
  }
  if (!update.blocks) return;
  picture.showLoads(update.blocks);
  showStrip(update.strip, update.verdicts);
  showAir(update.air);
  drawSubcarriers(update.subcarriers);
  for (const [target, control] of controls) control.show(update.live[target]);
}

function takeUpdate(update) {
  showStale(Boolean(update.trouble));
  if (update.trouble) return showState("waiting", "no answer", update.trouble);
  if (update.outline) showOutline(update.outline, update.blocks);
  showFigures(update);
  drawRates(update.points);
  if (update.edge && update.port === watched?.port) {
    setText(byId("edge-caption"), update.edge.caption);
    drawEdge(update.edge, edgeIsFresh);
    edgeIsFresh = false;
  }
  const seconds = Math.floor(update.seconds);
  const clock = `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}`;
  if (update.absent.length) showState("waiting", "waiting", `Waiting for ${update.absent[0]}.`);
  else if (update.seconds) showState("running", `running ${clock}`);
  else showState("waiting", "starting");
}

function end(text) {
  ended = true;
  connection.close();
  showStale(false);
  showState("ended", "ended", text);
  byId("controls").disabled = true;
  document.body.classList.add("ended");
}

// A hidden tab gets no animation frames, so it asks for nothing and costs the link nothing.
const askForUpdate = () => requestAnimationFrame(() => send({kind: "next"}));

// The server knows nothing of what this page chose on an earlier connection.
function resume() {
  controlSpecs = "";
  if (watched) send({kind: "watch", port: watched.port});
  send({kind: "next"});
}

function take(message) {
  if (message.kind === "update") {
    askForUpdate();
    takeUpdate(message);
  } else if (message.kind === "set") {
    controls.get(message.target)?.answered(message.refusal);
  } else if (message.kind === "end") {
    showFigures(message);
    end(`${message.text} These are the last figures.`);
  }
}

async function start() {
  picture = new FlowgraphPicture(byId("graph"), (edge) => {
    watch(edge);
    byId("edge-card").scrollIntoView({block: "nearest", behavior: "smooth"});
  });
  await embedCharts();
  connection = new Connection(resume, take, showTrouble);
}

start();
