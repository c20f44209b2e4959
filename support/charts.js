// Draws what charts.py declares. Times are ms from the chart's origin. Text only ever goes in through textContent.
"use strict";
const PALETTE = ["#0072b2", "#009e73", "#8e5ea2", "#b8860b", "#17a2b8", "#cc79a7", "#556b2f", "#34495e", "#56b4e9", "#a0522d"];
const TIME_STEPS = [1, 2, 5, 10, 20, 50, 100, 200, 500,
  ...[1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400].map(s => s * 1000)];
const DAY = 86400000, ROW = 17, RIGHT = 14, NEAR = 8, PRINT_WIDTH = 960, READ_TOGETHER = 6;
const ruler = Object.assign(document.createElement("canvas").getContext("2d"),
  {font: `11px ${getComputedStyle(document.body).fontFamily}`});

function element(parent, tag, text = "", className = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), {textContent: text, className}));
}

function shape(parent, tag, attributes, text = "") {
  const node = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
  for (const name in attributes) node.setAttribute(name, attributes[name]);
  node.textContent = text;
  return node;
}

function reveal(id) {
  const target = document.getElementById(id);
  for (let node = target; node; node = node.parentElement.closest("details")) node.open = true;
  target?.scrollIntoView();
}

const textWidth = text => ruler.measureText(text).width;
const numberText = value => String(Number(value.toPrecision(12)));

function shortened(text, width) {
  let letters = [...text].slice(0, 200);
  if (textWidth(text) <= width) return text;
  while (letters.length && textWidth(letters.join("") + "…") > width) letters.pop();
  return letters.join("") + "…";
}

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find(factor => factor * power >= least);
}

function multiples(step, low, high) {
  const first = Math.ceil(low / step);
  return Array.from({length: Math.min(Math.floor(high / step) - first + 1, 100)}, (_, n) => (first + n) * step);
}

// The indexes that reach from one time to another, with the point before and the point after.
function indexesOver({times}, from, to) {
  const after = times.findIndex(time => time > to);
  return [Math.max(times.findLastIndex(time => time <= from), 0), after < 0 ? times.length - 1 : after];
}

// Of the points in one column of pixels, only the ends and the extremes are drawn, so every spike stays.
function pathOf(series, [first, last], x, y) {
  const parts = [], {times, values} = series;
  let column = null, low, high, latest, drawing = false;
  const flush = () => { if (low < high) parts.push(`V${low}V${high}V${latest}`); low = high; };
  for (let n = first; n <= last; n++) {
    const across = Math.round(2 * x(times[n])) / 2, down = values[n] === null ? null : y(values[n]).toFixed(1) * 1;
    if (down === null) {
      flush();
      if (drawing && series.shape === "step") parts.push(`H${across}`);
      drawing = false;
    } else if (drawing && across === column) {
      [low, high, latest] = [Math.min(low, down), Math.max(high, down), down];
    } else {
      flush();
      parts.push(!drawing ? `M${across} ${down}h0` : series.shape === "step" ? `H${across}V${down}` : `L${across} ${down}`);
      [column, low, high, latest, drawing] = [across, down, down, down, series.shape !== "dots"];
    }
  }
  flush();
  return parts.join("");
}

// The reading that holds at a time: a step's last, or else the nearest, and none in a gap.
function readingAt({times, values, shape}, time, slack) {
  let n = times.findLastIndex(each => each <= time);
  const isJoined = shape !== "dots" && values[n] != null && (shape === "step" ? n + 1 < times.length : values[n + 1] != null);
  const isNextNearer = n < 0 || times[n + 1] - time < time - times[n];
  if (isJoined) return values[shape === "line" && isNextNearer ? n + 1 : n];
  if (values[n + 1] != null && (isNextNearer || values[n] == null)) n++;
  return Math.abs(times[n] - time) <= slack ? values[n] : null;
}

