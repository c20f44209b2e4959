"use strict";
const PAGE = 200;
const byId = id => document.getElementById(id);
const chart = Chart.all.get(document.querySelector(".chart"));
const titles = [...new Set(DATA.map(event => event.title))];
let shown = [], listed = 0;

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

function drawChart() {
  const names = [...new Set(shown.map(event => event.lane))].sort((a, b) => a.localeCompare(b, undefined, {numeric: true}));
  const rows = new Map(names.map((name, row) => [name, row])), kinds = new Set(shown.map(event => event.title));
  Object.assign(chart.spec.panels[0], {
    ticks: names.map((name, row) => [row, name]),
    series: [...kinds].map(name => ({name, times: [], values: [], shape: "dots"})),
    marks: shown.map(event => ({
      time: event.time, value: rows.get(event.lane), text: event.message, tone: event.severity, hollow: !event.complete,
      series: event.title, target: "events", event,
    })),
  });
  chart.draw();
}

function draw() {
  const words = byId("search").value.toLowerCase().trim(), title = byId("name").value;
  shown = DATA.filter(event => (!title || event.title === title)
    && (!byId("attention").checked || event.severity !== "info" || !event.complete)
    && event.searched.includes(words));
  drawChart();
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
chart.onMark = mark => openEvent(mark.event);
