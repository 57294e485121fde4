// The Now view's cards for feeders and for crews.

import { html } from "../common/dom.js";
import { kw, number } from "../common/format.js";
import { changeCapacity } from "../page/actions.js";
import { badge, button, card, item, muted } from "../page/widgets.js";
import { gauge } from "./verdict.js";

const list = (title, items) =>
  items.length > 0 && card(title, null, html("ul", { class: "items" }, items));

export const feeders = ({ plant }) =>
  list(
    "Feeders",
    plant.feeders.map((one) =>
      item(
        one.id,
        [one.id, " ", one.at_risk && badge("warning", "! At risk")],
        [
          one.limit_kw == null
            ? `${kw(one.kw)}, with no limit now`
            : `${kw(one.kw)} of ${kw(one.limit_kw)}`,
          !one.metered && muted(", summed from its machines"),
          gauge(one.kw, one.limit_kw),
        ],
      ),
    ),
  );

export function resources(state) {
  const at = (ts) => state.clock.label(ts, state.plant.now_ts);
  const change = ({ capacity, from_ts, to_ts }) =>
    ` ${capacity == null ? "As usual" : number(capacity)} from ${at(from_ts)}${to_ts == null ? " on" : ` to ${at(to_ts)}`}.`;
  return list(
    "Crews and tools",
    state.plant.resources.map((one) =>
      item(
        one.id,
        one.id,
        [
          `${number(one.capacity)} now`,
          one.capacity === one.usual_capacity
            ? "."
            : `, and usually ${number(one.usual_capacity)}.`,
          muted(
            one.changes
              .filter(({ capacity }) => capacity != null || one.changes.length > 1)
              .map(change),
          ),
        ],
        button("Change", () => changeCapacity(one, state), { "aria-label": `Change ${one.id}` }),
      ),
    ),
  );
}
