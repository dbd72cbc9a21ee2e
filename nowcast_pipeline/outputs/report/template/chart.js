"use strict";
// Draws one place's row of an embedded chart as SVG. Text only ever enters as text nodes.

const SVG = "http://www.w3.org/2000/svg";
const DASHES = { solid: "none", dash: "5 4", dot: "1.5 3.5", dashdot: "7 3 1.5 3" };
const TICK_PX = 72; // the least room for a label on the x axis
const HEADROOM = 1.3; // how far over all else a forecast's band may stretch the y axis

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}
const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) => fill(document.createElementNS(SVG, tag), attributes, children);

function say(value, unit) {
  if (unit === "share") return `${Math.round(100 * value)}%`;
  if (unit === "ratio") return `${say(100 * value, "rate")}%`;
  const isSmall = unit === "rate" && Math.abs(value) < 100;
  return value.toLocaleString("en", isSmall ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: value < 100 ? 1 : 0 });
}

// The layers that have anything for this place, each with points {at, low, high}.
function unpack(chart, place) {
  return chart.layers
    .map((layer) => {
      const [lows, highs = lows] = layer.edges.map((rows) => rows[place].split(","));
      const point = (text, at, i) => ({ at, low: text / layer.scale, high: highs[i] / layer.scale });
      const points = layer.mark === "level"
        ? chart.x.map((_, at) => point(lows[0] || NaN, at, 0)).filter((p) => p.low > 0)
        : lows.flatMap((low, i) => (low === "" ? [] : point(low, layer.start + i, i)));
      return { ...layer, points };
    })
    .filter((layer) => layer.points.length);
}

// A forecast's bands and the thresholds may run off the top, so that they never flatten the data.
function yTicks(chart, layers) {
  const highest = (wanted) => Math.max(0, ...layers.flatMap((l) => l.points.filter((p) => wanted(l, p)).map((p) => p.high)));
  const isFirm = (layer, point) => layer.mark !== "level" && (layer.mark !== "band" || point.at < chart.forecastFrom);
  const most = Math.max(Math.min(highest(() => true), HEADROOM * highest(isFirm)), chart.yUnit === "count" ? 1 : 0) || 1;
  const least = Math.min(0, ...layers.flatMap((layer) => layer.points.map((point) => point.low)));
  if (chart.yUnit === "share" && most <= 1.05) return [0, 0.25, 0.5, 0.75, 1];
  const rough = (most - least) / 6;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.floor(least / step);
  return Array.from({ length: Math.ceil(most / step) - first + 1 }, (_, i) => (first + i) * step);
}

// Indices into chart.x, from the newest back, as close together as their labels allow.
function xTicks(chart, X) {
  const room = Math.min(TICK_PX, 20 + 8 * Math.max(...chart.ticks.map((label) => label.length)));
  const slot = X(1) - X(0);
  const isEven = chart.x.every((x, i) => !i || x - chart.x[i - 1] === chart.x[1] - chart.x[0]);
  const unit = Math.ceil(chart.stride / (chart.x[1] - chart.x[0])); // days are marked by whole weeks
  const stride = !isEven || !(0 < slot && slot < room) ? 1 : unit * Math.ceil(room / slot / unit);
  const ticks = [];
  for (let at = chart.x.length - 1; at >= 0; at -= stride) {
    if (chart.ticks[at] && (!ticks.length || X(ticks.at(-1)) - X(at) >= room - 1)) ticks.push(at);
  }
  return ticks;
}

