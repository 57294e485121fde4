// The live load chart's data, for the Now and Schedule views.

import { curtailedSpan, loadSeries, regular } from "../charts/load.js";
import { MINUTE } from "../common/clock.js";

/** The site's curtailments, or those of one feeder. */
export const curtailedSpans = (plant, feeder = null) =>
  plant.curtailments
    .filter((one) => one.feeder === feeder)
    .map(({ from_ts, to_ts }) => curtailedSpan(from_ts, to_ts));

/** A limit through the measured past and on through the forecast. */
function limitLine({ measured_ts, now_ts, forecast }, past, current, name) {
  const ahead = forecast?.[name] ?? [];
  const start = forecast?.start_ts ?? Infinity;
  const points = [
    ...[...measured_ts.map((ts, index) => [ts, past[index]]), [now_ts, current]].filter(
      ([ts]) => ts < start,
    ),
    ...ahead.map((value, index) => [start + index * forecast.step_seconds, value]),
  ];
  if (forecast) points.push([start + ahead.length * forecast.step_seconds, null]);
  return { x: points.map(([ts]) => ts), y: points.map(([, value]) => value), hold: Infinity };
}

/** The closed minutes, then the load now. */
function measured({ measured_ts, measured_kw, now_ts, load_kw }) {
  const open = Math.floor(now_ts / MINUTE) * MINUTE;
  const x = measured_ts.filter((ts) => ts < open);
  return {
    x: [...x, open, now_ts],
    y: [...measured_kw.slice(0, x.length), load_kw, null],
    hold: MINUTE,
  };
}

/** `[start, mean]` of each metering interval that these equal steps cover whole. */
function wholeIntervals({ start_ts, end_ts }, { x, y, hold }) {
  const length = end_ts - start_ts;
  const intervals = new Map();
  x.forEach((ts, index) => {
    const start = start_ts + Math.floor((ts - start_ts) / length) * length;
    if (!intervals.has(start)) intervals.set(start, []);
    intervals.get(start).push(y[index]);
  });
  return [...intervals]
    .filter(([, kws]) => kws.length * hold >= length)
    .map(([start, kws]) => [start, kws.reduce((sum, kw) => sum + kw) / kws.length]);
}

/** The store lacks what is assumed of unmetered machines, so it is used only before the last day. */
function intervalMeans({ interval, measured_ts, measured_kw, forecast }, stored) {
  const earlier = stored?.start_ts.map((ts, index) => [ts, stored.kw[index]]) ?? [];
  const recent = wholeIntervals(interval, { x: measured_ts, y: measured_kw, hold: MINUTE });
  const ahead = forecast
    ? wholeIntervals(
        interval,
        regular(forecast.start_ts, forecast.step_seconds, forecast.median_kw),
      )
    : [];
  const points = [
    ...[...new Map([...earlier, ...recent])]
      .filter(([ts]) => ts < interval.start_ts)
      .sort(([a], [b]) => a - b),
    [interval.start_ts, interval.projected_kw],
    ...ahead.filter(([ts]) => ts >= interval.end_ts),
  ];
  const hold = interval.end_ts - interval.start_ts;
  return { x: points.map(([ts]) => ts), y: points.map(([, kw]) => kw), hold };
}

/** `demand` is the API's. With `minutes` false, the past is shown by metering intervals alone. */
export function liveLoad({ plant, clock }, demand, minutes = true) {
  const demandLimit = limitLine(
    plant,
    plant.measured_demand_limit_kw,
    plant.interval.limit_kw,
    "demand_limit_kw",
  );
  const earlier = demand?.start_ts.filter((ts) => ts < demandLimit.x[0]) ?? [];
  demandLimit.x = [...earlier, ...demandLimit.x];
  demandLimit.y = [...(demand?.limit_kw.slice(0, earlier.length) ?? []), ...demandLimit.y];
  const series = loadSeries({
    load: minutes && measured(plant),
    loadLabel: "Measured",
    demand: intervalMeans(plant, demand),
    forecast: minutes && plant.forecast,
    limit: limitLine(plant, plant.measured_limit_kw, plant.limit_kw, "limit_kw"),
    demandLimit,
  });
  return {
    axis: clock,
    unit: "kW",
    series,
    spans: curtailedSpans(plant),
    marker: { at: plant.now_ts, label: "Now" },
  };
}

/** A feeder's forecast and limit, in the steps of the site's. */
export function feederLoad({ plant, clock }, feeder) {
  const { start_ts, step_seconds } = plant.forecast;
  const limit = regular(start_ts, step_seconds, feeder.forecast_limit_kw);
  return {
    axis: clock,
    unit: "kW",
    series: loadSeries({ forecast: { ...feeder, start_ts, step_seconds }, limit }),
    spans: curtailedSpans(plant, feeder.id),
    marker: { at: plant.now_ts, label: "Now" },
  };
}

/** Ends with the forecast, unless that would leave little ahead to see. */
export function aheadTs({ now_ts, forecast }, least, most) {
  const end = forecast
    ? forecast.start_ts + forecast.median_kw.length * forecast.step_seconds
    : now_ts;
  return Math.min(now_ts + most, Math.max(now_ts + least, end));
}
