// What the controller only presumes, and the taps that confirm or correct it.

import { html } from "../common/dom.js";
import { correct } from "../page/actions.js";
import { orToast } from "../page/sending.js";
import { operationName, operationTitle } from "../page/wording.js";
import { badge, button } from "../page/widgets.js";

const ANSWERS = { waiting: "Not started", running: "Running", done: "Finished" };

/** A button for each state that the operation may really be in. */
export function answers(operation) {
  const tap = ([state, label]) => button(label, () => orToast(correct(operation, state)));
  const name = `What ${operationName(operation)} really is`;
  const key = JSON.stringify([operation.job, operation.operation]);
  return html(
    "div",
    { class: "segments small", role: "group", "aria-label": name, "data-key": key },
    Object.entries(ANSWERS).map(tap),
  );
}

export const doubtColumns = (at) => [
  ["Operation", operationTitle, "lead"],
  ["Machine", ({ machine }) => machine],
  [
    "Presumed",
    ({ state, start_ts, end_ts }) =>
      state === "running"
        ? [badge("warning", "? Running"), ` since ${at(start_ts)}`]
        : [badge("warning", "? Finished"), ` at ${at(end_ts)}`],
  ],
  ["In fact it is", answers, "long"],
];
