// The five-second answer, and the four figures under it.

import { html, svg } from "../common/dom.js";
import { NOTHING, duration, kw, number, percent } from "../common/format.js";
import { sign } from "../page/parts.js";

const OUTLOOKS = {
  safe: ["good", "Staying under the limit"],
  at_risk: ["warning", "Limit at risk"],
  over: ["bad", "Over the limit"],
  unknown: ["quiet", "Not known yet"],
};

function hasLimit({ limit_kw, interval, forecast }) {
  const limits = [limit_kw, interval.limit_kw, forecast?.limit_kw, forecast?.demand_limit_kw];
  return limits.flat().some((limit) => limit != null);
}

export function verdict({ plant, lost }) {
  let [tone, words] = OUTLOOKS[plant.outlook];
  if (plant.outlook === "safe" && !hasLimit(plant)) words = "No limit in force";
  if (lost) [tone, words] = ["quiet", "Not known"];
  const detail = lost ? "Without the daemon this page cannot tell how the plant stands." : plant.headline;
  const text = html("div", null, html("h2", { "aria-live": "polite" }, words), html("p", null, detail));
  return { tone, content: [sign(tone), text] };
}

/** A bar that is full at the limit's tick. */
function gauge(value, limit) {
  if (value == null || limit == null) return null;
  const share = (part) => `${(100 * Math.max(0, part)) / (Math.max(value, limit) * 1.08 || 1)}%`;
  return svg(
    "svg",
    { class: "gauge", "aria-hidden": "true" },
    svg("rect", { y: 3, width: "100%", height: 6, rx: 3, class: "track" }),
    svg("rect", { y: 3, width: share(value), height: 6, rx: 3, class: value > limit ? "over" : "within" }),
    svg("rect", { x: share(limit), width: 2, height: 12, class: "tick" }),
  );
}

function tile(title, value, bar, note) {
  const figure = value == null ? NOTHING : [number(value), html("small", null, " kW")];
  return html(
    "section",
    { class: "tile" },
    html("h3", null, title),
    html("p", { class: "figure" }, figure),
    bar,
    html("p", { class: "muted" }, note),
  );
}

const against = (value, limit, name) =>
  value > limit ? `${kw(value - limit)} over the ${kw(limit)} ${name}` : `of the ${kw(limit)} ${name}`;

function loadTile({ load_kw, limit_kw, interval }) {
  let note = interval.limit_kw == null ? "No limit now" : "Only the interval’s mean is capped";
  if (limit_kw != null) note = against(load_kw, limit_kw, "limit");
  return tile("Load now", load_kw, gauge(load_kw, limit_kw), load_kw == null ? "No readings yet" : note);
}

function intervalTile({ interval }, clock) {
  const { start_ts, end_ts, projected_kw, limit_kw, chance } = interval;
  const limit = limit_kw == null ? "mean, with no demand limit" : against(projected_kw, limit_kw, "demand limit");
  const note = `Projected ${limit}${chance >= 0.005 ? `; ${percent(chance)} risk` : ""}`;
  const title = `Interval ${clock.span(start_ts, end_ts, start_ts)}`;
  return tile(title, projected_kw, gauge(projected_kw, limit_kw), note);
}

function freeTile({ interval, limit_kw, load_kw, now_ts }) {
  const free = interval.free_kw;
  if (free == null) return tile("Power still free", null, null, "Nothing to measure it against");
  const rest = `for the interval’s last ${duration(interval.end_ts - now_ts)}`;
  const note = limit_kw != null && free === limit_kw - load_kw ? "against the limit, right now" : rest;
  return tile(free < 0 ? "Load to shed" : "Power still free", Math.abs(free), null, note);
}

function peakTile({ month_peak_kw, month_peak_ts, now_ts }, clock) {
  if (month_peak_ts == null) {
    const note = month_peak_kw ? "As given in the scenario" : "No interval has closed yet";
    return tile("Month’s peak", month_peak_kw || null, null, note);
  }
  return tile("Month’s peak", month_peak_kw, null, `Highest interval mean, at ${clock.label(month_peak_ts, now_ts)}`);
}

export const tiles = ({ plant, clock }) =>
  [loadTile, intervalTile, freeTile, peakTile].map((make) => make(plant, clock));
