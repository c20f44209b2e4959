"use strict";
const PAGE = 200;
const COLOURS = ["#0072b2", "#009e73", "#56b4e9", "#cc79a7", "#7b5ea7", "#8c6d31", "#17a2a2", "#6b8e23"];
const GRAVE = {error: "#c62828", warning: "#e69f00"};
const byId = id => document.getElementById(id);
const dated = DATA.length > 0 && /^\d{4}-/.test(DATA[0].when);
const titles = [...new Set(DATA.map(event => event.title))];
let shown = [], listed = 0;

function element(parent, tag, text, className) {
  return parent.appendChild(Object.assign(document.createElement(tag), {textContent: text, className: className || ""}));
}

function listEvent(event) {
  const row = element(byId("events"), "details", "");
  const summary = element(row, "summary", "");
  element(summary, "time", event.when, "faint");
  element(summary, "b", event.title, event.severity);
  element(summary, "span", event.message);
  const changes = element(row, "div", "");
  for (const [line, record] of event.changes) {
    element(changes, "code", line);
    if (record) element(changes, "code", record, "faint");
  }
  return row;
}

function listMore() {
  const rows = shown.slice(listed, listed += PAGE).map(listEvent);
  byId("more").hidden = listed >= shown.length;
  return rows;
}

function openEvent(event) {
  const place = shown.indexOf(event);
  byId("events").replaceChildren();
  const first = listed = place < PAGE ? 0 : place - 10;
  const row = listMore()[place - first];
  row.open = true;
  row.scrollIntoView({block: "center"});
}

function trace(title, index) {
  const events = shown.filter(event => event.title === title);
  return {
    type: "scatter", mode: "markers", name: chartText(title), hoverinfo: "text", meta: index,
    x: events.map(event => dated ? event.when : event.time),
    y: events.map(event => chartText(event.lane)),
    text: events.map(event => `${event.when}<br>${event.message.match(/.{1,90}(\s|$)|.{1,90}/gs).map(chartText).join("<br>")}`),
    customdata: events.map(event => event.index),
    marker: {
      color: events.map(event => GRAVE[event.severity] || COLOURS[index % COLOURS.length]),
      size: events.map(event => event.severity === "error" ? 15 : 10),
      symbol: events.map(event => (event.severity === "info" ? "circle" : "diamond") + (event.complete ? "" : "-open")),
    },
  };
}

function draw() {
  const words = byId("search").value.toLowerCase().trim(), title = byId("name").value;
  shown = DATA.filter(event => (!title || event.title === title)
    && (!byId("attention").checked || event.severity !== "info" || !event.complete)
    && event.searched.includes(words));
  const lanes = [...new Set(shown.map(event => chartText(event.lane)))]
    .sort((a, b) => b.localeCompare(a, undefined, {numeric: true}));
  const layout = {
    height: Math.min(900, 190 + 30 * lanes.length), margin: {t: 30, r: 10, b: 50}, hovermode: "closest", showlegend: true,
    xaxis: dated ? {type: "date"} : {ticksuffix: " s", zeroline: false},
    yaxis: {type: "category", categoryarray: lanes, automargin: true, range: [-0.7, lanes.length - 0.3]},
    legend: {orientation: "h", y: 1, yanchor: "bottom"},
  };
  Plotly.react(byId("chart"), titles.map(trace).filter(one => one.x.length), layout, chartConfig);
  byId("events").replaceChildren();
  listed = 0;
  listMore();
}

DATA.forEach((event, index) => {
  event.index = index;
  event.searched = [event.title, event.lane, event.message, ...event.changes.flat()].join(" ").toLowerCase();
});
for (const title of titles) element(byId("name"), "option", title).value = title;
for (const id of ["name", "search", "attention"]) byId(id).addEventListener("input", draw);
byId("more").addEventListener("click", listMore);
draw();
byId("chart").on("plotly_click", click => openEvent(DATA[click.points[0].customdata]));
