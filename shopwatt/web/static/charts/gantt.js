// The Gantt chart: a row for each machine.

import { classes, render, svg } from "../common/dom.js";
import { duration, sentence } from "../common/format.js";
import { Chart } from "./chart.js";
import * as drawing from "./drawing.js";

const TINTS = 6;
const MANY_MACHINES = 30;
const MOST_OUTSIDE_ROWS = 6;

const tint = (job) => [...job].reduce((sum, c) => (sum * 31 + c.codePointAt(0)) % 9973, 0) % TINTS;
export const identity = (bar) =>
  bar && JSON.stringify([bar.job ?? bar.from, bar.operation, bar.machine]);

const jobsOf = (bar) => (bar?.members ?? [bar]).map((one) => one?.job).filter((job) => job != null);
const operationOf = (bar) => `${bar.job}, operation ${bar.operationId ?? bar.operation}`;
const memberOf = (bar) => operationOf(bar) + (bar.late ? " (late)" : "");

const stateOf = ({ state, presumed, pinned }) =>
  sentence(`${presumed ? "presumed " : ""}${state}${pinned ? ", pinned" : ""}`);

/** The operations of one load become one bar, which lists them as its `members`. */
function withLoadsJoined(operations) {
  const runs = new Map();
  for (const bar of operations) {
    const key = bar.load == null ? bar : JSON.stringify([bar.machine, bar.load]);
    runs.set(key, [...(runs.get(key) ?? []), bar]);
  }
  return [...runs.values()].map((members) =>
    members.length === 1
      ? members[0]
      : { ...members[0], members, late: members.some((one) => one.late) },
  );
}

/** Outside steps as bars on rows of their own. Beyond the last row they overlap. */
function onOutsideRows(away) {
  const ends = [];
  return [...away]
    .sort((a, b) => a.from - b.from)
    .map((step) => {
      let row = ends.findIndex((end) => end <= step.from);
      if (row < 0)
        row = ends.length < MOST_OUTSIDE_ROWS ? ends.length : ends.indexOf(Math.min(...ends));
      ends[row] = Math.max(step.to, ends[row] ?? step.to);
      return { ...step, state: "away", machine: `away ${row + 1}` };
    });
}

function changeoverOf({ from, changeover: { from: begins, fromFamily, toFamily, needs } }) {
  const between = fromFamily && toFamily ? ` from ${fromFamily} to ${toFamily}` : "";
  return `${duration(from - begins)}${between}${needs ? `, by ${needs}` : ""}`;
}

/** The `[from, to]` spans in which a bar works. */
function workingSpans({ from, to, pauses = [] }) {
  const edges = [from, ...pauses.flatMap((pause) => [pause.from, pause.to]), to];
  return edges.flatMap((edge, n) => (n % 2 && edges[n - 1] < edge ? [[edges[n - 1], edge]] : []));
}

const LEGEND = [
  [(bar) => bar.state === "done", { label: "Done", style: "bar done", mark: "block" }],
  [(bar) => bar.state === "running", { label: "Running", style: "bar running", mark: "block" }],
  [
    (bar) => bar.job != null && (bar.state ?? "waiting") === "waiting",
    { label: "Operation, tinted by order", style: "bar tint-0", mark: "block" },
  ],
  [(bar) => bar.late, { label: "Late order (!)", style: "bar tint-0 late", mark: "block" }],
  [(bar) => bar.pauses?.length, { label: "Paused", style: "bar tint-0", mark: "strip" }],
  [(bar) => bar.members, { label: "A batch of that many orders", style: "strong", mark: "2×" }],
  [(bar) => bar.changeover, { label: "Changeover", style: "bar changeover", mark: "strip" }],
  [(bar) => bar.state === "away", { label: "Away", style: "bar away", mark: "block" }],
  [(bar) => bar.job == null, { label: "Turned off", style: "bar off", mark: "strip" }],
  [(bar) => bar.presumed, { label: "Presumed (?)", style: "bar done presumed", mark: "block" }],
  [(bar) => bar.pinned, { label: "Pinned", style: "strong", mark: "◆" }],
  [(bar) => bar.move, { label: "Moved, from the ring", style: "moved", mark: "○─" }],
];

/**
 * Shows `{ axis, machines, operations, away, turnOffs, closed, spans, now }`. An operation is
 * `{ job, operation, machine, from, to }`, and may have `operationId`, `product`, `quantity`,
 * `speed`, `recipe`, `needs`, `state`, `due`, `late`, `pinned`, `presumed`, `move`, `pauses` as
 * `{ from, to }`, and a `load` that it shares with others on its machine. Turn-offs and closed
 * spans are `{ machine, from, to }`. An operation's `changeover` is
 * `{ from, fromFamily, toFamily, needs }`, and an outside step is an operation with no machine.
 */