class PanelView {
  constructor(chart, panel) {
    Object.assign(this, {chart, panel, isNumbers: panel.scale === "numbers"});
    this.series = panel.series.filter(each => !chart.hidden.has(each.name));
    this.top = panel.marks.some(mark => mark.label && mark.value === undefined) ? 16 : 4;
    this.height = this.isNumbers ? panel.height : Math.min(panel.ticks.length * ROW + 8, panel.scale === "rows" ? Infinity : 400);
    const [low, high] = this.range(), rising = panel.scale !== "rows";
    this.y = value => this.top + this.height * (rising ? high - value : value - low) / (high - low);
    const numbered = this.isNumbers && (panel.unit || !panel.ticks.length);
    const step = Math.max(roundStep((high - low) * 26 / this.height), this.isWhole ? 1 : 0);
    this.places = panel.ticks.filter(([value]) => low <= value && value <= high);
    this.scale = numbered ? multiples(step, low, high).map(value => [value, numberText(value)]) : this.places;
    this.placesBeside = numbered ? this.places : [];
  }

  range() {
    const {panel, chart: {view: [from, to]}} = this;
    if (!this.isNumbers) return [-0.7, panel.ticks.length - 0.3];
    let low = panel.fromZero ? 0 : Infinity, high = -low || 0;
    this.isWhole = true;
    const take = value => {
      if (value == null) return;
      [low, high] = [Math.min(low, value), Math.max(high, value)];
      this.isWhole &&= Number.isInteger(value);
    };
    for (const series of this.series) {
      const [first, last] = indexesOver(series, from, to);
      if (series.times.at(-1) >= from && series.times[0] <= to) series.values.slice(first, last + 1).forEach(take);
    }
    for (const mark of panel.marks) if (from <= mark.time && mark.time <= to) take(mark.value);
    if (low > high) return [0, 1];
    const room = Math.max((high - low) * 0.06 || 1, Math.abs(high) * 1e-11);
    return [low - (panel.fromZero && !low ? room / 3 : room), high + room];
  }

  draw(parent) {
    const {chart, panel, top, height} = this, {left, right, width} = chart, box = element(parent, "div", "", "panel");
    this.drawLegend(box);
    const svg = this.svg = shape(box, "svg", {viewBox: `0 0 ${width} ${top + height + 2}`, role: "img", "aria-label": panel.title});
    const across = ticks => ticks.map(([value]) => `M${left} ${this.y(value)}H${right}`).join("");
    const down = chart.ticks.map(([time]) => `M${chart.x(time)} ${top}v${height}`).join("");
    shape(svg, "path", {class: "grid", d: down + across(this.drawTicks(this.scale, left - 6, "end"))});
    shape(svg, "path", {class: "place", d: across(this.drawTicks(this.placesBeside, right + 6, "start"))});
    shape(svg, "rect", {class: "frame", x: left, y: top, width: right - left, height});
    const area = {x: left, y: top, width: right - left, height};
    const inside = shape(svg, "svg", {...area, viewBox: Object.values(area).join(" ")});
    for (const band of panel.bands) this.drawBand(inside, band);
    this.paths = new Map(this.series.map(series => [series, shape(inside, "path", {
      class: `series ${series.shape} ${this.panel.scale} ${series.tone ?? ""} ${series.dashed ? "dashed" : ""}`, color: chart.colour(series),
      d: pathOf(series, indexesOver(series, ...chart.view), chart.x, this.y),
    })]));
    this.drawMarks();
  }

  drawLegend(box) {
    const {chart, panel} = this, legend = element(box, "div", "", "legend");
    legend.style.marginLeft = `${100 * chart.left / chart.width}%`;
    if (panel.title || panel.unit) element(legend, "b", panel.title + (panel.unit ? ` (${panel.unit})` : ""));
    for (const [tone, text] of Object.entries(panel.key)) element(element(legend, "div"), "i", "", `bar ${tone}`).after(text);
    for (const series of new Map(panel.series.filter(each => each.name).map(each => [each.name, each])).values()) {
      const entry = element(legend, "span", "", chart.hidden.has(series.name) ? "off" : "");
      element(entry, "i", "", `${series.tone ?? ""} ${series.dashed ? "dashed" : ""}`).style.color = chart.colour(series);
      entry.append(series.name);
      entry.onclick = () => { chart.hidden.delete(series.name) || chart.hidden.add(series.name); chart.draw(); };
    }
  }

