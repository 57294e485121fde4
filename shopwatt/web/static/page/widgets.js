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

export const timeField = (label, name, value, hint, attributes) =>
  field(label, { name, type: "datetime-local", value, ...attributes }, hint);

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
    values[input.name] = typed ?? input.value;
  }
  return values;
}

export const searchBox = (label, oninput) =>
  html("input", { type: "search", placeholder: label, "aria-label": label, oninput });

export const matches = (box, ...texts) =>
  texts.some((text) => text?.toLowerCase().includes(box.value.trim().toLowerCase()));