export class Gantt extends Chart {
  #rows = [];
  #drawn = [];
  #current = null;
  #ruler = svg("svg", { class: "canvas ruler", "aria-hidden": "true" });

  constructor({ keys = "", ...options }) {
    super({ keys: `Arrows go from bar to bar.${keys}`, ...options });
    this.plot.prepend(this.#ruler);
    this.element.classList.add("gantt");
  }

  /** The bar under the pointer, or the one that the arrows have reached. */
  get current() {
    return this.#current;
  }

  show(given) {
    const away = onOutsideRows(given.away ?? []);
    const outside = new Set(away.map((bar) => bar.machine));
    const data = { ...given, machines: [...new Set([...given.machines, ...outside])] };
    const rows = new Map(data.machines.map((machine) => [machine, []]));
    const offs = data.turnOffs.map((off) => ({ ...off, to: off.to ?? Infinity }));
    const runs = withLoadsJoined(data.operations);
    for (const bar of [...offs, ...runs, ...away]) rows.get(bar.machine)?.push(bar);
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
      keys.push({ label: "Closed or unavailable", style: "closed", mark: "block" });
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
    const marks = [bar.state, bar.presumed && "presumed", bar.late && "late"];
    const style = bar.job == null ? "off" : classes(`tint-${tint(bar.job)}`, ...marks);
    const block = (from, to, inset, kind = style) =>
      drawing.block(x, from, to, top + inset, pitch - 2 * inset, `bar ${kind}`);
    const spans = workingSpans(bar);
    const box = [
      bar.changeover && block(bar.changeover.from, bar.from, Math.round(pitch * 0.34), "changeover"),
      ...(bar.pauses ?? []).map(({ from, to }) => block(from, to, Math.round(pitch * 0.42))),
      ...spans.map(([from, to]) => block(from, to, gap)),
    ].filter(Boolean);
    if (!box.length) return null;
    this.#drawn.push(...box.map((part) => [bar, part]));
    const [left, right] = spans
      .map((span) => span.map(x.clamped))
      .reduce((best, span) => (span[1] - span[0] > best[1] - best[0] ? span : best), [0, 0]);
    const room = right - left - 6;
    const many = bar.members ? `${bar.members.length}×` : "";
    const signs =
      (bar.pinned ? "◆" : "") + (bar.presumed ? "?" : "") + (bar.late ? "!" : "") + many;
    if (bar.job == null && room < 4 * em) return box;
    const name = bar.job == null ? "off" : `${signs} ${jobsOf(bar).join(", ")}`.trim();
    const label = drawing.fitted(name, room, em) || (room > 0.3 * em * signs.length ? signs : "");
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
    const jobs = new Set(jobsOf(bar));
    for (const [other, box] of this.#drawn) {
      box.classList.toggle("current", other === bar || jobsOf(other).some((job) => jobs.has(job)));
    }
    this.plot.classList.toggle("pickable", Boolean(this.mayMove?.(bar)));
    this.tip.hidden = !bar;
    if (!bar) return;
    const { axis, machines, now } = this.data;
    const at = (ts) => axis.label(ts, now);
    const open = bar.to === Infinity;
    const { members, pauses = [] } = bar;
    const name = members ? `A batch of ${members.length} orders` : operationOf(bar);
    const title = bar.job == null ? "Turned off" : name;
    const paused = pauses.reduce((sum, pause) => sum + pause.to - pause.from, 0);
    const y = (machines.indexOf(bar.machine) + 1) * this.pitch + this.#ruler.clientHeight;
    this.tell(this.x.clamped(bar.from), y, title, [
      bar.state !== "away" && ["Machine", bar.machine],
      members && ["Holds", members.map(memberOf).join("; ")],
      !members && bar.description && ["Work", bar.description],
      !members && bar.product && ["Product", bar.product],
      !members && bar.job_description && ["Description", bar.job_description],
      !members && bar.quantity && ["Quantity", String(bar.quantity)],
      bar.recipe && ["Recipe", bar.recipe],
      bar.speed && ["Speed", bar.speed],
      ["When", open ? `from ${at(bar.from)}` : axis.span(bar.from, bar.to, now)],
      !open && [paused ? "Works" : "Lasts", duration(bar.to - bar.from - paused)],
      paused > 0 && ["Paused", duration(paused)],
      bar.changeover && ["Changeover", changeoverOf(bar)],
      bar.needs && ["Needs", bar.needs],
      bar.state && ["State", stateOf(bar)],
      !members &&
        bar.due != null && ["Promised", axis.promise(bar.due, now) + (bar.late ? " (late)" : "")],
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
    const under = bars.filter(
      ({ changeover, from, to }) => (changeover?.from ?? from) <= latest && earliest <= to,
    );
    const bar = under.findLast(({ job }) => job != null) ?? under[0];
    if (bar) this.#choose(bar);
    return Boolean(bar);
  }

  onKey(key) {
    if (!key.startsWith("Arrow")) return false;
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
