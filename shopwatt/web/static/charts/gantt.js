// The Gantt chart: a row for each machine.

import { classes, render, svg } from "../common/dom.js";
import { duration, sentence } from "../common/format.js";
import { Chart } from "./chart.js";
import * as drawing from "./drawing.js";

const TINTS = 6;
const MANY_MACHINES = 30;

const tint = (job) => [...job].reduce((sum, c) => (sum * 31 + c.codePointAt(0)) % 9973, 0) % TINTS;
const identity = (bar) => bar && JSON.stringify([bar.job ?? bar.from, bar.operation, bar.machine]);

const LEGEND = [
  [(bar) => bar.state === "done", { label: "Done", style: "bar done", mark: "block" }],
  [(bar) => bar.state === "running", { label: "Running", style: "bar running", mark: "block" }],
  [
    (bar) => bar.job != null && (bar.state ?? "waiting") === "waiting",
    { label: "Operation, tinted by job", style: "bar tint-0", mark: "block" },
  ],
  [(bar) => bar.late, { label: "Late job (!)", style: "bar tint-0 late", mark: "block" }],
  [(bar) => bar.job == null, { label: "Turned off", style: "bar off", mark: "strip" }],
  [(bar) => bar.pinned, { label: "Pinned", style: "strong", mark: "◆" }],
  [(bar) => bar.move, { label: "Moved, from the ring", style: "moved", mark: "○─" }],
];

/**
 * Shows `{ axis, machines, operations, turnOffs, closed, spans, now }`. An operation is
 * `{ job, operation, machine, from, to }`, and may have `product`, `speed`, `state`, `due`,
 * `late`, `pinned` and `move`. Turn-offs and closed spans are `{ machine, from, to }`.
 */
export class Gantt extends Chart {
  #rows = [];
  #drawn = [];
  #current = null;
  #touched = null;
  #ruler = svg("svg", { class: "canvas ruler", "aria-hidden": "true" });

  constructor({ onPick, ...options }) {
    const keys = `Arrows go from bar to bar.${onPick ? " Enter pins or frees one." : ""}`;
    super({ keys, ...options });
    this.onPick = onPick;
    this.plot.prepend(this.#ruler);
    this.element.classList.add("gantt");
  }

  show(data) {
    const rows = new Map(data.machines.map((machine) => [machine, []]));
    const offs = data.turnOffs.map((off) => ({ ...off, to: off.to ?? Infinity }));
    for (const bar of [...offs, ...data.operations]) rows.get(bar.machine)?.push(bar);
    this.#rows = [...rows.values()].map((bars) => bars.sort((a, b) => a.from - b.from));
    const current = identity(this.#current);
    const own = rows.get(this.#current?.machine);
    this.#current = own?.find((bar) => identity(bar) === current) ?? null;
    super.show(data);
  }

  draw() {
    const { axis, machines, closed = [], spans = [], now } = this.data;
    const em = drawing.rem();
    const x = (this.x = this.across(this.viewport.from, this.viewport.to));
    const pitch = (this.pitch = Math.round((machines.length > MANY_MACHINES ? 1.3 : 1.9) * em));
    const height = Math.max(1, machines.length) * pitch;
    const ticks = drawing.ticksOf(axis, x);
    const top = new Map(machines.map((machine, row) => [machine, row * pitch]));
    const closedHere = closed
      .filter(({ machine }) => top.has(machine))
      .map(({ machine, from, to }) =>
        drawing.block(x, from, to, top.get(machine), pitch, "closed"),
      );
    this.#ruler.setAttribute("height", drawing.ticksHeight(ticks));
    render(this.#ruler, drawing.tickLabels(ticks, x, 0));
    const layer = (wanted) =>
      this.#rows.map((bars, row) =>
        this.#distinct(bars.filter(wanted)).map((bar) => this.#bar(bar, row * pitch, em)),
      );
    this.#drawn = [];
    this.paint(
      height,
      machines.map((machine, row) => this.#machine(machine, row, em)),
      spans.map(({ from, to, style }) => drawing.block(x, from, to, 0, height, `${style} behind`)),
      closedHere,
      ticks.map(({ at }) => drawing.upright(x(at), 0, height, "grid")),
      layer((bar) => bar.job == null),
      layer((bar) => bar.job != null),
      this.#rows.map((bars, row) => bars.map((bar) => bar.move && this.#move(bar, row * pitch))),
      x.from <= now && now <= x.to && drawing.upright(x(now), 0, height, "marker"),
    );
    const keys = LEGEND.filter(([holds]) => this.#drawn.some(([bar]) => holds(bar))).map(
      ([, key]) => key,
    );
    if (closedHere.some(Boolean))
      keys.push({ label: "Unavailable", style: "closed", mark: "block" });
    render(this.legend, drawing.legend(keys));
    this.#describe();
  }

  #machine(machine, row, em) {
    const { x, pitch } = this;
    const y = row * pitch;
    const place = { x: x.start - 8, y: y + pitch / 2 + 0.27 * em, "text-anchor": "end" };
    return [
      row % 2 === 0 && svg("rect", { x: 0, y, width: x.end, height: pitch, class: "stripe" }),
      svg("text", { ...place, class: "name" }, drawing.fitted(machine, x.start - 10, em)),
    ];
  }

  /** Zoomed far out, one bar stands for all of its kind that end within the same pixel. */
  #distinct(bars) {
    const reached = new Map();
    return bars.filter(({ late, to }) => {
      const [kind, pixel] = [Boolean(late), Math.floor(this.x(to))];
      return reached.get(kind) !== pixel && reached.set(kind, pixel);
    });
  }

  #bar(bar, top, em) {
    const { x, pitch } = this;
    const gap = Math.round(pitch * (bar.job == null ? 0.34 : 0.14));
    const style =
      bar.job == null ? "off" : classes(`tint-${tint(bar.job)}`, bar.state, bar.late && "late");
    const box = drawing.block(x, bar.from, bar.to, top + gap, pitch - 2 * gap, `bar ${style}`);
    if (!box) return null;
    this.#drawn.push([bar, box]);
    const left = x.clamped(bar.from);
    const room = x.clamped(bar.to) - left - 6;
    const signs = (bar.pinned ? "◆" : "") + (bar.late ? "!" : "");
    if (bar.job == null && room < 4 * em) return box;
    const name = bar.job == null ? "off" : `${signs} ${bar.job}`.trim();
    const label = drawing.fitted(name, room, em) || (room > 0.3 * em ? signs : "");
    const place = { x: left + (bar.job == null ? em : 4), y: top + pitch / 2 + 0.27 * em };
    const text = label && svg("text", { ...place, class: `on-bar ${style}` }, label);
    return [box, text];
  }

  #move({ from, move }, top) {
    const { x, pitch } = this;
    if (Math.max(from, move.from_ts) < x.from || Math.min(from, move.from_ts) > x.to) return null;
    const [was, y] = [x.clamped(move.from_ts), top + pitch - 3];
    return [
      svg("path", { d: `M${was} ${y}H${x.clamped(from)}v-5`, class: "line moved" }),
      svg("circle", { cx: was, cy: y, r: 2.5, class: "ring moved" }),
    ];
  }

