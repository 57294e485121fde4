// One past curtailment: the load against its baseline, the same on the page and in the report.

import { LineChart } from "./lines.js";
import { curtailedSpan, regular } from "./load.js";

export const curtailmentChart = () => new LineChart({ title: "Load and baseline", size: "small" });

/** What that chart shows of one of the API's accounts. */
export function curtailmentCurves(account, axis) {
  const { from_ts, to_ts, curves_from_ts, load_kw, baseline_kw } = account;
  const minutes = (values) => regular(curves_from_ts, 60, values);
  const cap = (kw, label, style) =>
    kw != null && { x: [from_ts], y: [kw], hold: to_ts - from_ts, label, style };
  return {
    axis,
    unit: "kW",
    range: [curves_from_ts, curves_from_ts + 60 * load_kw.length],
    spans: [{ ...curtailedSpan(from_ts, to_ts), text: null }],
    series: [
      { ...minutes(load_kw), label: "Load", style: "load", filled: true },
      baseline_kw.length > 0 && { ...minutes(baseline_kw), label: "Baseline", style: "recorded" },
      cap(account.limit_kw, "Limit", "limit"),
      cap(account.demand_limit_kw, "Demand limit", "demand-limit"),
    ].filter(Boolean),
  };
}
