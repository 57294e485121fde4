// What-if: replay a past period under another limit or tariff.

import { DAY } from "../common/clock.js";
import { html, render } from "../common/dom.js";
import { percent, sentence } from "../common/format.js";
import { Slow, address } from "../page/api.js";
import { explain, send, sendNow } from "../page/dialogs.js";
import {
  badge,
  button,
  card,
  empty,
  field,
  muted,
  numberField,
  pending,
  valuesOf,
} from "../page/widgets.js";

const CHANGES = {
  limit_kw: ["Limit in kW", "Caps the load at every moment"],
  demand_limit_kw: ["Demand limit in kW", "Caps each interval’s mean"],
  price_per_kwh: ["Price per kWh", null, { min: null }],
  demand_charge_per_kw: ["Demand charge per kW"],
};

const changeField = ([name, [label, hint, attributes]]) =>
  numberField(label, name, hint, { placeholder: "Unchanged", ...attributes });

const question = ({ changes }) =>
  Object.entries(changes)
    .map(([name, value]) => `${CHANGES[name][0]}: ${value}`)
    .join(" · ") || "Nothing changed";

function outcome({ id, state, progress, message }) {
  if (state === "running") {
    const cancel = button("Cancel", () =>
      sendNow("DELETE", `what-ifs/${id}`, undefined, "Cancelled."),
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
  );
}

export function whatIfView(state, redraw) {
  const listing = new Slow(1, redraw);
  const [stored, runs] = [html("p", { class: "muted" }), html("div")];
  const problem = html("p", { class: "problem", role: "alert" });
  const start = html("button", { class: "primary" }, "Replay");
  const form = html(
    "form",
    { oninput: () => (edited = true), onsubmit: submit },
    html(
      "div",
      { class: "fields" },
      field("From", { name: "from", type: "datetime-local", required: true }),
      field("To", { name: "to", type: "datetime-local", required: true }),
      Object.entries(CHANGES).map(changeField),
    ),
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

  async function submit(event) {
    event.preventDefault();
    render(problem);
    await send("POST", "what-ifs", valuesOf(form), "Replay started.").catch((error) =>
      render(problem, explain(error)),
    );
  }

  function update() {
    const { clock } = state;
    listing.want("what-ifs", state.actions);
    if (!listing.value) return render(runs, pending(listing));
    const { first_ts, last_ts, runs: all } = listing.value;
    const purpose =
      "Runs a past period again with no control, with a reactive controller and with shopwatt.";
    const period =
      first_ts == null
        ? "No readings are stored yet."
        : `Readings cover ${clock.span(first_ts, last_ts)}.`;
    render(stored, `${purpose} ${period}`);
    if (first_ts != null && !edited && !form.contains(document.activeElement)) {
      form.elements.from.value = clock.field(Math.max(first_ts, last_ts - DAY));
      form.elements.to.value = clock.field(last_ts);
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