  // Returns those that there was room for.
  drawTicks(ticks, x, anchor) {
    const room = (anchor === "end" ? x : this.chart.width - x) - 2;
    let before = Infinity;
    return ticks.filter(([value, text]) => {
      if (Math.abs(this.y(value) - before) < 12) return false;
      before = this.y(value);
      return shape(this.svg, "text", {class: "tick", x, y: before + 4, "text-anchor": anchor}, shortened(text, room));
    });
  }

  drawBand(inside, {start, end, tone, value}) {
    const {x, view: [from, to]} = this.chart;
    if (end < from || start > to) return;
    const first = x(Math.max(start, from)), across = {x: first, width: Math.max(x(Math.min(end, to)) - first, 1.5)};
    if (value === undefined) shape(inside, "rect", {...across, class: `shade ${tone}`, y: this.top, height: this.height});
    else shape(inside, "rect", {...across, class: `bar ${tone}`, y: this.y(value) - 4, height: 8});
  }

  drawMarks() {
    const {svg, top, chart: {x, view: [from, to]}} = this, drawn = new Set(), labelled = [], taken = [];
    this.marks = this.panel.marks.filter(mark => from <= mark.time && mark.time <= to && !this.chart.hidden.has(mark.series));
    const weight = mark => (mark.tone === "error") * 2 + (mark.tone === "warning");
    for (const mark of this.marks.sort((a, b) => weight(a) - weight(b))) {
      const isRule = mark.value === undefined, across = x(mark.time), down = isRule ? top : this.y(mark.value);
      const place = [Math.round(across), Math.round(down), mark.tone, mark.label, mark.series].join();
      if (drawn.size === drawn.add(place).size) continue;
      const size = weight(mark) ? 6 : 4, outline = weight(mark)
        ? `l${size} ${size}l${-size} ${size}l${-size} ${-size}z` : `a${size} ${size} 0 1 0 .01 0z`;
      const node = shape(svg, "path", isRule ? {class: `rule ${mark.tone}`, d: `M${across} ${top}v${this.height}`}
        : {class: `point ${mark.tone} ${mark.hollow ? "hollow" : ""}`, d: `M${across} ${down - size}${outline}`});
      if (mark.series && !weight(mark)) node.style.color = this.chart.colour({name: mark.series});
      if (!isRule && !this.isNumbers) taken.push({start: across - size, end: across + size, y: down + 4});
      if (mark.label) labelled.push([mark, across, down]);
    }
    for (const each of labelled) this.drawLabel(...each, taken);
  }

  // It moves right, past other labels and the marks of its lane.
  drawLabel(mark, across, down, taken) {
    const isRule = mark.value === undefined, long = textWidth(mark.label) * 1.15 + 4;
    const y = isRule ? this.top - 4 : Math.max(down + (this.isNumbers ? -8 : 4), 10);
    const clash = start => taken.find(other => Math.abs(other.y - y) < 11 && other.start < start + long && start < other.end);
    let start = Math.min(isRule || this.isNumbers ? across - long / 2 : across, this.chart.width - long);
    for (let tries = 0; tries < (isRule || this.isNumbers ? 3 : 8) && clash(start); tries++) start = clash(start).end;
    if (clash(start)) return;
    taken.push({start, end: start + long, y});
    shape(this.svg, "text", {class: `label ${mark.tone}`, x: start + 2, y}, mark.label);
  }

  valueText(value) {
    const {ticks, unit} = this.panel;
    if (unit || !ticks.length) return `${numberText(value)} ${unit}`;
    return ticks.findLast(([place]) => place <= value)?.[1] ?? "";
  }

