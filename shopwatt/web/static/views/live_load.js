// The live load chart's data, for the Now and Schedule views.

import { curtailedSpan, loadSeries } from "../charts/load.js";
import { MINUTE } from "../common/clock.js";

export const curtailedSpans = (plant) =>
  plant.curtailments.map(({ from_ts, to_ts }) => curtailedSpan(from_ts, to_ts));

/** A limit through the measured past and on through the forecast. */
function limitLine({ measured_ts, now_ts, forecast }, past, current, name) {
  const ahead = forecast?.[name] ?? [];
  const start = forecast?.start_ts ?? Infinity;
  const points = [
    ...[...measured_ts.map((ts, index) => [ts, past[index]]), [now_ts, current]].filter(([ts]) => ts < start),
    ...ahead.map((value, index) => [start + index * forecast.step_seconds, value]),
  ];
  if (forecast) points.push([start + ahead.length * forecast.step_seconds, null]);
  return { x: points.map(([ts]) => ts), y: points.map(([, value]) => value), hold: Infinity };
}

/** `demand` is the API's. With `minutes` false, the past is shown by metering intervals alone. */
export function liveLoad({ plant, clock }, demand, minutes = true) {
  const intervals = (y) => ({ x: demand.start_ts, y, hold: demand.interval_seconds });
  const demandLimit = limitLine(plant, plant.measured_demand_limit_kw, plant.interval.limit_kw, "demand_limit_kw");
  const earlier = demand?.start_ts.filter((ts) => ts < demandLimit.x[0]) ?? [];
  demandLimit.x.unshift(...earlier);
  demandLimit.y.unshift(...(demand?.limit_kw.slice(0, earlier.length) ?? []));
  const series = loadSeries({
    load: minutes && { x: plant.measured_ts, y: plant.measured_kw, hold: MINUTE },
    loadLabel: "Measured",
    demand: demand && intervals(demand.kw),
    forecast: plant.forecast,
    limit: limitLine(plant, plant.measured_limit_kw, plant.limit_kw, "limit_kw"),
    demandLimit,
  });
  return { axis: clock, unit: "kW", series, spans: curtailedSpans(plant), marker: { at: plant.now_ts, label: "Now" } };
}

/** Ends with the forecast, unless that would leave little ahead to see. */
export function aheadTs({ now_ts, forecast }, least, most) {
  const end = forecast ? forecast.start_ts + forecast.median_kw.length * forecast.step_seconds : now_ts;
  return Math.min(now_ts + most, Math.max(now_ts + least, end));
}
