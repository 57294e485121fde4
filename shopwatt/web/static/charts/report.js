// Draws the charts of a report from the data that the file carries.

import { PlantClock, elapsedClock } from "../common/clock.js";
import { html } from "../common/dom.js";
import { kw } from "../common/format.js";
import { useTheme } from "../common/theme.js";
import { curtailmentChart, curtailmentCurves } from "./curtailment.js";
import { numberTicks } from "./drawing.js";
import { Gantt } from "./gantt.js";
import { LineChart } from "./lines.js";
import { breachSpan, loadSeries } from "./load.js";
import { profileFigure } from "./profile.js";
import { Viewport, viewportButtons } from "./viewport.js";

const { zone, period, sections } = JSON.parse(document.getElementById("data").textContent);
const axis = zone ? new PlantClock(zone) : elapsedClock;
const viewport = new Viewport(...period);

const limitAxis = {
  label: (limit) => `Demand limit ${kw(limit)}`,
  ticks: (...range) => numberTicks(...range).map(({ at }) => ({ at, label: kw(at) })),
};

function drawn(chart, data) {
  chart.show(data);
  return chart.element;
}

const captioned = (title, chart) =>
  html("figure", null, html("figcaption", null, html("strong", null, title)), chart);

const OVER_TIME = {
  load: ({ size, others = [], breaches = [], ...parts }, machines) =>
    drawn(new LineChart({ title: "Load and limits", viewport, size }), {
      axis,
      machines,
      unit: "kW",
      series: [...others, ...loadSeries(parts)],
      spans: breaches.map(breachSpan),
    }),
  lines({ title, unit, series, breaches = [] }, machines) {
    const data = { axis, machines, unit, series, spans: breaches.map(breachSpan) };
    return captioned(title, drawn(new LineChart({ title, viewport, size: "small" }), data));
  },
  gantt: (data) => drawn(new Gantt({ title: "Schedule", viewport }), { axis, ...data }),
};

const FIGURES = {
  profile: profileFigure,
  curtailment: (account) => drawn(curtailmentChart(), curtailmentCurves(account, axis)),
  curve({ title, unit, limits, lowest, series }) {
    const margin = (limits.at(-1) - limits[0]) / 25 || 1;
    const chart = drawn(new LineChart({ title }), {
      axis: limitAxis,
      unit,
      series: series.map((one) => ({ ...one, x: limits, dotted: true })),
      range: [limits[0] - margin, limits.at(-1) + margin],
      stops: limits,
      marker: lowest != null && { at: lowest, label: kw(lowest) },
    });
    return captioned(title, chart);
  },
};

useTheme();
document.querySelectorAll(".card").forEach((card, index) => {
  const charts = sections[index];
  const kind = charts[0]?.kind;
  if (kind in OVER_TIME) {
    card.querySelector("header").append(html("div", { class: "tools" }, viewportButtons(viewport)));
    card.append(...charts.map((chart) => OVER_TIME[chart.kind](chart, charts.at(-1).machines)));
  } else if (kind) {
    card.append(html("div", { class: `figures ${kind}s` }, charts.map(FIGURES[kind])));
  }
});
