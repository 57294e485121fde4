// The load chart's series, the same on the page and in the reports.

import { percent } from "../common/format.js";

/** Values that follow each other every `seconds` from `start`. */
export const regular = (start, seconds, y) => ({
  x: y.map((_, index) => start + index * seconds),
  y,
  hold: seconds,
});

/** Each part is optional. `forecast` is the API's; the others are `{ x, y, hold }`. */
export function loadSeries({ load, loadLabel = "Load", demand, forecast, limit, demandLimit }) {
  const ahead = (values) => regular(forecast.start_ts, forecast.step_seconds, values);
  const band = () => ({ ...ahead(forecast.high_kw), low: forecast.low_kw });
  return [
    load && { ...load, label: loadLabel, style: "load", filled: true },
    forecast && { ...band(), label: "90 % range", style: "band" },
    forecast && { ...ahead(forecast.median_kw), label: "Forecast", style: "forecast" },
    demand && { ...demand, label: "Interval mean", style: load ? "demand" : "load", filled: !load },
    limit && { ...limit, label: "Limit", style: "limit" },
    demandLimit && { ...demandLimit, label: "Demand limit", style: "demand-limit" },
    forecast?.chance && {
      ...ahead(forecast.chance),
      label: "Chance of a breach",
      hidden: true,
      format: percent,
    },
  ].filter(Boolean);
}

export const curtailedSpan = (from, to) => ({
  from,
  to,
  style: "curtailed",
  label: "Curtailment",
  text: "Curtailment",
});

export const breachSpan = ([from, to]) => ({ from, to, style: "breach", label: "Over the limit" });
