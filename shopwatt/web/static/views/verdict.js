// The five-second answer, and the four figures under it.

import { html, svg } from "../common/dom.js";
import { NOTHING, duration, kw, number, percent, sentence } from "../common/format.js";
import { sign } from "../page/widgets.js";

// Every word of the verdict is the daemon's. The page only says when it has none to show.
const TONES = { safe: "good", at_risk: "warning", over: "bad", unknown: "quiet" };
const LOST = [
  "quiet",
  "Not known",
  "Without the daemon this page cannot tell how the plant stands.",
];
const STARTING = ["quiet", "Getting ready", "The verdict comes with the first plan."];

export function verdict({ plant, lost, starting }) {
  const said = [TONES[plant.outlook], plant.title, plant.headline];
  const isAlarm = ["at_risk", "over"].includes(plant.outlook);
  const [tone, words, detail] = lost ? LOST : starting && !isAlarm ? STARTING : said;
  const text = html(
    "div",
    null,
    html("h2", { "aria-live": "polite" }, words),
    html("p", null, detail),
  );
  return { tone, content: [sign(tone), text] };
}

/** A bar for the value, with a tick at the limit. */
export function gauge(value, limit, style = value > limit ? "over" : "within") {
  if (limit == null) return null;
  const share = (part) => `${(100 * Math.max(0, part)) / (Math.max(value, limit) * 1.08 || 1)}%`;
  return svg(
    "svg",
    { class: "gauge", "aria-hidden": "true" },
    svg("rect", { y: 3, width: "100%", height: 6, rx: 3, class: "track" }),
    svg("rect", { y: 3, width: share(value), height: 6, rx: 3, class: style }),
    svg("rect", { x: share(limit), width: 2, height: 12, class: "tick" }),
  );
}

const inKw = (value) => [number(value), html("small", null, " kW")];

function tile(title, figure, bar, note) {
  return html(
    "section",
    { class: "tile" },
    html("h3", null, title),
    html("p", { class: "figure" }, figure),
    bar,
    html("p", { class: "muted" }, note),
  );
}

const against = (value, limit) =>
  value > limit
    ? `${kw(value - limit)} over the limit of ${kw(limit)}`
    : `the limit is ${kw(limit)}`;

function loadTile({ load_kw, limit_kw, interval }) {
  if (load_kw == null) return tile("Load now", NOTHING, null, "No meter is reporting");
  if (limit_kw != null) {
    const note = sentence(against(load_kw, limit_kw));
    return tile("Load now", inKw(load_kw), gauge(load_kw, limit_kw), note);
  }
  // A moment above a demand limit is no breach, so this gauge never turns red.
  const note =
    interval.limit_kw == null ? "No limit now" : `${kw(interval.limit_kw)} is allowed as a mean`;
  return tile("Load now", inKw(load_kw), gauge(load_kw, interval.limit_kw, "within"), note);
}

function intervalTile({ interval }, clock) {
  const { start_ts, end_ts, projected_kw, limit_kw, chance } = interval;
  const parts = [
    "Projected mean",
    limit_kw != null && against(projected_kw, limit_kw),
    chance >= 0.005 && `${percent(chance)} risk`,
  ];
  const title = `Interval ${clock.span(start_ts, end_ts, start_ts)}`;
  return tile(
    title,
    inKw(projected_kw),
    gauge(projected_kw, limit_kw),
    parts.filter(Boolean).join("; "),
  );
}

function freeTile({ outlook, interval, limit_kw, load_kw, now_ts }) {
  const free = interval.free_kw;
  if (free == null)
    return tile("Power still free", NOTHING, null, load_kw == null ? "Not known" : "No limit now");
  if (free < 0 && outlook === "safe") {
    return tile("Power still free", inKw(0), null, "The load is expected to fall in time");
  }
  const title = free < 0 ? "Load to shed" : "Power still free";
  if (limit_kw != null && free === limit_kw - load_kw) {
    return tile(title, inKw(Math.abs(free)), null, "Against the limit, right now");
  }
  const rest = `For the interval’s last ${duration(interval.end_ts - now_ts)}`;
  // As the interval runs out this figure grows without bound, and its size stops mattering.
  const most = free < 0 ? load_kw : interval.limit_kw;
  return tile(title, Math.abs(free) > most ? ["> ", inKw(most)] : inKw(Math.abs(free)), null, rest);
}

function peakTile({ month_peak_kw, month_peak_ts, now_ts }, clock) {
  if (month_peak_ts == null) {
    const note = month_peak_kw ? "As given in the scenario" : "No interval has closed yet";
    return tile("Month’s peak", month_peak_kw ? inKw(month_peak_kw) : NOTHING, null, note);
  }
  return tile(
    "Month’s peak",
    inKw(month_peak_kw),
    null,
    `Highest interval mean, at ${clock.label(month_peak_ts, now_ts)}`,
  );
}

export const tiles = ({ plant, clock }) =>
  [loadTile, intervalTile, freeTile, peakTile].map((make) => make(plant, clock));
