// Schedule: the Gantt chart under the load, what is only presumed, and what a revision moved.

import { LineChart } from "../charts/lines.js";
import { MovableGantt } from "../charts/movable_gantt.js";
import { Viewport, viewportButtons } from "../charts/viewport.js";
import { HOUR, MINUTE } from "../common/clock.js";
import { html, render } from "../common/dom.js";
import { count, duration } from "../common/format.js";
import { replan } from "../page/actions.js";
import { Slow } from "../page/api.js";
import { badge, button, card, matches, muted, pending, searchBox, table } from "../page/widgets.js";
import { ofKind, undoCard } from "../page/undo_card.js";
import { operationName } from "../page/wording.js";
import { doubtColumns } from "./doubts.js";
import { aheadTs, curtailedSpans, liveLoad } from "./live_load.js";
import { movePanel } from "./move.js";

const FIRST_ROWS = 10;

const keyOf = ({ job, operation }) => `${operation} ${job}`;

const changeoverOf = ({ from_family, to_family, resources }, from) => ({
  from,
  fromFamily: from_family,
  toFamily: to_family,
  needs: resources.join(", "),
});

const outsideStep = ({ job, operation, operation_id }, from, to) => ({
  job,
  operation,
  operationId: operation_id,
  from,
  to,
});

const currentPlan = ({ operations, away, turn_offs }) => ({
  operations: operations.map((one) => ({
    ...one,
    from: one.start_ts,
    to: one.end_ts,
    due: one.due_ts,
    operationId: one.operation_id,
    pauses: one.pauses.map(([from, to]) => ({ from, to })),
    changeover: one.changeover && changeoverOf(one.changeover, one.changeover.start_ts),
  })),
  away: away.map((one) => outsideStep(one, one.start_ts, one.end_ts)),
  turnOffs: turn_offs.map(({ machine, off_ts, ready_ts }) => ({
    machine,
    from: off_ts,
    to: ready_ts,
  })),
});

/** A revision as it was published. It holds no due times, so those of open jobs are borrowed. */
function earlierPlan({ operations, away = [], turn_offs, origin_ts }, plant) {
  const ts = (minute) => (minute == null ? null : origin_ts + minute * MINUTE);
  const dues = new Map(plant.operations.map(({ job, due_ts }) => [job, due_ts]));
  const late = new Set(
    operations
      .filter((one) => ts(one.end_minute) > (dues.get(one.job) ?? Infinity))
      .map(({ job }) => job),
  );
  return {
    operations: operations.map((one) => ({
      ...one,
      from: ts(one.start_minute),
      to: ts(one.end_minute),
      due: dues.get(one.job),
      operationId: one.operation_id,
      pauses: one.pauses.map((pause) => ({ from: ts(pause.from_minute), to: ts(pause.to_minute) })),
      late: late.has(one.job),
    })),
    away: away.map((one) => outsideStep(one, ts(one.start_minute), ts(one.end_minute))),
    turnOffs: turn_offs.map((off) => ({
      machine: off.machine,
      from: ts(off.off_minute),
      to: ts(off.ready_minute),
    })),
  };
}

function lateJobs(operations) {
  const last = new Map();
  for (const one of operations) {
    if (one.late && one.to > (last.get(one.job)?.to ?? -Infinity)) last.set(one.job, one);
  }
  return [...last.values()].sort((a, b) => b.to - b.due - (a.to - a.due));
}

/** When work goes on, so that a night or a search never leaves the chart empty. */
function nextWorkTs(operations, { now_ts }) {
  const ahead = operations.filter(({ to }) => to > now_ts);
  return ahead.length ? ahead.reduce((first, { from }) => Math.min(first, from), Infinity) : now_ts;
}

