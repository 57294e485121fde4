// Entering, changing and cancelling an order.

import { html } from "../common/dom.js";
import { act } from "./actions.js";
import { ask } from "./dialogs.js";
import { button, choice, field, numberField, timeField } from "./widgets.js";

const WEIGHT_HINT = "A minute of lateness counts this many times.";

/** The operations of an order whose product has no routing. */
function routeEditor(machines) {
  const rows = html("div", { class: "route" });
  const add = () => {
    const name = `Operation ${rows.children.length + 1}`;
    const row = html(
      "fieldset",
      null,
      html("legend", null, name),
      field("Machine", choice(null, machines)),
      numberField("Minutes", null, null, { required: true }),
      numberField("kW", null, null, { placeholder: "Usual" }),
    );
    rows.append(row);
  };
  const remove = () => rows.children.length > 1 && rows.lastChild.remove();
  add();
  const tools = html(
    "div",
    { class: "links" },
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

export function addOrder(products, { plant }) {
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
    const routed = products.includes(product.value) || (products.length > 0 && !product.value);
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
      timeField("Promised for", "due"),
      timeField("May start from", "release", null, "If this is blank, it may start now."),
      field("After these orders", { name: "after" }, "Separate them with commas."),
    ],
    confirm: "Add",
    submit({ after = "", ...order }) {
      order.after = after
        .split(",")
        .map((name) => name.trim())
        .filter(Boolean);
      if (!route.element.hidden) order.operations = route.operations();
      return act("add-order", order, `Added ${order.id}.`);
    },
  });
}

export function changeOrder(order, { plant, clock }) {
  const shown = {
    quantity: order.quantity ?? undefined,
    due: order.due_ts == null ? undefined : clock.field(order.due_ts),
    release: order.release_ts > plant.now_ts ? clock.field(order.release_ts) : undefined,
    weight: order.weight,
  };
  const blank = { due: null, release: plant.now_ts };
  ask({
    title: `Change ${order.id}`,
    text: "Operations that have begun stay as they are.",
    fields: [
      numberField("Quantity", "quantity", null, {
        value: shown.quantity,
        required: shown.quantity != null,
      }),
      timeField("Promised for", "due", shown.due),
      order.state === "waiting" && timeField("May start from", "release", shown.release),
      numberField("Priority", "weight", WEIGHT_HINT, { value: shown.weight, required: true }),
    ],
    confirm: "Save",
    submit(values) {
      const changed = Object.keys(shown).filter((key) => values[key] !== shown[key]);
      const changes = Object.fromEntries(changed.map((key) => [key, values[key] ?? blank[key]]));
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
