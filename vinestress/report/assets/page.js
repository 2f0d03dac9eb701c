// The selectors, and drawing each view for what they have chosen. Users' text goes in only as textContent.

const NAMES = { date: "Date", severity: "Severity", model: "Model", scenario: "Scenario", stressed: "In distress" };
const MOST_LISTED_DATES = 60;
// plotly.js would offer to upload a chart to its makers' cloud.
const CONFIG = {
  showSendToCloud: false,
  displaylogo: false,
  modeBarButtons: [["toImage", "resetScale2d"]],
  toImageButtonOptions: { scale: 2 },
};

const [source, { axes, choice, packs }] = await Promise.all([inflate(bytesOf("packed-plotly")).text(), unpack()]);
document.head.append(element("script", { textContent: source }));
const views = packs.flatMap((pack) => pack.views.map((view) => ({ ...view, pack })));
const inputs = [];

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// The last of ascending `items` that isn't after `wanted`, or else the first.
function lastUpTo(items, wanted) {
  return Math.max(items.findLastIndex((item) => item <= wanted), 0);
}

function choose(axis, position) {
  choice[axis] = position;
  for (const show of inputs) show();
  drawAll();
}

function listSelector(axis) {
  const select = element("select", { id: `choose-${axis}` });
  for (const label of axes[axis]) select.append(element("option", { textContent: label }));
  select.onchange = () => choose(axis, select.selectedIndex);
  inputs.push(() => (select.selectedIndex = choice[axis]));
  return [select];
}

function dateSelector() {
  const dates = axes.date;
  const field = element("input", { id: "choose-date", type: "date", min: dates[0], max: dates.at(-1), required: true });
  const slider = element("input", { type: "range", min: 0, max: dates.length - 1, ariaLabel: "Date" });
  const stepper = (textContent, ariaLabel, step) => {
    const button = element("button", { textContent, ariaLabel, onclick: () => choose("date", choice.date + step) });
    inputs.push(() => (button.disabled = !(choice.date + step in dates)));
    return button;
  };
  // A half-typed date is left alone until the reader moves on.
  field.onchange = () => field.validity.valid && choose("date", lastUpTo(dates, field.value));
  field.onblur = () => (field.value = dates[choice.date]);
  slider.oninput = () => (field.value = dates[slider.valueAsNumber]);
  slider.onchange = () => choose("date", slider.valueAsNumber);
  inputs.push(() => {
    slider.value = choice.date;
    if (document.activeElement !== field) field.value = dates[choice.date];
  });
  return [field, stepper("‹", "Previous date", -1), stepper("›", "Next date", 1), slider];
}

function addSelector(axis) {
  const users = views.filter((view) => view.shows.includes(axis));
  if (!users.length) return;
  const parts = axis === "date" && axes.date.length > MOST_LISTED_DATES ? dateSelector() : listSelector(axis);
  const label = element("label", { htmlFor: `choose-${axis}`, textContent: NAMES[axis] });
  const selector = element("div", { className: "selector" }, label, ...parts);
  if (axis === "stressed") document.querySelector(`#${users[0].key} .caption`).before(selector);
  else document.getElementById("selectors").append(selector);
}

function drawTable(table, view, shown) {
  const columns = view.table.map(({ heading, cells, signed }) => {
    const { labels, decimals } = view.pack.arrays[cells.pick];
    const number = (value) => (signed && value > 0 ? "+" : "") + value.toFixed(decimals).replace("-", "−");
    const texts = resolve(cells, view.pack.arrays, shown).map((v) => (v === null ? "–" : labels ? v : number(v)));
    return { heading, texts, className: labels ? "" : "number" };
  });
  const head = columns.map(({ heading, className }) => element("th", { scope: "col", className }, heading));
  const body = element("tbody");
  for (const row of columns[0].texts.keys()) {
    body.append(element("tr", {}, ...columns.map(({ texts, className }) => element("td", { className }, texts[row]))));
  }
  table.replaceChildren(element("thead", {}, element("tr", {}, ...head)), body);
}

async function drawChart(chart, view, shown, width) {
  const { data, layout } = fill(view.figure, view.pack.arrays, shown);
  if (view.aspect) layout.height = Math.min(layout.height, Math.round(view.aspect * width));
  const fresh = !chart.data;
  chart.style.minWidth = `${view.least_width}px`;
  // A zoom into the dates outlasts a change of selector.
  const dated = layout.xaxis?.type === "date";
  await Plotly.react(chart, data, { ...layout, autosize: true, width: chart.clientWidth, uirevision: dated }, CONFIG);
  if (fresh && dated) chart.on("plotly_click", ({ points }) => choose("date", lastUpTo(axes.date, points[0].x)));
}

function thinning(view, date) {
  const { kept } = view.pack;
  if (!kept || kept.length === axes.date.length) return "";
  const [some, all] = [kept, axes.date].map((dates) => dates.length.toLocaleString("en"));
  const moved = view.shows.includes("date") && date !== choice.date;
  return `To keep the file small, this view holds ${some} of the ${all} dates.`
    + (moved ? ` It shows ${axes.date[date]}, the last of those before the chosen ${axes.date[choice.date]}.` : "");
}

// The caption is written with the numbers and from the same choice, so it names their own date.
async function draw(view) {
  const article = document.getElementById(view.key);
  const part = (selector) => article.querySelector(selector);
  const { kept, arrays } = view.pack;
  const shown = { ...choice, date: kept ? lastUpTo(kept, choice.date) : choice.date };
  const labelled = { ...shown, date: kept ? kept[shown.date] : shown.date };
  const width = article.clientWidth;
  const names = view.shows.map((axis) => (axis === "severity" ? "severity " : "") + axes[axis][labelled[axis]]);
  const empty = view.needs !== null && [resolve(view.needs, arrays, shown)].flat(2).every((value) => value === null);
  const gap = empty ? "There is no result for this choice: it is pending, has failed, or is inactive." : "";
  part(".caption").textContent = [view.fixed, ...names].filter(Boolean).join(" · ");
  part(".caution").textContent = `${thinning(view, labelled.date)} ${gap}`.trim();
  part(".caution").hidden = !part(".caution").textContent;
  part(".content").hidden = empty;
  const state = JSON.stringify([width, names, view.figure.layout.xaxis?.type === "date" && shown.date]);
  if (empty || state === view.drawn) return;
  view.drawn = state;
  if (view.table.length) drawTable(part("table"), view, shown);
  await drawChart(part(".chart"), view, shown, width);
}

let round = 0;

// Those on the screen first, and with pauses in which a newer choice can take over.
async function drawAll() {
  const mine = ++round;
  document.body.ariaBusy = "true";
  const distance = (view) => Math.abs(document.getElementById(view.key).getBoundingClientRect().top);
  for (const view of views.toSorted((a, b) => distance(a) - distance(b))) {
    await draw(view);
    await new Promise((resume) => setTimeout(resume));
    if (mine !== round) return;
  }
  document.body.ariaBusy = "false";
}

for (const axis of Object.keys(NAMES)) addSelector(axis);
for (const show of inputs) show();
document.getElementById("waiting").remove();
addEventListener("resize", drawAll);
// The printer doesn't wait, and its page is narrower than most screens.
addEventListener("beforeprint", () => {
  document.body.style.width = "700px";
  views.forEach(draw);
});
addEventListener("afterprint", () => {
  document.body.style.width = "";
  drawAll();
});
await drawAll();
