// Scales, axes, hatching and labels that every chart uses.

import { html, svg } from "../common/dom.js";
import { number } from "../common/format.js";

export const rem = () => parseFloat(getComputedStyle(document.documentElement).fontSize);

export function scale(from, to, start, end) {
  const pixels = (end - start) / (to - from);
  const place = (value) => Math.round((start + (value - from) * pixels) * 10) / 10;
  place.invert = (pixel) => from + (pixel - start) / pixels;
  place.clamped = (value) => place(Math.min(to, Math.max(from, value)));
  return Object.assign(place, { from, to, start, end });
}

/** Round values between `from` and `to`. */
export function numberTicks(from, to, most) {
  const rough = (to - from) / Math.max(1, most);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 2.5, 5, 10].find((times) => times * power >= rough);
  const ticks = [];
  for (let n = Math.ceil(from / step); n * step <= to; n++) {
    ticks.push({ at: n * step, label: number(n * step) });
  }
  return ticks;
}

export const ticksOf = (axis, x) =>
  axis.ticks(x.from, x.to, Math.max(4, (x.end - x.start) / (4.2 * rem())));

export const ticksHeight = (ticks) => (ticks.some((tick) => tick.note) ? 2.3 : 1.4) * rem();

export function tickLabels(ticks, x, top) {
  const unit = rem();
  return ticks.map(({ at, label, note }) => {
    const place = { x: x(at), "text-anchor": x(at) > x.end - 1.5 * unit ? "end" : "middle" };
    return [
      svg("text", { ...place, y: top + unit }, label),
      note && svg("text", { ...place, y: top + 1.95 * unit, class: "note" }, note),
    ];
  });
}

export const upright = (x, top, bottom, name) =>
  svg("line", { x1: x, x2: x, y1: top, y2: bottom, class: name });

/** The part of `from` to `to` that is in view, as a rectangle. */
export function block(x, from, to, y, height, name) {
  if (to <= x.from || from >= x.to) return null;
  const left = x.clamped(from);
  return svg("rect", { x: left, y, width: Math.max(1, x.clamped(to) - left), height, class: name });
}

let ruler, rulerUnit;

/** In the charts' type, where a rem is `unit` pixels. */
export function textWidth(text, unit) {
  ruler ??= document.createElement("canvas").getContext("2d");
  if (rulerUnit !== unit)
    ruler.font = `${0.75 * unit}px ${getComputedStyle(document.body).fontFamily}`;
  rulerUnit = unit;
  return ruler.measureText(text).width;
}

/** `text`, cut with an ellipsis to fit `pixels`; empty if little of it fits. */
export function fitted(text, pixels, unit) {
  if (pixels < 0.9 * unit) return "";
  const fits = (candidate) => textWidth(candidate, unit) <= pixels;
  if (fits(text)) return text;
  if (pixels < 2.5 * unit) return "";
  const letters = [...text].slice(0, Math.ceil(pixels / (0.25 * unit)));
  while (letters.length > 3 && !fits(`${letters.join("")}…`)) letters.pop();
  return letters.length > 3 ? `${letters.join("")}…` : "";
}

/** Hatching, so that no meaning rests on colour alone. The styles refer to these by id. */
export function addPatterns() {
  if (document.getElementById("hatch-off")) return;
  const hatch = (name, angle) =>
    svg(
      "pattern",
      {
        id: `hatch-${name}`,
        width: 6,
        height: 6,
        patternUnits: "userSpaceOnUse",
        patternTransform: `rotate(${angle})`,
      },
      svg("rect", { width: 6, height: 6, class: `hatch-ground ${name}` }),
      svg("rect", { width: 1.5, height: 6, class: `hatch-stripe ${name}` }),
    );
  const patterns = [
    hatch("off", 45),
    hatch("breach", -45),
    hatch("curtailed", 45),
    hatch("closed", 0),
  ];
  document.body.append(svg("svg", { class: "patterns", "aria-hidden": "true" }, patterns));
}

/** Entries are `{ label, style, mark }`; the mark is "line", "block", "strip" or a sign. */
export function legend(entries) {
  const sample = ({ style, mark }) => {
    if (mark === "line") return svg("path", { d: "M0 7H24", class: `line ${style}` });
    if (mark === "block") return svg("rect", { x: 1, y: 1, width: 22, height: 12, class: style });
    if (mark === "strip") return svg("rect", { x: 1, y: 4, width: 22, height: 7, class: style });
    return svg("text", { x: 12, y: 12, "text-anchor": "middle", class: style }, mark);
  };
  return entries.map((entry) =>
    html(
      "li",
      null,
      svg("svg", { viewBox: "0 0 24 14", "aria-hidden": "true" }, sample(entry)),
      entry.label,
    ),
  );
}
