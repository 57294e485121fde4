// Bill: where each demand charge stands, and each period's bill beside what control saved.

import { html, render } from "../common/dom.js";
import { NOTHING, amount, cents, count, kw, money, percent, total } from "../common/format.js";
import { Slow } from "../page/api.js";
import { ask } from "../page/dialogs.js";
import { act, orToast } from "../page/sending.js";
import {
  badge,
  button,
  card,
  empty,
  facts,
  figureTable,
  muted,
  pending,
  table,
} from "../page/widgets.js";
import { pastCurtailments } from "./past_curtailments.js";

const FIRST_PERIODS = 3;

const strikeButton = ({ peak_ts, peak_kw }, clock) =>
  peak_ts != null &&
  button(
    "Strike",
    () =>
      ask({
        title: "Strike this peak?",
        text: `The interval of ${kw(peak_kw)} from ${clock.label(peak_ts)} will no longer count, and the next highest takes its place. Do this only when the meter was wrong, or the utility will not bill it.`,
        confirm: "Strike",
        submit: () => act("strike", { at: peak_ts }, "The peak is struck."),
      }),
    { class: "link", "aria-label": `Strike the peak of ${clock.label(peak_ts)}` },
  );

const basis = (entry) => badge(entry.basis === "measured" ? "good" : "quiet", entry.basis);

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
    ["The bill rises above", (one) => kw(one.free_kw)],
    ["shopwatt defends", ({ level_kw, basis: by }) => [kw(level_kw), muted(`, ${DEFENDED[by]}`)]],
    ["For each kW", ({ per_kw }) => money(per_kw, bill.currency, 2), "number"],
  ];
  return card(
    "Prices and peaks now",
    null,
    facts([
      ["A kWh costs", money(bill.per_kwh, bill.currency, 4)],
      bill.prices_until_ts != null && ["Prices are known until", clock.label(bill.prices_until_ts)],
    ]),
    bill.charges.length > 0 && table(columns, bill.charges),
  );
}

const DEFENDED = { peak: "the peak so far", ratchet: "the ratchet", target: "the target" };

function demandLine(line, clock) {
  const { name, peak_kw, peak_ts, billed_kw, cost } = line;
  const why = [
    billed_kw > peak_kw + 0.0005 && "That comes from an earlier or a given peak. ",
    peak_ts != null && `The peak was ${kw(peak_kw)} on ${clock.label(peak_ts)}. `,
  ];
  const price = billed_kw > 0 && ` × ${money(cost / billed_kw, null, 2)}`;
  const note = [muted(money(billed_kw, "kW", 3), price, ". ", why), strikeButton(line, clock)];
  return [[name, html("p", { class: "hint" }, note)], cost];
}

function lines(period, clock) {
  const mean =
    period.kwh > 0 && `, at a mean of ${money(period.energy_cost / period.kwh, null, 4)}`;
  const priced = [
    [
      ["Energy", html("p", { class: "muted hint" }, amount(period.kwh, "kWh"), mean)],
      period.energy_cost,
    ],
    ...period.demand_lines.map((line) => demandLine(line, clock)),
    period.fixed_cost !== 0 && ["Fixed and minimum charges", period.fixed_cost],
    period.export_credit !== 0 && ["Exports", -period.export_credit],
  ].filter(Boolean);
  const rows = [...priced, ["Bill", total(priced.map(([, cost]) => cost))]];
  return figureTable(
    ["Line", period.currency ?? "Amount"],
    rows.map(([name, cost]) => [name, money(cents(cost), null, 2)]),
    ["Bill"],
  );
}

function savings(period, clock) {
  const { peak_kw, uncontrolled_peak_kw: free, demand_saving, turn_offs, currency } = period;
  const marked = (entry, text) => [text, " ", basis(entry)];
  const worth = (entry) => marked(entry, money(entry.value, currency, 2));
  const unknown = period.is_open ? "Known after the first whole day" : "Not replayed";
  const peak = { peak_ts: period.peak_ts, peak_kw: peak_kw.value };
  return facts([
    ["On record", percent(period.seen_share)],
    [
      "Peak",
      [
        marked(peak_kw, kw(peak.peak_kw)),
        " ",
        !period.demand_lines.length && strikeButton(peak, clock),
      ],
    ],
    ["Peak with no control", free ? marked(free, kw(free.value)) : unknown],
    ["Demand charge saved", demand_saving ? worth(demand_saving) : unknown],
    [
      "Saved by turn-offs",
      turn_offs
        ? [
            `${amount(period.turn_off_kwh.value, "kWh")} in ${count(turn_offs, "turn-off")}, `,
            worth(period.turn_off_saving),
          ]
        : NOTHING,
    ],
  ]);
}

function periodCard(period, { plant, clock }) {
  const restore = (at) => orToast(act("strike", { at, struck: false }, "It counts again."));
  const struck = (plant.bill?.struck_ts ?? []).filter(
    (ts) => period.from_ts <= ts && ts < period.to_ts,
  );
  return card(
    period.is_open ? `${period.name}, so far` : period.name,
    basis(period.cost),
    html("div", { class: "bill" }, plant.bill && lines(period, clock), savings(period, clock)),
    period.caveats.map((text) => html("p", null, badge("warning", "! Note"), " ", text)),
    struck.map((ts) =>
      html(
        "p",
        { "data-key": ts },
        `The interval from ${clock.label(ts)} is struck. `,
        button("Count it again", () => restore(ts)),
      ),
    ),
  );
}

export function billView(state, redraw) {
  const ledger = new Slow(30, redraw);
  const [bills, curtailments] = [html("div", { class: "slot" }), pastCurtailments(state, redraw)];
  const element = html("div", { class: "view" }, bills, curtailments.element);
  let most = FIRST_PERIODS;

  function periods() {
    if (!ledger.value) return pending(ledger);
    if (!ledger.value.length) return empty("No metering interval has closed yet.");
    const showAll = () => ((most = Infinity), update());
    const note =
      "Demand and fixed charges count whole, however little of a period has passed. The peak with no control comes from running each finished day again with every order starting as it was entered, so it is always an estimate.";
    return [
      ledger.value.slice(0, most).map((period) => periodCard(period, state)),
      ledger.value.length > most &&
        html("p", null, button(`Show all ${ledger.value.length} periods`, showAll)),
      html("p", { class: "muted hint" }, note),
    ];
  }

  function update() {
    const { plant, clock } = state;
    ledger.want("ledger", `${state.actions} ${plant.interval.start_ts}`);
    const unpriced = empty("The scenario has no tariff or prices, so nothing is billed.");
    render(
      bills,
      plant.bill ? standing(plant, clock) : card("The bill", null, unpriced),
      periods(),
    );
    curtailments.update();
  }

  return { title: "Bill", element, update };
}
