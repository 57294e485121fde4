// A machine's work list as it is printed. A signal would be out of date by the time it is read.

import { html } from "../common/dom.js";
import { count } from "../common/format.js";
import { empty } from "../page/widgets.js";
import { partName } from "../page/wording.js";

function startOf({ state, presumed, start_ts }, at, isDown) {
  if (state === "done") return "Presumed finished";
  if (isDown) return state === "waiting" ? "After the repair" : "Interrupted";
  if (state === "waiting") return at(start_ts);
  return presumed ? "Presumed running" : "Running";
}

export function printedList(list, { work, clock }) {
  const at = (ts) => clock.label(ts, work.now_ts);
  const isDown = list.state === "down";
  const columns = {
    Start: (one) => startOf(one, at, isDown),
    End: (one) => !isDown && at(one.end_ts),
    Order: (one) => one.job,
    Operation: (one) => [one.operation_id ?? one.operation, " ", one.description],
    Product: (one) => partName(one.quantity, one.product, one.job_description),
    Promised: (one) => [
      one.due_ts != null && clock.promise(one.due_ts, work.now_ts),
      one.late && html("strong", null, " Late"),
    ],
    Started: () => "",
    Finished: () => "",
  };
  const row = (cells) => html("tr", null, cells);
  const cells = (one) => Object.values(columns).map((cell) => html("td", null, cell(one)));
  const rows = [...list.running, ...list.waiting, ...list.presumed_done];
  return html(
    "section",
    { class: "sheet" },
    html("h2", null, `Work list for ${list.machine}`),
    html("p", null, `${work.name}, as expected on ${clock.label(work.now_ts)}. Times may change.`),
    isDown && html("p", null, html("strong", null, list.reason)),
    rows.length
      ? html(
          "table",
          null,
          html("thead", null, row(Object.keys(columns).map((name) => html("th", null, name)))),
          html("tbody", null, rows.map(cells).map(row)),
        )
      : empty("No work is planned."),
    list.more_waiting > 0 &&
      html("p", null, `${count(list.more_waiting, "more operation")} follow.`),
  );
}