  // What is under the pointer: the marks, and the lines that say it all.
  read(across, down, time) {
    const {chart} = this, slack = NEAR * (chart.view[1] - chart.view[0]) / (chart.right - chart.left);
    const away = ({value}) => value === undefined ? 0 : Math.abs(this.y(value) - down);
    const distance = mark => Math.hypot(chart.x(mark.time) - across, away(mark));
    const marks = this.marks.filter(mark => distance(mark) <= NEAR).sort((a, b) => distance(a) - distance(b));
    const bands = this.panel.bands.filter(band => band.text && band.start <= time && time <= band.end && away(band) <= NEAR);
    let readings = this.series.map(series => ({series, value: readingAt(series, time, slack)})).filter(each => each.value != null);
    const isCrowded = this.series.length > READ_TOGETHER;
    if (isCrowded) readings = readings.sort((a, b) => away(a) - away(b)).slice(0, 1);
    for (const [series, path] of this.paths) path.classList.toggle("near", isCrowded && series === readings[0]?.series);
    const lines = [...marks.slice(0, 4), ...bands.slice(-3)].map(each => each.text);
    if (marks.length > 4) lines.push(`… +${marks.length - 4}`);
    for (const {series, value} of readings) lines.push(`${series.name || this.panel.title}: ${this.valueText(value)}`);
    return {marks, lines};
  }
}

class Chart {
  static all = new Map();
  static zooms = new Map();

  constructor(figure) {
    Object.assign(this, {figure, source: figure.firstElementChild, hidden: new Set()});
    this.onMark = mark => mark.target && reveal(mark.target);
    figure.onpointermove = event => this.point(event);
    figure.onpointerleave = () => { if (this.tip) this.tip.hidden = this.cursor.hidden = true; };
    figure.onpointerdown = event => {
      if (event.button || !event.target.closest("svg")) return;
      this.pressed = this.across(event);
      event.target.closest("svg").setPointerCapture(event.pointerId);
    };
    figure.onpointerup = event => this.release(event);
    figure.onpointercancel = () => { this.pressed = undefined; };
    figure.ondblclick = () => this.zoom(null);
  }

  // A page may hold hundreds of charts, so each is read only when it is needed.
  get spec() { return this.read ??= JSON.parse(this.source.textContent); }

  x = time => this.left + (time - this.view[0]) * (this.right - this.left) / (this.view[1] - this.view[0]);
  time = across => this.view[0] + (across - this.left) * (this.view[1] - this.view[0]) / (this.right - this.left);

  colour(series) {
    return series.tone ? "" : PALETTE[this.names.indexOf(series.name) % PALETTE.length];
  }

  timeText(time) {
    const {origin, dated} = this.spec, ms = Math.round(origin + time);
    return dated ? new Date(ms).toISOString().slice(0, -1).replace("T", " ") : `${ms / 1000} s`;
  }

  draw(width = this.figure.clientWidth) {
    if (!width) return;
    const {figure, spec} = this, room = Math.max(spec.length * 0.012, spec.length ? 0 : 1000);
    const chosen = Chart.zooms.get(spec.group || this);
    const zoomed = chosen === undefined ? spec.zoom : chosen?.map(time => time - spec.origin);
    Object.assign(this, {width, view: zoomed ?? [-room, spec.length + room]});
    this.names = [...new Set(spec.panels.flatMap(panel => panel.series.filter(each => !each.tone).map(each => each.name)))];
    this.panels = spec.panels.map(panel => new PanelView(this, panel));
    const widest = ticks => ticks.reduce((most, [, text]) => Math.max(most, textWidth(text) + 12), 0);
    const needed = spec.group && spec.panels[0].scale === "rows" ? width * 0.3 : Math.max(widest(this.panels.flatMap(view => view.scale)), 64);
    this.left = Math.min(needed, width * 0.36);
    this.right = width - Math.min(Math.max(widest(this.panels.flatMap(view => view.placesBeside)), RIGHT), width * 0.2);
    this.ticks = this.timeTicks();
    figure.replaceChildren();
    for (const view of this.panels) view.draw(figure);
    this.drawAxis();
    if (zoomed) element(figure, "button", spec.reset, "reset").onclick = () => this.zoom(null);
    [this.cursor, this.tip] = ["cursor", "tip"].map(name => Object.assign(element(figure, "div", "", name), {hidden: true}));
  }

