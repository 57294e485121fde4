// A learnt profile over the runs that it was learnt from.

import { MINUTE, elapsedClock } from "../common/clock.js";
import { html } from "../common/dom.js";
import { amount } from "../common/format.js";
import { LineChart } from "./lines.js";
import { regular } from "./load.js";

export function profileFigure(profile) {
  const { name, minutes, kwh, basis } = profile;
  const chart = new LineChart({ title: `Power profile of ${name}`, size: "small" });
  const runs = (label, style) => (y) => ({ ...regular(0, MINUTE, y), label, style, untold: true });
  const series = [
    ...profile.set_aside_runs_kw.map(runs("Set aside", "aside")),
    ...profile.recent_runs_kw.map(runs("Recent runs", "run")),
    { ...regular(0, MINUTE, profile.profile_kw), label: "Learnt", style: "learnt" },
  ];
  const longest = Math.max(1, ...series.map(({ y }) => y.length));
  chart.show({ axis: elapsedClock, unit: "kW", series, range: [0, longest * MINUTE] });
  const about = `${amount(minutes, "min")}, ${amount(kwh, "kWh")}; ${basis}`;
  const caption = [html("strong", null, name), html("span", { class: "muted" }, about)];
  return html("figure", null, html("figcaption", null, caption), chart.element);
}