function marks(layer, X, Y, slot) {
  const { points, colour, mark } = layer;
  const trace = (edge, list) => list.map((p) => `${X(p.at).toFixed(1)} ${Y(p[edge]).toFixed(1)}`).join("L");
  const bar = (p, width, low) => `M${X(p.at) - width / 2} ${Y(low)}h${width}V${Y(p.high)}h${-width}z`;
  if (mark === "bars") return [svg("path", { fill: colour, d: points.map((p) => bar(p, 0.72 * slot, 0)).join("") })];
  if (mark === "band") {
    const around = `M${trace("high", points)}L${trace("low", [...points].reverse())}z`;
    return [svg("path", { fill: colour, d: points.length > 1 ? around : bar(points[0], 12, points[0].low) })];
  }
  const size = points.length === 1 ? 4 : mark === "dots" ? 3 : 2.2;
  const dots = points.map((p) => marker(layer, X(p.at), Y(p.high), size));
  if (mark === "dots" || points.length === 1) return dots;
  const line = svg("path", { d: `M${trace("high", points)}`, "stroke-linejoin": "round", ...stroke(layer) });
  return mark === "dotted line" ? [line, ...dots] : [line];
}

// Each kind of dash has its own shape, so that a lone point needs no colour to be told apart.
function marker({ colour, dash }, x, y, r) {
  const d = {
    dash: `M${x - r} ${y - r}h${2 * r}v${2 * r}h${-2 * r}z`,
    dot: `M${x} ${y - 1.4 * r}l${1.3 * r} ${2.4 * r}h${-2.6 * r}z`,
    dashdot: `M${x} ${y - 1.4 * r}L${x + 1.4 * r} ${y}L${x} ${y + 1.4 * r}L${x - 1.4 * r} ${y}z`,
  }[dash];
  return d ? svg("path", { d, fill: colour }) : svg("circle", { cx: x, cy: y, r, fill: colour });
}

function stroke({ colour, dash, mark }) {
  const width = mark === "level" ? 1 : dash === "solid" ? 2.2 : 1.6;
  return { fill: "none", stroke: colour, "stroke-width": width, "stroke-dasharray": DASHES[dash] };
}

function legend(layers) {
  const swatch = (layer) => {
    const [line, dot] = [svg("path", { d: "M0 5h22", ...stroke(layer) }), marker(layer, 11, 5, 3)];
    const block = svg("rect", { width: 22, height: 10, rx: 2, fill: layer.colour });
    return { line: [line], dots: [dot], "dotted line": [line, dot] }[layer.mark] ?? [block];
  };
  const item = (layer) => html("li", {}, svg("svg", { "aria-hidden": true }, ...swatch(layer)), layer.name);
  return html("ul", { class: "key" }, ...layers.filter((layer) => layer.mark !== "level").reverse().map(item));
}

// A cursor that follows the pointer or the arrow keys, and reads out the values under it.
function readout(plot, chart, layers, X, frame) {
  const cursor = svg("path", { stroke: "#1c2733", "stroke-opacity": 0.45 });
  const tip = html("div", { class: "tip", role: "status" });
  let at = chart.x.length - 1;
  const show = (index) => {
    at = Math.max(0, Math.min(index, chart.x.length - 1));
    const lines = [...layers].reverse().flatMap((layer) => {
      const point = layer.points.find((p) => p.at === at);
      if (!point || layer.mark === "level") return [];
      const name = at >= chart.forecastFrom && layer.name === "Nowcast" ? "Forecast" : layer.name;
      const ends = layer.mark === "band" ? [point.low, point.high] : [point.high];
      return html("div", {}, `${name} `, html("b", {}, ends.map((v) => say(v, chart.yUnit)).join(" to ")));
    });
    tip.replaceChildren(html("b", {}, chart.labels[at]), ...lines);
    const onLeft = X(at) < frame.width / 2;
    tip.style.left = onLeft ? `${X(at) + 12}px` : "";
    tip.style.right = onLeft ? "" : `${frame.width - X(at) + 12}px`;
    cursor.setAttribute("d", `M${X(at)} ${frame.top}V${frame.bottom}`);
  };
  const hide = () => {
    tip.replaceChildren();
    cursor.removeAttribute("d");
  };
  plot.onpointermove = plot.onpointerdown = (event) => {
    const gaps = chart.x.map((_, i) => Math.abs(X(i) - event.clientX + plot.getBoundingClientRect().left));
    show(gaps.indexOf(Math.min(...gaps)));
  };
  plot.onpointerleave = (event) => event.pointerType === "touch" || hide();
  plot.onpointercancel = hide;
  plot.addEventListener("focusin", () => show(at));
  plot.addEventListener("focusout", hide);
  plot.onkeydown = (event) => {
    const to = { ArrowLeft: at - 1, ArrowRight: at + 1, Home: 0, End: Infinity }[event.key];
    if (event.key === "Escape") hide();
    if (to === undefined) return;
    event.preventDefault();
    show(to);
  };
  plot.append(cursor);
  return tip;
}

