// Entering, changing and cancelling an order.

import { html } from "../common/dom.js";
import { Refusal } from "./api.js";
import { ask } from "./dialogs.js";
import { act } from "./sending.js";
import { button, choice, field, numberField, timeField } from "./widgets.js";

const WEIGHT_HINT = "A minute of lateness counts this many times.";

/** The operations of an order whose product has no routing. */
function routeEditor(machines) {
  const rows = html("div", { class: "route" });
  const add = () => {
    const position = rows.children.length + 1;
    const key = (name) => ({ "data-field": `operations[${position}].modes[1].${name}` });
    const row = html(
      "fieldset",
      { "data-field": `operations[${position}]` },
      html("legend", null, `Operation ${position}`),
      field("Machine", choice(null, machines)),
      numberField("Minutes", null, null, { required: true, min: 0.001, ...key("minutes") }),
      numberField("kW", null, null, { placeholder: "Usual", ...key("kw") }),
    );
    rows.append(row);
  };
  const remove = () => rows.children.length > 1 && rows.lastChild.remove();
  add();
  const tools = html(
    "div",
    { class: "links repeating" },
    button("Add an operation", add),
    button("Remove the last", remove),
  );
  const operations = () =>
    [...rows.children].map(({ elements: [machine, minutes, kw] }) => ({
      modes: [
        {
          machine: machine.value,
          minutes: minutes.valueAsNumber,
          ...(kw.value && { kw: kw.valueAsNumber }),
        },
      ],
    }));
  return { element: html("fieldset", { class: "plain" }, rows, tools), operations };
}

/** A day, and a time only if the promise has one. */
const promiseFields = (clock, day, time) =>
  html(
    "div",
    { class: "pair" },
    timeField(clock, "Promised for", "due", day, null, { type: "date" }),
    field("By", { name: "by", type: "time", value: time }, "If blank, the day’s end."),
  );

function promiseOf({ due, by }) {
  if (by && !due) throw new Refusal(0, "", { field: "due", reason: "a time needs its day" });
  return by ? `${due}T${by}` : due;
}

const afterField = (value) =>
  field("After these orders", { name: "after", value }, "Separate them with commas.");

const namesIn = (text = "") =>
  text
    .split(",")
    .map((name) => name.trim())
    .filter(Boolean);

export function addOrder(products, { plant, clock }) {
  const route = routeEditor(plant.machines.map(({ id }) => id));
  const product = html("input", {
    name: "product",
    list: "products",
    autocomplete: "off",
    oninput: showRoute,
  });
  const known = html(
    "datalist",
    { id: "products" },
    products.map((value) => html("option", { value })),
  );
  function showRoute() {
    const routed =
      products.includes(product.value.trim()) || (products.length > 0 && !product.value);
    route.element.hidden = route.element.disabled = routed;
  }
  showRoute();
  ask({
    title: "Add an order",
    text: "shopwatt plans it in at once.",
    fields: [
      field("Order", { name: "id", required: true, autocomplete: "off" }),
      field(
        "Product",
        product,
        products.length > 0 && "A product from the list brings its own operations.",
      ),
      known,
      numberField("Quantity", "quantity"),
      route.element,
      promiseFields(clock),
      timeField(clock, "May start from", "release", null, "If this is blank, it may start now."),
      afterField(),
    ],
    confirm: "Add",
    submit({ by, ...values }) {
      const order = { ...values, due: promiseOf({ ...values, by }), after: namesIn(values.after) };
      if (!route.element.hidden) order.operations = route.operations();
      return act("add-order", order, `Added ${order.id}.`);
    },
  });
}

export function changeOrder(order, { plant, clock }) {
  const wholeDay = order.due_ts != null && clock.endsDay(order.due_ts);
  const [day, time] = order.due_ts == null ? [] : clock.field(order.due_ts - wholeDay).split("T");
  const by = wholeDay ? undefined : time;
  const waiting = order.state === "waiting";
  const shown = {
    quantity: order.quantity ?? undefined,
    due: promiseOf({ due: day, by }),
    weight: order.weight,
    ...(waiting && {
      release: order.release_ts > plant.now_ts ? clock.field(order.release_ts) : undefined,
      after: order.after.join(", ") || undefined,
    }),
  };
  const blank = { due: null, release: plant.now_ts, after: "" };
  ask({
    title: `Change ${order.id}`,
    text: "Operations that have begun stay as they are.",
    fields: [
      numberField("Quantity", "quantity", null, {
        value: shown.quantity,
        required: shown.quantity != null,
      }),
      promiseFields(clock, day, by),
      numberField("Priority", "weight", WEIGHT_HINT, { value: shown.weight, required: true }),
      waiting && [
        timeField(clock, "May start from", "release", shown.release),
        afterField(shown.after),
      ],
    ],
    confirm: "Save",
    submit(typed) {
      const values = { ...typed, due: promiseOf(typed) };
      const changed = Object.keys(shown).filter((key) => values[key] !== shown[key]);
      if (!changed.length) return;
      const changes = Object.fromEntries(changed.map((key) => [key, values[key] ?? blank[key]]));
      if ("after" in changes) changes.after = namesIn(changes.after);
      return act("change-order", { id: order.id, ...changes }, `Changed ${order.id}.`);
    },
  });
}

export const cancelOrder = ({ id }) =>
  ask({
    title: `Cancel order ${id}?`,
    text: "An operation that is running goes on to its end. The rest is taken out of the plan.",
    confirm: "Cancel the order",
    dismiss: "Keep it",
    submit: () => act("cancel-order", { id }, `Cancelled ${id}.`),
  });
