// Work, limits and actions in the plant's words.

import { kw, number, some, words } from "../common/format.js";

export const operationName = ({ job, operation, operation_id }) =>
  `${job}, operation ${operation_id ?? operation}`;

/** An operation with what the routing calls it. */
export const operationTitle = (one) =>
  [operationName(one), one.description].filter(Boolean).join(" ");

/** "60 × Gear 40 teeth (GR-40)". */
export function partName(quantity, product, description) {
  const name = product && description ? `${description} (${product})` : (description ?? product);
  return [quantity != null && `${number(quantity)} ×`, name].filter(Boolean).join(" ");
}

export const limitsOf = ({ limit_kw, demand_limit_kw, feeder }) =>
  [
    limit_kw != null && `at most ${kw(limit_kw)}${feeder ? ` on feeder ${feeder}` : ""}`,
    demand_limit_kw != null && `at most ${kw(demand_limit_kw)} as an interval’s mean`,
  ]
    .filter(Boolean)
    .join(", ");

export const STATE_WORDS = {
  waiting: "has not started",
  running: "is running",
  done: "is finished",
};

const ACTIONS = {
  curtailment: (one, clock) =>
    `Entered a curtailment for ${clock.span(one.from_ts, one.to_ts)}, ${limitsOf(one)}`,
  withdrawal: ({ from_ts, to_ts }, clock) =>
    from_ts
      ? `Withdrew the curtailment for ${clock.span(from_ts, to_ts)}`
      : "Withdrew a curtailment",
  pin: (one, clock) =>
    `${one.pinned ? "Pinned" : "Freed"} ${operationName(one)}` +
    (one.start_ts ? `, at ${clock.label(one.start_ts)}` : "") +
    (one.machine ? ` on ${one.machine}` : ""),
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
    [
      [add.map(({ id }) => id), "Entered or changed"],
      [cancel, "Cancelled"],
    ]
      .filter(([ids]) => ids.length)
      .map(([ids, verb]) => `${verb} ${some(ids, 8)}`)
      .join(". ") || "Changed no order",
  prices: ({ spans }, clock) => `Entered prices for ${clock.span(spans[0][0], spans.at(-1)[1])}`,
  strike: ({ ts, struck }, clock) =>
    `${struck ? "Struck" : "Counted again"} the interval at ${clock.label(ts)}`,
  undo: ({ what }) => `Took back ${what ?? "a booking, a correction or a pin"}`,
  replan: () => "Asked for a new plan",
  mode: ({ mode }) => `Switched to ${mode} mode`,
  acknowledge({ alert: id, seen }, clock, alerts) {
    const alert = alerts.find((one) => one.id === id);
    const verb = seen === false ? "Marked as not seen" : "Acknowledged";
    if (!alert) return `${verb} an alert`;
    return `${verb} “${words(alert.kind)}” of ${clock.label(alert.raised_ts)}`;
  },
};

/** What someone did. `alerts` are those that it may have been about. */
export const actionInWords = (notice, clock, alerts = []) =>
  ACTIONS[notice.kind]?.(notice, clock, alerts) ?? words(notice.kind);
