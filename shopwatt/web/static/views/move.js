// Moving a run by hand: where it is to go, what that would do, and applying it.

import { LineChart } from "../charts/lines.js";
import { regular } from "../charts/load.js";
import { html, render } from "../common/dom.js";
import { count, duration, kw, money, number } from "../common/format.js";
import { get } from "../page/api.js";
import { explain } from "../page/refusals.js";
import { act } from "../page/sending.js";
import { badge, button, empty, field, figureTable } from "../page/widgets.js";
import { operationName } from "../page/wording.js";

const SETTLE_MS = 250;

const nameOf = (bar) =>
  bar.members ? `a batch of ${bar.members.length} orders` : operationName(bar);

function figures({ before, after, currency }, at) {
  const rows = [
    ["Highest load then", "peak_kw", kw],
    ["Highest interval mean", "peak_demand_kw", kw],
    ["This order ends", "finish_ts", at],
    ["Late orders", "late_jobs", number],
    ["Lateness in all", "late_minutes", (minutes) => (minutes ? duration(minutes * 60) : "none")],
    ["Cost of the plan", "cost", (cost) => money(cost, currency, 2)],
  ];
  const row = ([name, key, format]) => {
    const [was, will] = [format(before[key]), format(after[key])];
    return [name, was, was === will ? will : html("strong", null, will)];
  };
  return figureTable(["Figure", "As planned", "Moved"], rows.map(row));
}

function loads({ from_ts, step_seconds, before, after, limit_kw, demand_limit_kw }, clock) {
  const line = (values, label, style) => ({
    ...regular(from_ts, step_seconds, values),
    label,
    style,
  });
  return {
    axis: clock,
    unit: "kW",
    range: [from_ts, from_ts + after.load_kw.length * step_seconds],
    series: [
      { ...line(after.load_kw, "Moved", "load"), filled: true },
      line(before.load_kw, "As planned", "none"),
      line(limit_kw, "Limit", "limit"),
      line(demand_limit_kw, "Demand limit", "demand-limit"),
    ],
  };
}

/** `onChange` is called when the draft changes, and `onClose` when it is applied or discarded. */
export function movePanel(state, { onChange, onClose }) {
  const chart = new LineChart({ title: "The load with and without the move", size: "small" });
  const start = html("input", { type: "datetime-local", required: true, onchange: typed });
  const machine = html("select", { onchange: typed });
  const [title, table, tools] = [html("h2"), html("div"), html("div", { class: "tools" })];
  const said = html("div", { class: "said", role: "status" });
  const problem = html("p", { class: "problem", role: "alert" });
  const where = html("div", { class: "where" }, field("Start", start), field("Machine", machine));
  const element = html(
    "section",
    {
      class: "card move",
      "aria-label": "Move",
      hidden: true,
      onkeydown({ key, target }) {
        if (key === "Escape") close();
        else if (key === "Enter" && target === start) apply();
      },
    },
    html("header", null, title, tools),
    html(
      "div",
      { class: "move-parts" },
      html("div", { class: "view" }, where, problem, said),
      table,
      chart.element,
    ),
  );
  /** `{ bar, from, machine }`, and `start` if that was typed. */
  let draft = null;
  let preview = null;
  let applying = false;
  let timer;

  const isMoved = () =>
    (preview?.start_ts ?? draft.from) !== draft.bar.from || draft.machine !== draft.bar.machine;

  function typed() {
    const from = state.clock.instant(start.value) ?? draft.from;
    if (start.value) propose(draft.bar, from, machine.value);
  }

  function propose(bar, from, to) {
    draft = { bar, from, machine: to };
    preview = null;
    const options = bar.machines?.length ? bar.machines : [bar.machine];
    render(
      machine,
      options.map((value) => html("option", { value }, value)),
    );
    machine.value = to;
    if (start.value !== state.clock.field(from)) start.value = state.clock.field(from);
    render(problem);
    draw();
    clearTimeout(timer);
    timer = setTimeout(fetchPreview, SETTLE_MS, draft);
    onChange();
  }

  async function fetchPreview(own) {
    const { job, operation } = own.bar;
    const query = new URLSearchParams({ job, operation, start_ts: own.from, machine: own.machine });
    const answer = await get(`move-preview?${query}`).catch((error) => error);
    if (own !== draft) return;
    if (answer instanceof Error) render(problem, explain(answer));
    else preview = answer;
    draw();
  }

  async function attempt(action) {
    if (applying) return;
    applying = true;
    await action().then(close, (error) => render(problem, explain(error)));
    applying = false;
  }

  /** Only what has been previewed is applied, at the start that it would really have. */
  const apply = () =>
    preview &&
    attempt(() => {
      const [{ job, operation, start_ts, machine: on }] = preview.pins;
      const when = start_ts > state.plant.now_ts + 60 ? start_ts : "now";
      const at = state.clock.label(start_ts, state.plant.now_ts);
      const done = `${isMoved() ? "Moved" : "Pinned"} ${nameOf(draft.bar)}: ${at} on ${on}.`;
      return act("pin", { job, operation, start: when, machine: on }, done);
    });

  const free = () =>
    attempt(() => {
      const { job, operation } = draft.bar;
      return act("pin", { job, operation, pinned: false }, `Freed ${nameOf(draft.bar)}.`);
    });

  function close() {
    if (!draft) return;
    clearTimeout(timer);
    [draft, preview, element.hidden] = [null, null, true];
    onClose();
  }

  function draw() {
    const { bar } = draft;
    const at = (ts) => state.clock.label(ts, state.plant.now_ts);
    element.hidden = false;
    render(title, `Move ${nameOf(bar)}`);
    render(
      tools,
      button("Discard", close),
      button(isMoved() ? "Apply" : "Pin here", apply, {
        class: "primary",
        "aria-disabled": !preview && "true",
      }),
      bar.pinned && button("Free", free),
    );
    element.classList.toggle("asking", !preview);
    if (!preview)
      return render(said, !problem.textContent && empty("Working out what this would do…"));
    const others = preview.shifted_operations;
    render(
      said,
      html(
        "p",
        null,
        `It would run ${state.clock.span(preview.start_ts, preview.end_ts, state.plant.now_ts)} on ${draft.machine}`,
        others ? `, and shift ${count(others, "other operation")}.` : ", and shift nothing else.",
      ),
      preview.warnings.map((text) => html("p", null, badge("warning", "!"), " ", text)),
      html(
        "p",
        { class: "muted hint" },
        "Applying pins it there, and shopwatt plans the rest around it.",
      ),
    );
    render(table, figures(preview, at));
    chart.show(loads(preview, state.clock));
  }

  return { element, propose, apply, close, draft: () => draft };
}
