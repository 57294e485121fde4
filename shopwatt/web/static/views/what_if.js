// What-if: replay a past period under another limit or tariff.

import { DAY, HOUR } from "../common/clock.js";
import { html, render } from "../common/dom.js";
import { cents, money, number, percent, sentence } from "../common/format.js";
import { Slow, address } from "../page/api.js";
import { showRefusal } from "../page/refusals.js";
import { orToast, send } from "../page/sending.js";
import {
  badge,
  button,
  card,
  empty,
  figureTable,
  muted,
  numberField,
  pending,
  timeField,
  valuesOf,
} from "../page/widgets.js";

const CHANGES = {
  limit_kw: ["Limit in kW", "Caps the load at every moment."],
  demand_limit_kw: ["Demand limit in kW", "Caps each interval’s mean."],
  price_per_kwh: ["Price per kWh", "Replaces every price of energy.", { min: null }],
  demand_charge_per_kw: ["Demand charge per kW", "Replaces the tariff’s."],
};
const COURSES = {
  recorded: "Recorded",
  none: "No control",
  reactive: "Reactive",
  shopwatt: "shopwatt",
};
const SUM = "Cost of this period";

const changeField = ([name, [label, hint, attributes]]) =>
  numberField(label, name, hint, { placeholder: "Unchanged", ...attributes });

/** Earlier releases kept no words with a replay. */
const question = ({ changes, changes_in_words: phrases }) =>
  sentence(
    phrases.join("; ") ||
      Object.entries(changes)
        .map(([name, value]) => `${CHANGES[name][0]}: ${value}`)
        .join("; ") ||
      "nothing changed",
  );

/** Cents go where they keep the sums true, and the saving the same as in the words above. */
function moneyRows(row, { figures, bills }) {
  const exact = (name) => figures[name].prorated_bill;
  const saved = (name) => cents(exact("none") - exact(name));
  const cost = (name) =>
    name === "recorded" ? cents(exact(name)) : cents(exact("none")) - saved(name);
  const energy = (name) => cents(bills[name].energy_cost);
  const amounts = (title, of) => row(title, (name) => money(cents(of(name)), null, 2));
  return [
    amounts("Energy", energy),
    amounts("Demand and fixed charges, this period’s share", (name) => cost(name) - energy(name)),
    amounts(SUM, cost),
    row(
      "Saved against no control",
      (name) => ["reactive", "shopwatt"].includes(name) && money(saved(name), null, 2),
    ),
    amounts("A whole billing period’s charge for that peak", (name) => bills[name].demand_cost),
  ];
}

function comparison(run) {
  const { figures, currency, changes } = run;
  const names = Object.keys(COURSES).filter((name) => name in figures);
  const row = (title, figure) => [title, ...names.map(figure)];
  const priced = names.some((name) => figures[name].prorated_bill);
  const rows = [
    row("Intervals over a limit", (name) => number(figures[name].breached_intervals)),
    row("Late orders", (name) => number(figures[name].late_jobs)),
    row("Peak demand, kW", (name) => number(figures[name].peak_demand_kw)),
    ...(priced ? moneyRows(row, run) : []),
  ];
  const notes = [
    priced && currency && `Amounts are in ${currency}. `,
    ("price_per_kwh" in changes || "demand_charge_per_kw" in changes) &&
      "“Recorded” is billed at the prices of the time, and the others at those typed.",
  ];
  return [
    figureTable(["Figure", ...names.map((name) => COURSES[name])], rows, [SUM]),
    html("p", { class: "muted hint" }, notes),
  ];
}

/** The last day on record, cut at the month's turn so that it holds one demand charge. */
function usualPeriod({ first_ts, last_ts }, clock) {
  const opened = (ts) => clock.instant(`${clock.field(ts).slice(0, 8)}01T00:00`) ?? -Infinity;
  const turn = opened(last_ts);
  const to = last_ts - turn < HOUR && turn - first_ts > HOUR ? turn : last_ts;
  return { from: Math.max(first_ts, to - DAY, opened(to - 1)), to };
}

function outcome({ id, state, progress, message }) {
  if (state === "running") {
    const cancel = button("Cancel", () =>
      orToast(send("DELETE", `what-ifs/${id}`, undefined, "Cancelled.")),
    );
    return [
      [
        html("progress", { value: progress, "aria-label": "Progress" }),
        ` ${percent(progress)} `,
        muted(message),
      ],
      cancel,
    ];
  }
  if (state === "done") {
    return [
      message,
      html(
        "a",
        { class: "button primary", href: address(`what-ifs/${id}/report`), target: "_blank" },
        "Read the report",
      ),
    ];
  }
  return state === "failed"
    ? [[badge("bad", "✕ Failed"), " ", sentence(message)]]
    : [badge("quiet", "Cancelled")];
}

function describe(run, clock) {
  const [text, action] = outcome(run);
  const title = html("strong", null, clock.span(run.from_ts, run.to_ts));
  return html(
    "li",
    { "data-key": run.id },
    html("div", null, title, html("p", { class: "muted" }, question(run)), html("p", null, text)),
    action,
    run.state === "done" && html("div", { class: "beneath" }, comparison(run)),
  );
}

export function whatIfView(state, redraw) {
  const listing = new Slow(1, redraw);
  const [stored, runs] = [html("p", { class: "muted" }), html("div")];
  const problem = html("p", { class: "problem", role: "alert" });
  const period = html("div", { class: "slot" });
  const start = html("button", { class: "primary" }, "Replay");
  const form = html(
    "form",
    { oninput: () => (edited = true), onsubmit: submit },
    html("div", { class: "fields" }, period, Object.entries(CHANGES).map(changeField)),
    problem,
    start,
  );
  const element = html(
    "div",
    { class: "view halves" },
    card("What if…", null, stored, form),
    card("Replays", null, runs),
  );
  let edited = false;
  let offered;

  async function submit(event) {
    event.preventDefault();
    showRefusal(form, problem, null);
    await send("POST", "what-ifs", valuesOf(form), "Replay started.").catch((error) =>
      showRefusal(form, problem, error),
    );
  }

  function update() {
    const { clock } = state;
    listing.want("what-ifs", state.actions);
    if (!listing.value) return render(runs, pending(listing));
    const { first_ts, last_ts, runs: all } = listing.value;
    const purpose =
      "Runs a past period again with no control, with a reactive controller and with shopwatt.";
    const covered =
      first_ts == null
        ? "No readings are stored yet."
        : `Readings cover ${clock.span(first_ts, last_ts)}.`;
    render(stored, `${purpose} ${covered}`);
    const usual = first_ts == null ? {} : usualPeriod(listing.value, clock);
    const [from, to] = [usual.from, usual.to].map((ts) => ts && clock.field(ts));
    if (offered !== `${from} ${to}` && !edited && !period.contains(document.activeElement)) {
      offered = `${from} ${to}`;
      period.replaceChildren(
        timeField(clock, "From", "from", from, null, { required: true }),
        timeField(clock, "To", "to", to, null, { required: true }),
      );
    }
    start.disabled = first_ts == null;
    const items = all.map((run) => describe(run, clock));
    render(
      runs,
      all.length
        ? html("ul", { class: "items" }, items)
        : empty("None yet. The plant is controlled as usual while one runs."),
    );
  }

  return { title: "What-if", element, update };
}
