// Bill: where each demand charge stands, and each period's bill beside what control saved.

import { html, render } from "../common/dom.js";
import { NOTHING, amount, count, kw, percent } from "../common/format.js";
import { Slow } from "../page/api.js";
import { ask, send, sendNow } from "../page/dialogs.js";
import { badge, button, card, empty, facts, muted, pending, table } from "../page/widgets.js";

const BASIS = { peak: "the peak so far", ratchet: "the ratchet", target: "the target" };

export function money(value, currency, digits = Math.abs(value) >= 100 ? 0 : 2) {
  const options = { minimumFractionDigits: digits, maximumFractionDigits: digits };
  const figure = value.toLocaleString("en-GB", options).replace("-", "−");
  return currency ? `${figure}\u00a0${currency}` : figure;
}

const strike = ({ peak_ts, peak_kw }, clock) =>
  ask({
    title: "Strike this peak?",
    text: `The interval of ${kw(peak_kw)} from ${clock.label(peak_ts)} will no longer count, and the next highest takes its place. Do this only when the meter was wrong, or the utility will not bill it.`,
    confirm: "Strike",
    submit: () => send("POST", "actions/strike", { at: peak_ts }, "The peak is struck."),
  });

const marked = (entry, show, ...more) =>
  entry
    ? [
        [show(entry.value), ...more].join(", "),
        " ",
        badge(entry.basis === "measured" ? "good" : "quiet", entry.basis),
      ]
    : NOTHING;

function standing({ bill, now_ts }, clock) {
  const columns = [
    ["Charge", ({ name, in_force }) => [name, " ", in_force && badge("busy", "now")], "lead"],
    [
      "Peak so far",
      ({ peak_kw, peak_ts }) => [
        kw(peak_kw),
        peak_ts != null && muted(` at ${clock.label(peak_ts, now_ts)}`),
      ],
    ],
    ["The bill rises above", ({ level_kw, basis }) => [kw(level_kw), muted(`, ${BASIS[basis]}`)]],
    ["For each kW", ({ per_kw }) => money(per_kw, bill.currency), "tight"],
    ["", (one) => one.peak_ts != null && button("Strike", () => strike(one, clock)), "number"],
  ];
  const restore = (at) => sendNow("POST", "actions/strike", { at, struck: false }, "It counts again.");
  return card(
    bill.period,
    null,
    facts([
      ["Bill so far", money(bill.cost, bill.currency)],
      ["A kWh costs now", money(bill.per_kwh, bill.currency, 4)],
      bill.prices_until_ts != null && ["Prices are known until", clock.label(bill.prices_until_ts)],
    ]),
    bill.charges.length > 0 && table(columns, bill.charges),
    bill.struck_ts
      .slice(-10)
      .map((ts) =>
        html(
          "p",
          null,
          `The interval from ${clock.label(ts)} is struck. `,
          button("Count it again", () => restore(ts)),
        ),
      ),
  );
}

const LEDGER = [
  ["Period", ({ name, is_open }) => (is_open ? `${name}, so far` : name), "lead"],
  ["On record", ({ seen_share }) => percent(seen_share), "tight"],
  ["Bill", ({ cost, currency }) => marked(cost, (value) => money(value, currency))],
  ["Peak", ({ peak_kw }) => marked(peak_kw, kw)],
  ["Peak with no control", ({ uncontrolled_peak_kw }) => marked(uncontrolled_peak_kw, kw)],
  [
    "Demand charge saved",
    ({ demand_saving, currency }) => marked(demand_saving, (value) => money(value, currency)),
  ],
  [
    "Saved by turn-offs",
    ({ turn_offs, turn_off_kwh, turn_off_saving, currency }) =>
      marked(
        turn_offs > 0 && turn_off_kwh,
        (value) => `${amount(value, "kWh")} in ${count(turn_offs, "turn-off")}`,
        money(turn_off_saving.value, currency),
      ),
  ],
];

export function billView(state, redraw) {
  const ledger = new Slow(30, redraw);
  const element = html("div", { class: "view" });

  function update() {
    const { plant, clock } = state;
    ledger.want("ledger", `${state.actions} ${plant.interval.start_ts}`);
    const none = empty("No metering interval has closed yet.");
    const periods = ledger.value?.length ? table(LEDGER, ledger.value) : none;
    render(
      element,
      plant.bill
        ? standing(plant, clock)
        : card("The bill", null, empty("The scenario has no tariff or prices, so nothing is billed.")),
      card(
        "What it saved",
        null,
        ledger.value ? periods : pending(ledger),
        html(
          "p",
          { class: "muted hint" },
          "The peak with no control comes from running each finished day again with every job starting as it was ordered, so it is always an estimate.",
        ),
      ),
    );
  }

  return { title: "Bill", element, update };
}
