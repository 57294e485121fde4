// Orders: what is promised, when it is expected, and why it may be late.

import { html, render } from "../common/dom.js";
import { NOTHING, count, duration, percent } from "../common/format.js";
import { Slow } from "../page/api.js";
import { addOrder, cancelOrder, changeOrder } from "../page/order_forms.js";
import {
  badge,
  button,
  card,
  empty,
  matches,
  muted,
  pending,
  searchBox,
  table,
} from "../page/widgets.js";
import { download, orToast } from "../page/sending.js";
import { ofKind, undoCard } from "../page/undo_card.js";
import { partName } from "../page/wording.js";
import { uploadSheet } from "../page/sheet_upload.js";

const FIRST_ROWS = 100;
const OUTLOOKS = {
  late: ["bad", "! Late"],
  at_risk: ["warning", "? At risk"],
  on_time: ["good", "✓ On time"],
};

function progress({
  state,
  operations,
  operations_done: done,
  operations_presumed: presumed,
  machine,
}) {
  if (state === "presumed_done") return badge("warning", "? Presumed finished");
  if (state === "cancelled") return `Cancelled, still on ${machine ?? "its machine"}`;
  const doubt = presumed ? ` (${presumed} presumed)` : "";
  return `${done} of ${operations} done${doubt}, ${machine ? `at ${machine}` : "outside the works"}`;
}

/** A chance comes from a hundred outcomes, which cannot show that something is certain. */
function chanceOf({ late_chance: chance }) {
  if (chance == null) return NOTHING;
  return chance < 0.01
    ? `< ${percent(0.01)}`
    : chance > 0.99
      ? `> ${percent(0.99)}`
      : percent(chance);
}

function columns(state) {
  const at = (ts) => (ts == null ? NOTHING : state.clock.label(ts, state.plant.now_ts));
  const outlook = ({ outlook: word, finish_ts, due_ts, reason }) =>
    word && [
      badge(...OUTLOOKS[word]),
      word === "late" && ` by ${duration(finish_ts - due_ts)}.`,
      reason && [" ", muted(reason)],
    ];
  const link = (label, order, action) =>
    button(label, () => action(order, state), {
      class: "link",
      "aria-label": `${label} ${order.id}`,
    });
  const actions = (order) =>
    ["waiting", "started"].includes(order.state) &&
    html(
      "div",
      { class: "links" },
      link("Change", order, changeOrder),
      link("Cancel", order, cancelOrder),
    );
  return [
    ["Order", ({ id }) => id, "lead"],
    ["Product", ({ quantity, product, description }) => partName(quantity, product, description)],
    ["Progress", progress],
    [
      "Promised",
      ({ due_ts }) => (due_ts == null ? NOTHING : state.clock.promise(due_ts, state.plant.now_ts)),
      "tight",
    ],
    ["Expected", (order) => at(order.finish_ts), "tight"],
    ["Chance of being late", chanceOf, "number"],
    ["Outlook", outlook, "long"],
    ["Actions", actions, "tight"],
  ];
}

export function ordersView(state, redraw) {
  const listing = new Slow(1, redraw);
  const search = searchBox("Order or product", update);
  const option = (value, label) => html("option", { value }, label);
  const filter = html(
    "select",
    { "aria-label": "Which orders", onchange: update },
    option("", "All orders"),
    option("worrying", "Late or at risk"),
  );
  const exported = (form, label) => button(label, () => orToast(download(`plan.${form}`)));
  const tools = [
    search,
    filter,
    button("Add an order", () => addOrder(listing.value?.products ?? [], state), {
      class: "primary",
    }),
    button("Upload a sheet", () => uploadSheet(state)),
    exported("xlsx", "Export to Excel"),
    exported("csv", "Export as CSV"),
  ];
  const [summary, rows] = [html("p"), html("div", { class: "view" })];
  const latest = html("div", { class: "slot" });
  const element = html("div", { class: "view" }, card("Orders", tools, summary, rows), latest);
  let most = FIRST_ROWS;

  function update() {
    listing.want("orders", `${state.plant.revision} ${state.actions}`);
    render(latest, undoCard(state, ofKind("jobs")));
    if (!listing.value || listing.problem) {
      render(summary);
      return render(rows, pending(listing));
    }
    const { orders } = listing.value;
    const having = (word) => orders.filter(({ outlook }) => outlook === word).length;
    render(
      summary,
      `${count(orders.length, "open order")}. `,
      having("late") > 0 && [badge("bad", `${having("late")} late`), " "],
      having("at_risk") > 0 && badge("warning", `${having("at_risk")} at risk`),
    );
    const found = orders.filter(
      ({ id, product, description, machine, cause }) =>
        matches(search, id, product, description, machine) && (!filter.value || cause),
    );
    const showAll = () => ((most = Infinity), update());
    render(
      rows,
      found.length
        ? table(columns(state), found.slice(0, most), ({ id }) => id)
        : orders.length > 0 && empty("No order matches."),
      found.length > most && html("p", null, button(`Show all ${found.length}`, showAll)),
    );
  }

  return { title: "Orders", element, update };
}
