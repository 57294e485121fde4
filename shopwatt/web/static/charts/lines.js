// Lines, steps and bands over one axis: load curves, profiles and sweeps.

import { render, svg } from "../common/dom.js";
import { amount, number } from "../common/format.js";
import { Chart } from "./chart.js";
import * as drawing from "./drawing.js";
import { extent, holding, paths } from "./series.js";

const KEY_STEPS = 60;

/**
 * Shows `{ axis, unit, series, spans, marker, range, stops }`. `range` is for a chart without a
 * viewport; `stops` are the only x values that the cursor rests on; `marker` is an upright line.
 * With `machines` it stands above their Gantt chart, and shares that chart's time labels.
 * A series may be `filled`, `dotted` with its points, or `hidden` but for the details.
 */
export class LineChart extends Chart {
  #cursor = null;
  #rule = svg("line", { class: "cursor" });

  constructor({ size = "medium", ...options }) {
    super({ keys: "Left and right arrows read the values.", ...options });
    this.plot.classList.add(size);
  }

  draw() {
    const { axis, unit, series, spans = [], marker, range } = this.data;
    const em = drawing.rem();
    const height = this.plot.clientHeight;
    const x = (this.x = this.across(...(range ?? [this.viewport.from, this.viewport.to])));
    const extents = series.filter((one) => !one.hidden).map((one) => extent(one, x.from, x.to));
    const shown = series.filter((one) => !one.hidden).filter((_, n) => extents[n][1] > -Infinity);
    const low = Math.min(0, ...extents.map(([least]) => least));
    const high = Math.max(0, ...extents.map(([, most]) => most)) * 1.1 || 1;
    const ticks = drawing.ticksOf(axis, x);
    const aboveGantt = Boolean(this.data.machines);
    const bottom = height - (aboveGantt ? 0.4 * em : drawing.ticksHeight(ticks));
    const y = (this.y = drawing.scale(low, high, bottom, 1.4 * em));
    const inView = spans.filter((span) => span.to > x.from && span.from < x.to);
    this.paint(
      height,
      inView.map(({ from, to, style }) => drawing.block(x, from, to, y.end, bottom - y.end, style)),
      drawing
        .numberTicks(low, high, (bottom - y.end) / (2 * em))
        .map(({ at, label }) => [
          svg("line", {
            x1: x.start,
            x2: x.end,
            y1: y(at),
            y2: y(at),
            class: at ? "grid" : "base",
          }),
          svg("text", { x: x.start - 6, y: y(at) + 0.25 * em, "text-anchor": "end" }, label),
        ]),
      svg("text", { x: Math.max(0, x.start - 1.9 * em), y: 0.75 * em, class: "note" }, unit),
      aboveGantt
        ? ticks.map(({ at }) => drawing.upright(x(at), y.end, bottom, "grid"))
        : drawing.tickLabels(ticks, x, bottom),
      shown.map((one) => this.#series(one)),
      marker && x.from <= marker.at && marker.at <= x.to && this.#marker(marker, em),
      inView.map((span) => span.text && this.#spanLabel(span, em)),
      !shown.length && this.#nothing(),
      this.#rule,
    );
    const keys = [...shown, ...inView].map(({ label, style, low: band, from }) => [
      label,
      { label, style, mark: band || from != null ? "block" : "line" },
    ]);
    render(this.legend, drawing.legend([...new Map(keys).values()]));
    this.#describe();
  }

  #series(series) {
    const { line, area, points } = paths(series, this.x, this.y);
    const { style } = series;
    if (series.low) return svg("path", { d: area, class: style });
    return [
      series.filled && svg("path", { d: area, class: `area ${style}` }),
      svg("path", { d: line, class: `line ${style}` }),
      series.dotted &&
        points.map(([cx, cy]) => svg("circle", { cx, cy, r: 3.5, class: `dot ${style}` })),
    ];
  }

  #spanLabel({ from, to, text }, em) {
    const { x, y } = this;
    const label = drawing.fitted(text, x.clamped(to) - x.clamped(from) - 8, em);
    const place = { x: x.clamped(from) + 5, y: y.end + em };
    return label === text && svg("text", { ...place, class: "strong haloed" }, label);
  }

  #marker({ at, label }, em) {
    const { x, y } = this;
    const anchor = x(at) > x.end - 4 * em ? "end" : "middle";
    return [
      drawing.upright(x(at), y.end - 4, y.start, "marker"),
      svg("text", { x: x(at), y: 0.75 * em, "text-anchor": anchor, class: "strong" }, label),
    ];
  }

  #nothing() {
    const { x, y } = this;
    const middle = { x: (x.start + x.end) / 2, y: (y.start + y.end) / 2, "text-anchor": "middle" };
    return svg("text", middle, "Nothing to show for this time");
  }

  #describe() {
    const { x, y } = this;
    const at = this.#cursor;
    this.#rule.style.display = at === null ? "none" : "";
    if (at === null) return;
    for (const [name, value] of Object.entries({ x1: x(at), x2: x(at), y1: y.end, y2: y.start })) {
      this.#rule.setAttribute(name, value);
    }
    const { axis, unit, series, spans = [] } = this.data;
    const rows = series.map((one) => {
      const index = holding(one, at);
      if (index < 0 || one.untold) return null;
      const value = one.format?.(one.y[index]) ?? amount(one.y[index], unit);
      return [one.label, one.low ? `${number(one.low[index])} – ${value}` : value];
    });
    const within = spans.filter((span) => span.from <= at && at < span.to);
    const spanRows = within.map((span) => [span.label, axis.span(span.from, span.to, at)]);
    this.tell(x(at), y.end, axis.label(at), [...rows, ...spanRows]);
  }

  pointAt(pixel) {
    if (pixel < this.x.start - 8) return false;
    const at = Math.min(this.x.to, Math.max(this.x.from, this.x.invert(pixel)));
    const nearer = (best, stop) => (Math.abs(stop - at) < Math.abs(best - at) ? stop : best);
    this.#cursor = this.data.stops?.reduce(nearer) ?? at;
    this.#describe();
    return true;
  }

  onKey(key) {
    const way = { ArrowLeft: -1, ArrowRight: 1 }[key];
    if (!way) return false;
    const { stops, marker } = this.data;
    const { from, to } = this.x;
    const stepped = stops
      ? (stops[stops.indexOf(this.#cursor) + way] ?? this.#cursor)
      : this.#cursor + (way * (to - from)) / KEY_STEPS;
    return this.pointAt(this.x.clamped(this.#cursor === null ? (marker?.at ?? from) : stepped));
  }

  leave() {
    this.#cursor = null;
    this.#describe();
  }
}