  timeTicks() {
    const {origin, dated} = this.spec, [from, to] = this.view, least = (to - from) * 84 / (this.right - this.left);
    const step = dated ? TIME_STEPS.find(each => each >= least) ?? DAY * roundStep(least / DAY) : Math.max(roundStep(least), 1);
    const part = !dated ? [0] : step >= DAY ? [0, 10] : [11, step >= 60000 ? 16 : step >= 1000 ? 19 : step >= 100 ? 21 : 23];
    return multiples(step, origin + from, origin + to).map(ms => {
      const text = this.timeText(ms - origin);
      return [ms - origin, dated && ms % DAY === 0 ? text.slice(0, 10) : text.slice(...part)];
    });
  }

  drawAxis() {
    const {width, spec: {dated}} = this, axis = shape(this.figure, "svg", {class: "axis", viewBox: `0 0 ${width} ${dated ? 32 : 20}`});
    shape(axis, "path", {d: `M${this.left} .5H${this.right}` + this.ticks.map(([time]) => `M${this.x(time)} 0v4`).join("")});
    for (const [time, text] of this.ticks) {
      shape(axis, "text", {x: Math.min(this.x(time), width - textWidth(text) / 2), y: 16, "text-anchor": "middle"}, text);
    }
    const date = this.timeText(Math.max(this.view[0], 0)).slice(0, 10);
    if (dated) shape(axis, "text", {x: this.right, y: 29, "text-anchor": "end"}, `${date} ${this.spec.zone}`);
  }

  across(event) {
    return Math.min(Math.max(event.clientX - this.figure.getBoundingClientRect().left, this.left), this.right);
  }

  under(event) {
    const view = this.panels?.find(each => each.svg.contains(event.target)), across = this.across(event);
    return view?.read(across, event.clientY - view.svg.getBoundingClientRect().top, this.time(across));
  }

  point(event) {
    if (!this.panels) return;
    const {cursor, tip} = this, across = this.across(event), from = this.pressed ?? across, found = this.under(event);
    cursor.hidden = tip.hidden = !found;
    if (!found) return;
    Object.assign(cursor.style, {left: `${Math.min(from, across)}px`, width: `${Math.abs(across - from)}px`});
    tip.textContent = [this.timeText(found.marks[0]?.time ?? this.time(across)), ...found.lines].join("\n");
    tip.style.left = `${Math.max(Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 24), 0)}px`;
    tip.style.top = `${event.clientY + (event.clientY + tip.offsetHeight + 20 > innerHeight ? -tip.offsetHeight - 10 : 16)}px`;
    this.figure.style.cursor = found.marks[0]?.target ? "pointer" : "";
  }

  release(event) {
    const from = this.pressed, to = this.across(event);
    this.pressed = undefined;
    if (from === undefined) return;
    if (Math.abs(to - from) <= NEAR / 2) return this.under(event)?.marks.slice(0, 1).forEach(this.onMark);
    const start = this.spec.origin + this.time(Math.min(from, to));
    this.zoom([start, Math.max(this.spec.origin + this.time(Math.max(from, to)), start + 10)]);
  }

  zoom(view) {
    const {group} = this.spec;
    Chart.zooms.set(group || this, view);
    for (const chart of Chart.all.values()) if (chart === this || (group && chart.read?.group === group)) chart.draw();
  }
}

{
  const resized = new ResizeObserver(entries => entries.map(entry => Chart.all.get(entry.target))
    .forEach(chart => chart.width !== chart.figure.clientWidth && !matchMedia("print").matches && chart.draw()));
  const nearing = new IntersectionObserver(entries => entries.filter(entry => entry.isIntersecting)
    .forEach(entry => requestAnimationFrame(() => resized.observe(entry.target))), {rootMargin: "1500px"});
  for (const figure of document.querySelectorAll(".chart")) {
    Chart.all.set(figure, new Chart(figure));
    nearing.observe(figure);
  }
  const unfolded = () => [...Chart.all.values()].filter(chart => !chart.figure.closest("details:not([open])"));
  // A program that takes a picture of the page does so at once, and does not wait for the observers.
  for (const chart of unfolded()) {
    if (chart.figure.getBoundingClientRect().top > innerHeight) break;
    chart.draw();
  }
  const drawAll = width => unfolded().forEach(chart => chart.draw(width));
  addEventListener("beforeprint", () => drawAll(PRINT_WIDTH));
  addEventListener("afterprint", () => drawAll());
}
