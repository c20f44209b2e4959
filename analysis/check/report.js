"use strict";
const chartText = text => String(text).replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
const chartConfig = {responsive: true, displaylogo: false};
const MAX_LANES = 120;
const COLOURS = {error: "#c62828", warning: "#e69f00", up: "#9fb8cf", line: "#0072b2", end: "#009e73"};
const byId = id => document.getElementById(id);
const clock = ms => ms === null ? null : new Date(DATA.origin + ms).toJSON()?.slice(0, -1);
const frame = () => ({margin: {l: 10, r: 10, t: 24, b: 40}, xaxis: {type: "date"}, hovermode: "closest"});

function reveal(id) {
  for (let node = byId(id); node; node = node.parentElement.closest("details")) node.open = true;
  byId(id)?.scrollIntoView();
}

function bars(lanes, stretches, color) {
  const x = [], y = [];
  lanes.forEach((lane, row) => stretches(lane).forEach(([from, to]) => {
    x.push(clock(from), clock(to), null);
    y.push(row, row, null);
  }));
  return {x, y, mode: "lines", line: {color, width: 7}, hoverinfo: "skip"};
}

function drawTimeline() {
  const wanted = byId("filter").value.trim().toLowerCase();
  const all = DATA.lanes.filter(lane => lane.name.toLowerCase().includes(wanted)), lanes = all.slice(0, MAX_LANES);
  byId("shown").textContent = all.length > lanes.length ? DATA.words.shown.replace("{}", MAX_LANES) : "";
  const marks = lanes.flatMap((lane, row) => lane.marks.map(([time, number]) => ({time, number, row})));
  const points = {
    x: marks.map(mark => clock(mark.time)), y: marks.map(mark => mark.row), customdata: marks.map(mark => mark.number),
    text: marks.map(mark => chartText(DATA.findings[mark.number][1])), mode: "markers", hoverinfo: "text",
    marker: {symbol: "diamond", size: 10, line: {color: "#fff", width: 1},
      color: marks.map(mark => COLOURS[DATA.findings[mark.number][0]])},
  };
  const traces = [
    bars(lanes, lane => [lane.span], COLOURS.up), bars(lanes, lane => lane.down, "#f3cf87"),
    bars(lanes, lane => lane.silent, "#e08a8a"), points,
  ];
  const yaxis = {tickvals: lanes.map((_, row) => row), ticktext: lanes.map(lane => chartText(lane.name) + " "),
    range: [lanes.length - 0.4, -0.6], automargin: true, fixedrange: true, showgrid: false, zeroline: false,
    tickfont: {size: 11}};
  const layout = {...frame(), yaxis, showlegend: false, height: 80 + 16 * lanes.length};
  return Plotly.react("timeline", traces, layout, chartConfig);
}

function drawRun() {
  const train = DATA.trains[byId("train").selectedIndex], x = train.time.map(clock), words = DATA.words;
  const line = (y, name, color, more) => ({x, y, name, mode: "lines", line: {color, width: 2}, ...more});
  const every = Math.ceil(train.sections.length / 16), ticks = [...train.sections.keys()].filter(n => n % every === 0);
  const traces = [
    line(train.front, words.front, COLOURS.line, {hoverinfo: "x+name"}),
    line(train.end, words.end, COLOURS.end, {hoverinfo: "x+name", line: {color: COLOURS.end, shape: "hv", dash: "dash"}}),
    line(train.speed, words.speed, "#5d6877", {yaxis: "y2"}),
    {x: train.brakes.map(([time]) => clock(time)), y: train.brakes.map(([, speed]) => speed), yaxis: "y2",
      name: words.brake, mode: "markers", marker: {symbol: "x", size: 12, color: COLOURS.error}},
  ];
  Plotly.react("run", traces, {
    ...frame(), height: 460, legend: {orientation: "h", y: 1.08}, xaxis: {type: "date", anchor: "y2"},
    yaxis: {domain: [0.42, 1], automargin: true, zeroline: false, tickvals: ticks,
      ticktext: ticks.map(n => chartText(train.sections[n]) + " ")},
    yaxis2: {domain: [0, 0.36], title: {text: "km/h"}, automargin: true, rangemode: "tozero"},
  }, chartConfig);
}

for (const link of document.querySelectorAll(".to-finding")) link.onclick = () => reveal(link.hash.slice(1));
if (DATA.lanes.length) {
  byId("filter").oninput = drawTimeline;
  drawTimeline().then(chart => chart.on("plotly_click", click => reveal(`finding-${click.points[0].customdata}`)));
}
if (DATA.trains.length) {
  for (const train of DATA.trains) byId("train").add(new Option(train.name));
  byId("train").onchange = drawRun;
  drawRun();
}
