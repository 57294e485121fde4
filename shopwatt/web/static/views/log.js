// Log: what operators did, and the commands that shopwatt sent.

import { html, render } from "../common/dom.js";
import { number, some, words } from "../common/format.js";
import { STATE_WORDS, limitsOf, operationName } from "../page/actions.js";
import { Slow } from "../page/api.js";
import { card, empty, pending, table } from "../page/widgets.js";

const WORDING = {
  curtailment: (notice, clock) =>
    `Entered curtailment ${notice.id}: ${clock.span(notice.from_ts, notice.to_ts)}, ${limitsOf(notice)}`,
  withdrawal: ({ id }) => `Withdrew curtailment ${id}`,
  pin: ({ job, operation, pinned, start_ts, machine }, clock) =>
    `${pinned ? "Pinned" : "Freed"} ${job}, operation ${operation}${start_ts ? `, at ${clock.label(start_ts)}` : ""}${machine ? ` on ${machine}` : ""}`,
  booking: (one) =>
    one.job == null
      ? `Booked that ${one.machine} is ${one.type}`
      : `Booked that ${operationName(one)} ${one.type} on ${one.machine}`,
  correction: (one) => `Said that ${operationName(one)} ${STATE_WORDS[one.state]}`,
  capacity: ({ resource, capacity, from_ts, to_ts }, clock) =>
    `Set ${resource} to ${capacity == null ? "its usual number" : number(capacity)}` +
    (from_ts ? ` from ${clock.label(from_ts)}` : "") +
    (to_ts ? ` until ${clock.label(to_ts)}` : ""),
  jobs: ({ add, cancel }) =>
    cancel.length
      ? `Cancelled ${some(cancel, 8)}`
      : `Entered or changed ${
          some(
            add.map(({ id }) => id),
            8,
          ) || "no order"
        }`,
  prices: ({ spans }, clock) => `Entered prices for ${clock.span(spans[0][0], spans.at(-1)[1])}`,
  strike: ({ ts, struck }, clock) =>
    `${struck ? "Struck" : "Counted again"} the interval at ${clock.label(ts)}`,
  replan: () => "Asked for a new plan",
  mode: ({ mode }) => `Switched to ${mode} mode`,
  acknowledge: ({ alert }) => `Acknowledged alert ${alert}`,
};

export function logView(state, redraw) {
  const actions = new Slow(5, redraw);
  const element = html("div", { class: "view" });

  function update() {
    const { plant, clock } = state;
    actions.want("actions?limit=200", state.actions);
    const actionColumns = [
      ["Time", ({ ts }) => clock.label(ts), "tight"],
      ["From", ({ actor }) => actor, "tight"],
      [
        "Action",
        ({ notice }) => WORDING[notice.kind]?.(notice, clock) ?? words(notice.kind),
        "wide",
      ],
    ];
    const commandColumns = [
      ["Machine", ({ machine }) => machine, "lead"],
      ["Command", ({ action }) => words(action), "tight"],
      ["Valid until", ({ expires_ts }) => clock.label(expires_ts), "tight"],
      ["Why", ({ reason }) => reason, "wide"],
    ];
    const commands = [...plant.commands].sort((a, b) => b.expires_ts - a.expires_ts);
    const done = actions.value?.length ? table(actionColumns, actions.value) : empty("None yet.");
    const none = empty(
      plant.mode === "advise" ? "None. In advise mode shopwatt switches no machine." : "None yet.",
    );
    render(
      element,
      card("Operator actions", null, actions.value ? done : pending(actions)),
      card(
        "Latest commands to machines",
        null,
        commands.length ? table(commandColumns, commands) : none,
      ),
    );
  }

  return { title: "Log", element, update };
}
