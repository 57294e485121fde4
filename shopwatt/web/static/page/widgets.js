// The badges, buttons, cards, tables and form fields that the views are made of.

import { classes, html } from "../common/dom.js";

export const sign = (tone) => html("span", { class: `sign ${tone}`, "aria-hidden": "true" });
export const badge = (tone, ...text) => html("span", { class: `badge ${tone}` }, text);
export const empty = (text) => html("p", { class: "empty" }, text);
export const muted = (...text) => html("span", { class: "muted" }, text);

export const button = (label, onclick, attributes) =>
  html("button", { type: "button", onclick, ...attributes }, label);

export const card = (title, tools, ...content) =>
  html(
    "section",
    { class: "card" },
    html("header", null, html("h2", null, title), tools && html("div", { class: "tools" }, tools)),
    content,
  );

/** A line of a card's list, with an optional button. */
export const item = (key, lead, text, action) =>
  html(
    "li",
    { "data-key": key },
    action,
    html("div", null, html("strong", null, lead), html("p", null, text)),
  );

export const notice = (tone, lead, ...text) =>
  html(
    "p",
    { class: `notice ${tone}` },
    sign(tone),
    html("span", null, lead && [html("strong", null, lead), " "], text),
  );

/** What a `Slow` value shows until it is there. */
export const pending = (slow) =>
  empty(slow.problem ? `Not available: ${slow.problem}.` : "Loading…");

/** Rows are `[name, ...figures]`. One whose name is in `sums` adds up those above it. */
export function figureTable(heads, rows, sums = []) {
  const head = (name, n) => html("th", { scope: "col", class: n > 0 && "number" }, name);
  const row = ([name, ...figures]) =>
    html(
      "tr",
      { class: sums.includes(name) && "sum" },
      html("th", { scope: "row" }, name),
      figures.map((figure) => html("td", { class: "number" }, figure)),
    );
  return html(
    "table",
    { class: "figure-table" },
    html("thead", null, html("tr", null, heads.map(head))),
    html("tbody", null, rows.filter(Boolean).map(row)),
  );
}

export const facts = (pairs) =>
  html(
    "dl",
    { class: "facts" },
    pairs
      .filter(Boolean)
      .map(([name, value]) => html("div", null, html("dt", null, name), html("dd", null, value))),
  );

/** Columns are `[heading, cell(row), class]`. On a phone each row becomes a small card. */
export function table(columns, rows, key) {
  const heading = ([name, , style]) => html("th", { scope: "col", class: style }, name);
  const cells = (row) =>
    columns.map(([name, cell, style]) =>
      html("td", { class: style, "data-label": name }, cell(row)),
    );
  return html(
    "table",
    { class: "stacking" },
    html("thead", null, html("tr", null, columns.map(heading))),
    html(
      "tbody",
      null,
      rows.map((row) => html("tr", { "data-key": key?.(row) }, cells(row))),
    ),
  );
}

export function field(label, attributes, hint) {
  const input = attributes instanceof Node ? attributes : html("input", attributes);
  return html(
    "label",
    { class: classes("field", input.type === "checkbox" && "check") },
    html("span", null, label),
    input,
    hint && html("small", null, hint),
  );
}

export const numberField = (label, name, hint, attributes) =>
  field(
    label,
    { name, type: "number", min: 0, step: "any", inputmode: "decimal", ...attributes },
    hint,
  );

/** A browser writes a date in its own country's order, so the page says what it takes it for. */
export function timeField(clock, label, name, value, hint, attributes) {
  const input = html("input", { name, type: "datetime-local", value, ...attributes });
  const read = html("small", { class: "read-as" });
  const echo = () => {
    const wholeDay = input.type === "date";
    const ts = clock.instant(wholeDay ? `${input.value}T12:00` : input.value);
    read.textContent = !(ts > 0) ? (hint ?? "") : wholeDay ? clock.day(ts) : clock.label(ts);
  };
  input.addEventListener("input", echo);
  echo();
  return html("div", { class: "field" }, field(label, input), read);
}

/** A drop-down list. An option is a value, or `[value, label]`. */
export function choice(name, options, attributes) {
  const option = ([value, label = value]) => html("option", { value }, label);
  return html(
    "select",
    { name, ...attributes },
    options.map((one) => option([one].flat())),
  );
}

/** A form's values, without those left blank. */
export function valuesOf(form) {
  const values = {};
  for (const input of form.elements) {
    if (!input.name || input.value === "") continue;
    const typed = { number: input.valueAsNumber, checkbox: input.checked }[input.type];
    values[input.name] = typed ?? (input.value.trim() || undefined);
  }
  return values;
}

export const searchBox = (label, oninput) =>
  html("input", { type: "search", placeholder: label, "aria-label": label, oninput });

export const matches = (box, ...texts) =>
  texts.some((text) => text?.toLowerCase().includes(box.value.trim().toLowerCase()));