function drawChart(box, chart, layers, width, height) {
  if (!layers.length) return box.replaceChildren();
  const ticks = yTicks(chart, layers);
  const labels = ticks.map((tick) => say(tick, chart.yUnit));
  const left = 12 + 7 * Math.max(...labels.map((label) => label.length));
  const frame = { width, top: 14, bottom: height - 24, right: width - 16 };
  const spacing = chart.x.length > 1 ? Math.min(...chart.x.slice(1).map((x, i) => x - chart.x[i])) : 1;
  const [x0, x1] = [chart.x[0] - spacing / 2, chart.x.at(-1) + spacing / 2];
  const slot = (spacing / (x1 - x0)) * (frame.right - left);
  const X = (at) => left + ((chart.x[at] - x0) / (x1 - x0)) * (frame.right - left);
  const Y = (y) => frame.bottom - ((y - ticks[0]) / (ticks.at(-1) - ticks[0])) * (frame.bottom - frame.top);

  const label = `${chart.title}. The left and right arrow keys read out its values.`;
  const plot = svg("svg", { viewBox: `0 0 ${width} ${height}`, height, tabindex: 0, role: "img", "aria-label": label });
  if (chart.shaded && chart.forecastFrom < chart.x.length) {
    const from = X(chart.forecastFrom) - slot / 2;
    plot.append(
      svg("path", { d: `M${from} 0H${frame.right}V${frame.bottom}H${from}z`, fill: "#f1f3f6" }),
      svg("text", { x: frame.right - 3, y: 10, "text-anchor": "end" }, "Forecast"),
    );
  }
  if (!chart.shaded && chart.forecastFrom < chart.x.length) {
    const now = X(chart.forecastFrom - 1);
    plot.append(
      svg("path", { d: `M${now} 0V${frame.bottom}`, stroke: "#aab3bd" }),
      svg("text", { x: now + 4, y: 10 }, "Forecast →"),
    );
  }
  ticks.forEach((tick, i) =>
    plot.append(
      svg("path", { d: `M${left} ${Y(tick)}H${frame.right}`, stroke: tick ? "#e7eaee" : "#aab3bd" }),
      svg("text", { x: left - 7, y: Y(tick) + 4, "text-anchor": "end" }, labels[i]),
    ),
  );
  for (const at of xTicks(chart, X)) {
    plot.append(
      svg("path", { d: `M${X(at)} ${frame.bottom}v4`, stroke: "#aab3bd" }),
      svg("text", { x: Math.min(X(at), width - 3.4 * chart.ticks[at].length), y: height - 6, "text-anchor": "middle" }, chart.ticks[at]),
    );
  }
  const top = frame.top - 3; // an inner svg cuts off what rises above it
  const inside = svg("svg", { y: top, width, height: height - top, viewBox: `0 ${top} ${width} ${height - top}` });
  plot.append(inside);
  for (const layer of layers) inside.append(...marks(layer, X, Y, slot));
  let below = Infinity;
  for (const { name, points } of layers.filter((layer) => layer.mark === "level")) {
    const y = Y(points[0].high) - 3;
    if (y < 10 || below - y < 11) continue;
    plot.append(svg("text", { class: "level", x: left + 4, y }, name));
    below = y;
  }
  const key = legend(layers);
  const isCut = layers.some((layer) => layer.mark === "band" && layer.points.some((p) => Y(p.high) < top));
  if (isCut) key.append(html("li", { class: "cut" }, "The forecast's range goes above the top of the chart"));
  box.replaceChildren(plot, readout(plot, chart, layers, X, frame), key);
}