  #describe() {
    const bar = this.#current;
    for (const [other, box] of this.#drawn) {
      box.classList.toggle("current", other === bar || (bar?.job != null && other.job === bar.job));
    }
    this.plot.classList.toggle("pickable", Boolean(this.onPick) && bar?.state === "waiting");
    this.tip.hidden = !bar;
    if (!bar) return;
    const { axis, machines, now } = this.data;
    const at = (ts) => axis.label(ts, now);
    const open = bar.to === Infinity;
    const title = bar.job == null ? "Turned off" : `${bar.job}, operation ${bar.operation}`;
    const y = (machines.indexOf(bar.machine) + 1) * this.pitch + this.#ruler.clientHeight;
    this.tell(this.x.clamped(bar.from), y, title, [
      ["Machine", bar.machine],
      bar.product && ["Product", bar.product],
      bar.speed && ["Speed", bar.speed],
      ["When", open ? `from ${at(bar.from)}` : axis.span(bar.from, bar.to, now)],
      !open && ["Lasts", duration(bar.to - bar.from)],
      bar.state && ["State", sentence(bar.state) + (bar.pinned ? ", pinned" : "")],
      bar.due != null && ["Job due", at(bar.due) + (bar.late ? " (late)" : "")],
      bar.move && ["Moved from", `${at(bar.move.from_ts)} on ${bar.move.from_machine}`],
      bar.move && ["Why", bar.move.reason],
    ]);
  }

  #choose(bar) {
    if (bar !== this.#current) {
      this.#current = bar;
      this.#describe();
    }
  }

  pointAt(pixelX, pixelY) {
    const [earliest, latest] = [this.x.invert(pixelX - 2), this.x.invert(pixelX + 2)];
    const bars = pixelX < this.x.start ? [] : (this.#rows[Math.floor(pixelY / this.pitch)] ?? []);
    const under = bars.filter(({ from, to }) => from <= latest && earliest <= to);
    const bar = under.findLast(({ job }) => job != null) ?? under[0];
    if (bar) this.#choose(bar);
    return Boolean(bar);
  }

  /** A finger cannot hover, so its first tap only shows the details. */
  pick(pointerType) {
    const bar = this.#current;
    const firstTap = pointerType === "touch" && identity(bar) !== this.#touched;
    this.#touched = identity(bar);
    if (bar?.state === "waiting" && !firstTap) this.onPick?.(bar);
  }

  onKey(key) {
    if (key === "Enter") this.pick();
    if (!key.startsWith("Arrow")) return key === "Enter";
    const next = this.#neighbour(key);
    if (next) {
      this.#choose(next);
      if (next.to < this.x.from || next.from > this.x.to) this.viewport.reveal(next.from);
      this.tip.scrollIntoView({ block: "nearest" });
    }
    return true;
  }

  #neighbour(key) {
    const current = this.#current;
    const at = current?.from ?? this.data.now ?? this.x.from;
    const nearest = (bars) =>
      bars?.reduce((best, bar) =>
        Math.abs(bar.from - at) < Math.abs(best.from - at) ? bar : best,
      );
    const rows = this.#rows.filter((bars) => bars.length);
    const row = rows.findIndex((bars) => bars.includes(current));
    if (row < 0) return nearest(rows[0]);
    if (key === "ArrowUp" || key === "ArrowDown")
      return nearest(rows[row + (key === "ArrowUp" ? -1 : 1)]);
    return rows[row][rows[row].indexOf(current) + (key === "ArrowLeft" ? -1 : 1)];
  }

  leave() {
    this.#choose(null);
  }
}
