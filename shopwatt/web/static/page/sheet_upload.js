// Uploading a sheet of orders, after a look at how it was read.

import { html, render } from "../common/dom.js";
import { NOTHING, count, duration, number, sentence, some } from "../common/format.js";
import { act } from "./actions.js";
import { Refusal } from "./api.js";
import { ask, authorised, explain } from "./dialogs.js";
import { badge, choice, empty, field, muted, table } from "./widgets.js";

const LARGEST_MB = 5;
const SHOWN_ORDERS = 50;
const EFFECTS = {
  new: ["good", "New"],
  changed: ["busy", "Changed"],
  unchanged: ["quiet", "Unchanged"],
  finished: ["warning", "Made already"],
};

const inBase64 = (file) =>
  new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve(reader.result.split("base64,")[1] ?? "");
    reader.onerror = () => reject(new Refusal(0, "the file could not be read"));
    reader.readAsDataURL(file);
  });

function ordersRead(orders, clock) {
  const columns = [
    ["Order", ({ id }) => id, "lead"],
    ["Effect", ({ effect }) => badge(...EFFECTS[effect])],
    ["Product", ({ product }) => product],
    ["Quantity", ({ quantity }) => number(quantity), "number"],
    ["Due", ({ due_ts }) => (due_ts == null ? NOTHING : clock.label(due_ts)), "tight"],
    ["Route", ({ machines }) => machines.join(" → ")],
    ["Work", ({ minutes }) => duration(minutes * 60), "number"],
  ];
  const tally = Object.entries(EFFECTS)
    .map(([effect, [, word]]) => [orders.filter((one) => one.effect === effect).length, word])
    .filter(([n]) => n)
    .map(([n, word]) => `${n} ${word.toLowerCase()}`);
  return [
    html("h3", null, `${count(orders.length, "order")}: ${tally.join(", ") || "nothing to take"}`),
    orders.length > 0 && table(columns, orders.slice(0, SHOWN_ORDERS)),
    orders.length > SHOWN_ORDERS && empty(`The first ${SHOWN_ORDERS} are shown.`),
  ];
}

export function uploadSheet({ clock }) {
  const result = html("div", { class: "view", "aria-live": "polite" });
  const picker = html("input", { type: "file", required: true, onchange: pick });
  // `sheet` is only set while the preview on the screen is its own, and has no problem.
  let sheet = null;
  let latest = 0;

  async function preview(prepare) {
    const own = ++latest;
    sheet = null;
    render(result, empty("Reading the sheet…"));
    try {
      const asked = await prepare();
      const reading = await authorised("POST", "sheets/preview", asked);
      if (own !== latest) return;
      result.replaceChildren();
      render(result, describe(reading, asked));
      sheet = reading.problem ? null : asked;
    } catch (error) {
      if (own === latest) render(result, html("p", { class: "problem" }, explain(error)));
    }
  }

  function pick() {
    const [file] = picker.files;
    preview(async () => {
      if (!file) throw new Refusal(0, "no file is chosen");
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
    return [
      problem && html("p", { class: "problem" }, `✕ ${problem}`),
      warnings.map((text) => html("p", null, badge("warning", "! Note"), " ", text)),
      !problem && ordersRead(orders, clock),
      columns.length > 0 && [
        html("h3", null, "How the columns were read"),
        table(columnColumns, columns),
      ],
      notes.map((text) => html("p", { class: "muted hint" }, sentence(text))),
    ];
  }

  ask({
    title: "Upload a sheet of orders",
    text: "New orders are added and changed ones are updated. No order is cancelled.",
    fields: [field("CSV file or workbook", picker), result],
    confirm: "Take these orders",
    wide: true,
    submit() {
      if (!sheet) throw new Refusal(0, "the sheet has not been read without a problem yet");
      return act("upload-orders", sheet, "The orders were taken.");
    },
  });
}