export function scheduleView(state, redraw) {
  const viewport = new Viewport();
  const load = new LineChart({ title: "Load, forecast and limit", viewport, size: "small" });
  const mover = movePanel(state, {
    onChange: () => (gantt.redraw(), gantt.keepDraftAbove(mover.element)),
    onClose: () => (gantt.redraw(), gantt.plot.focus({ preventScroll: true })),
  });
  const gantt = new MovableGantt({ title: "Schedule", viewport, mover });
  const [revisions, revision] = [new Slow(60, redraw), new Slow(300, redraw)];
  const expanded = new Set();
  let wanted = null;

  const picker = html("select", {
    "aria-label": "Revision",
    onchange: () => choose(Number(picker.value) || null),
  });
  const search = searchBox("Machine or order", () => (update(), revealFound()));
  const [summary, hint, below] = [
    html("p"),
    html("p", { class: "muted hint" }),
    html("div", { class: "view" }),
  ];
  const tools = [
    picker,
    search,
    viewportButtons(viewport),
    button("Whole plan", showAll),
    button("Re-plan now", replan),
  ];
  const charts = card("Schedule", tools, summary, load.element, gantt.element, hint);
  const element = html("div", { class: "view" }, charts, below, mover.element);

  function choose(number) {
    wanted = number;
    mover.close();
    viewport.reset();
    update();
  }

  function showAll() {
    const { operations, now } = gantt.data;
    const from = operations.reduce((first, one) => Math.min(first, one.from), now);
    viewport.hold(
      from,
      operations.reduce((last, one) => Math.max(last, one.to), now),
    );
  }

  /** A search is no use while what it finds lies outside the chart. */
  function revealFound() {
    const { operations, now } = gantt.data;
    const ahead = operations.filter(({ to }) => to > now);
    const found = ahead.length ? ahead : operations;
    const inView = ({ from, to }) => from < viewport.to && to > viewport.from;
    if (search.value && found.length && !found.some(inView))
      viewport.reveal(found.reduce((first, { from }) => Math.min(first, from), Infinity));
  }

  function shortened(name, columns, rows) {
    const all = expanded.has(name) || rows.length <= FIRST_ROWS;
    const more = () => expanded.add(name) && update();
    return [
      table(columns, all ? rows : rows.slice(0, FIRST_ROWS)),
      !all && button(`Show all ${rows.length}`, more),
    ];
  }

  function details(shown, late) {
    const at = (ts) => state.clock.label(ts, state.plant.now_ts);
    const planned = new Map(shown?.operations.map((one) => [keyOf(one), one]));
    const moveColumns = [
      ["Operation", (move) => operationName(planned.get(keyOf(move)) ?? move), "lead"],
      ["Machine", (move) => [...new Set([move.from_machine, move.machine])].join(" → ")],
      ["Start", (move) => `${at(move.from_ts)} → ${at(move.to_ts)}`, "tight"],
      ["Why", (move) => move.reason, "wide"],
    ];
    const lateColumns = [
      ["Order", (one) => one.job, "lead"],
      ["Promised", (one) => state.clock.promise(one.due, state.plant.now_ts)],
      ["Expected", (one) => at(one.to)],
      ["Late by", (one) => duration(one.to - one.due), "number"],
    ];
    const moves = shown?.moves ?? [];
    const presumed = state.plant.operations.filter((one) => one.presumed && !wanted);
    presumed.sort((a, b) => b.end_ts - a.end_ts);
    const why = muted("shopwatt took these from the meters and the plan. Nobody has booked them.");
    return [
      undoCard(state, ofKind("pin", "correction", "booking")),
      presumed.length > 0 &&
        card("Presumed", null, why, shortened("presumed", doubtColumns(at), presumed)),
      moves.length > 0 &&
        card(
          `What revision ${shown.revision} moved, and why`,
          null,
          shortened("moves", moveColumns, moves),
        ),
      late.length > 0 && card("Late orders", null, shortened("late", lateColumns, late)),
    ];
  }

  function describe(shown, late) {
    if (!state.plant.revision) return muted("Making the first plan…");
    if (!shown) return revision.problem ? pending(revision) : muted("Loading…");
    return [
      wanted && badge("warning", "Not the current plan"),
      html(
        "strong",
        null,
        ` Revision ${shown.revision}, made at ${state.clock.label(shown.ts, state.plant.now_ts)}. `,
      ),
      `${shown.reason} `,
      badge("quiet", `${count(shown.moves.length, "start")} moved`),
      " ",
      badge(late.length ? "bad" : "quiet", count(late.length, "late order")),
      shown.violations
        .slice(0, 3)
        .map(({ message }) => html("span", { class: "problem line" }, `✕ ${message}`)),
    ];
  }

  function update() {
    const { plant, clock } = state;
    const number = wanted ?? plant.revision;
    revisions.want("revisions?limit=200", plant.revision);
    if (number) revision.want(`revisions/${number}`);
    // The current plan's last known revision stays up while the next is fetched, to avoid a blink.
    const shown = !wanted || revision.value?.revision === wanted ? revision.value : null;
    const earlier = (revisions.value ?? []).filter((one) => one.revision < plant.revision);
    const option = (one) =>
      html(
        "option",
        { value: one.revision },
        `Revision ${one.revision}, ${clock.label(one.ts, plant.now_ts)}`,
      );
    render(picker, html("option", { value: "" }, "Current plan"), earlier.map(option));
    if (picker.value !== String(wanted ?? "")) picker.value = wanted ?? "";

    const plan = wanted && shown ? earlierPlan(shown, plant) : currentPlan(plant);
    const moves = new Map(shown?.moves.map((move) => [keyOf(move), move]));
    const found = plan.operations.filter((one) =>
      matches(search, one.machine, one.job, one.product, one.job_description),
    );
    const used = new Set(found.flatMap(({ machine, machines = [] }) => [machine, ...machines]));
    const late = lateJobs(plan.operations);
    if (wanted && shown) viewport.follow(shown.ts - HOUR, shown.ts + 6 * HOUR);
    else
      viewport.follow(
        plant.now_ts - HOUR,
        Math.max(aheadTs(plant, 2 * HOUR, 6 * HOUR), nextWorkTs(found, plant) + HOUR),
      );
    const machines = plant.machines
      .map(({ id }) => id)
      .filter((id) => used.has(id) || matches(search, id));
    load.show({ ...liveLoad(state), machines });
    gantt.show({
      axis: clock,
      earlier: Boolean(wanted),
      machines,
      operations: found.map((one) => ({ ...one, move: moves.get(keyOf(one)) })),
      away: plan.away.filter((one) => matches(search, one.job)),
      turnOffs: plan.turnOffs,
      closed: plant.machines.flatMap(({ id, unavailable }) =>
        unavailable.map(([from, to]) => ({ machine: id, from, to })),
      ),
      spans: curtailedSpans(plant),
      now: plant.now_ts,
    });
    const nothing = search.value ? "No operation matches." : "No work is planned.";
    const advice =
      "Drag a waiting bar to another time or machine, or choose it and use the arrow keys. " +
      "You see what the move would do before you apply it.";
    render(hint, found.length ? !wanted && advice : nothing);
    render(summary, describe(shown, late));
    render(below, details(shown, late));
  }

  return { title: "Schedule", element, update, source: () => "plant" };
}
