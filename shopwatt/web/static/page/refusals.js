// Says why something was not done, in the words of the form that it came from.

import { sentence } from "../common/format.js";
import { Refusal } from "./api.js";

/** Ends an action that the viewer has thought better of. There is nothing to say about it. */
export class Declined extends Error {}

const plain = (text) => text.replaceAll("`", "").replace(/[^.?]$/, "$&.");

export function explain(error) {
  if (error instanceof Declined) return "";
  if (!(error instanceof Refusal))
    return "No answer came, so this may not have been saved. Once the page is live again, look whether it is there.";
  return sentence(plain(error.message));
}

/** The control that holds the request's `field`, or else the one that holds the most of it. */
function controlOf(form, field) {
  const keyOf = (control) => control.dataset.field ?? control.name;
  const holds = (key) => key && key.split(" ").some((one) => `${field}.`.startsWith(`${one}.`));
  return [...form.elements].findLast((one) => holds(keyOf(one)) && !one.closest("[hidden]"));
}

function labelOf(control) {
  const legend = control.closest("fieldset")?.querySelector(":scope > legend");
  const label = control.labels?.[0]?.querySelector("span");
  return [legend, label].flatMap((part) => part?.textContent ?? []).join(", ");
}

/** Writes a refusal into `place`, and takes the viewer to the field that it is about. */
export function showRefusal(form, place, error) {
  for (const control of form.elements) control.ariaInvalid = null;
  const control = error?.field && controlOf(form, error.field);
  if (!control) return void (place.textContent = error ? explain(error) : "");
  place.textContent = `${labelOf(control)}: ${plain(error.reason)}`;
  const input = control.elements?.[0] ?? control;
  input.ariaInvalid = "true";
  input.focus();
}
