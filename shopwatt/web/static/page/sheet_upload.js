// Uploading a sheet of orders, after a look at how it was read.

import { html, render } from "../common/dom.js";
import { NOTHING, count, duration, number, sentence, some } from "../common/format.js";
import { Refusal, request } from "./api.js";
import { ask } from "./dialogs.js";
import { explain } from "./refusals.js";
import { act, authorised } from "./sending.js";
import { badge, button, choice, empty, field, muted, table } from "./widgets.js";

const LARGEST_MB = 5;
const SHOWN_ORDERS = 50;
const EFFECTS = {
  changed: ["busy", "Changed"],
  new: ["good", "New"],
  finished: ["warning", "Made already"],
  cancelled: ["warning", "Cancelled here"],
  unchanged: ["quiet", "Unchanged"],
};

const inBase64 = (file) =>
  new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve(reader.result.split("base64,")[1] ?? "");
    reader.onerror = () => reject(new Refusal(0, "the file could not be read"));
    reader.readAsDataURL(file);
  });

function overwritten({ key, before, after }, clock) {
  const [name, format = String] = {
    product: ["Product"],
    quantity: ["Quantity", number],
    weight: ["Priority", number],
    after: ["After", (names) => names.join(", ") || NOTHING],
    release: ["May start from", (ts) => clock.label(ts)],
    due: ["Promised", (ts) => clock.promise(ts)],
    deadline: ["Deadline", (ts) => clock.promise(ts)],
    machines: ["Route", (names) => names.join(", ")],
    minutes: ["Work", (minutes) => duration(minutes * 60)],
  }[key];
  const [was, will] = [before, after].map((value) => (value == null ? NOTHING : format(value)));
  return html("p", { class: "hint" }, `${name}: ${was} → ${will}`);
}

function ordersRead(orders, clock) {
  const columns = [
    ["Order", ({ id }) => id, "lead"],
    [
      "Effect",
      (one) => [
        badge(...EFFECTS[one.effect]),
        one.overwrites.map((each) => overwritten(each, clock)),
      ],
      "long",
    ],
    ["Product", ({ product }) => product],
    ["Quantity", ({ quantity }) => number(quantity), "number"],
    ["Promised", ({ due_ts }) => (due_ts == null ? NOTHING : clock.promise(due_ts)), "tight"],
    ["Route", ({ machines }) => machines.join(" → ")],
    ["Work", ({ minutes }) => duration(minutes * 60), "number"],
  ];
  const tally = Object.entries(EFFECTS)
    .map(([effect, [, word]]) => [orders.filter((one) => one.effect === effect).length, word])
    .filter(([n]) => n)
    .map(([n, word]) => `${n} ${word.toLowerCase()}`);
  // Whatever would be overwritten is shown, however long the sheet is.
  const sorted = Object.keys(EFFECTS).flatMap((effect) =>
    orders.filter((one) => one.effect === effect),
  );
  const shown = sorted.filter(({ effect }, index) => effect === "changed" || index < SHOWN_ORDERS);
  return [
    html("h3", null, `${count(orders.length, "order")}: ${tally.join(", ") || "nothing to take"}`),
    orders.length > 0 && table(columns, shown),
    orders.length > shown.length && empty(`The first ${shown.length} are shown.`),
  ];
}

export function uploadSheet({ clock }) {
  const result = html("div", { class: "view", "aria-live": "polite" });
  const label = "CSV file or workbook";
  const picker = html("input", { type: "file", hidden: true, "aria-label": label, onchange: pick });
  const chosen = muted(label);
  const take = html("button", { class: "primary", "aria-disabled": "true" }, "Take these orders");
  // `sheet` is only set while the preview on the screen is its own, and has something to take.
  let sheet = null;
  let latest = 0;

  async function preview(prepare) {
    const own = ++latest;
    [sheet, take.ariaDisabled] = [null, "true"];
    render(result, empty("Reading the sheet…"));
    try {
      const asked = await prepare();
      const reading = await authorised(() => request("POST", "sheets/preview", asked));
      if (own !== latest) return;
      result.replaceChildren();
      render(result, describe(reading, asked));
      if (reading.orders.some(({ effect }) => effect === "new" || effect === "changed"))
        [sheet, take.ariaDisabled] = [asked, "false"];
    } catch (error) {
      if (own === latest) render(result, html("p", { class: "problem" }, explain(error)));
    }
  }

  function pick() {
    const [file] = picker.files;
    if (!file) return;
    // Or the same file, mended and chosen again, would be no change.
    picker.value = "";
    chosen.textContent = file.name;
    preview(async () => {
      if (file.size > LARGEST_MB * 1e6)
        throw new Refusal(413, `a sheet is at most ${LARGEST_MB} MB`);
      return { name: file.name, content: await inBase64(file), columns: {} };
    });
  }

  function describe({ problem, orders, columns, notes, warnings }, asked) {
    const question = ({ key, header, answers }) => {
      const answer = ({ target }) =>
        preview(() => ({ ...asked, columns: { ...asked.columns, [key]: target.value } }));
      const options = [["", "Say what this is…"], ...answers];
      return choice(null, options, { "aria-label": `What ${header} is`, onchange: answer });
    };
    const meaning = (one) =>
      one.read_as ? sentence(one.meaning) : muted(`Not used: ${one.meaning}`);
    const columnColumns = [
      ["Column", ({ header }) => header, "lead"],
      ["For example", ({ examples }) => some(examples, 3)],
      ["Read as", (one) => (one.answers.length ? question(one) : meaning(one)), "wide"],
    ];
    const revive = ({ target }) => preview(() => ({ ...asked, with_cancelled: target.checked }));
    const checkbox = { type: "checkbox", checked: asked.with_cancelled, onchange: revive };
    return [
      problem && html("p", { class: "problem" }, `✕ ${problem}`),
      warnings.map((text) => html("p", null, badge("warning", "! Note"), " ", text)),
      !problem && ordersRead(orders, clock),
      (asked.with_cancelled || orders.some(({ effect }) => effect === "cancelled")) &&
        field("Also take the orders that were cancelled here", checkbox),
      columns.length > 0 && [
        html("h3", null, "How the columns were read"),
        table(columnColumns, columns),
      ],
      notes.map((text) => html("p", { class: "muted hint" }, sentence(text))),
    ];
  }

  ask({
    title: "Upload a sheet of orders",
    text: "New orders are added. An open one takes the sheet’s values, and keeps those that the sheet does not give. No order is cancelled.",
    fields: [
      html(
        "div",
        { class: "links" },
        button("Choose a file", () => picker.click()),
        chosen,
        picker,
      ),
      result,
    ],
    confirm: take,
    wide: true,
    submit: () => act("upload-orders", sheet, "The orders were taken."),
  });
}
