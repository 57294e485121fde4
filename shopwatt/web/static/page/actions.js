// What an operator can do.

import { HOUR } from "../common/clock.js";
import { html } from "../common/dom.js";
import { kw } from "../common/format.js";
import { ask, send, sendNow } from "./dialogs.js";
import { field, numberField } from "./parts.js";

const QUARTER = HOUR / 4;

const act = (name, body, done) => send("POST", `actions/${name}`, body, done);

export const limitsOf = ({ limit_kw, demand_limit_kw }) =>
  [
    limit_kw != null && `at most ${kw(limit_kw)}`,
    demand_limit_kw != null && `at most ${kw(demand_limit_kw)} as an interval’s mean`,
  ]
    .filter(Boolean)
    .join(", ");

export function curtail({ plant, clock }) {
  const from = Math.ceil(plant.now_ts / QUARTER + 1) * QUARTER;
  const onlyDemand = plant.limit_kw == null && plant.interval.limit_kw != null;
  const kinds = [
    html("option", { value: "limit_kw" }, "The load at every moment"),
    html(
      "option",
      { value: "demand_limit_kw", selected: onlyDemand },
      "Each metering interval’s mean",
    ),
  ];
  ask({
    title: "Enter a curtailment",
    text: `A lower limit for a while. Times are the plant’s (${clock.zone}).`,
    fields: [
      numberField("Limit in kW", "kw", null, { required: true }),
      field("It caps", html("select", { name: "kind" }, kinds)),
      field(
        "From",
        { name: "from", type: "datetime-local", value: clock.field(from) },
        "Blank: from now",
      ),
      field("To", {
        name: "to",
        type: "datetime-local",
        value: clock.field(from + HOUR),
        required: true,
      }),
    ],
    confirm: "Curtail",
    submit: ({ kind, kw: limit, ...span }) =>
      act("curtail", { ...span, [kind]: limit }, "Curtailment entered."),
  });
}

export const withdraw = (curtailment, { plant, clock }) =>
  ask({
    title: "Withdraw this curtailment?",
    text: `${clock.span(curtailment.from_ts, curtailment.to_ts, plant.now_ts)}, ${limitsOf(curtailment)}.`,
    confirm: "Withdraw",
    submit: () => act("withdraw", { id: curtailment.id }, "Curtailment withdrawn."),
  });

export function pin({ job, operation, from, pinned }, { clock }) {
  const name = `${job}, operation ${operation}`;
  if (pinned) {
    return ask({
      title: `Free ${name}?`,
      text: "Later plans may move it again.",
      confirm: "Free",
      submit: () => act("pin", { job, operation, pinned: false }, `Freed ${name}.`),
    });
  }
  const planned = clock.field(from);
  return ask({
    title: `Pin ${name}`,
    text: "Later plans keep it at this time, even if a limit is then exceeded.",
    fields: field("Start", {
      name: "start",
      type: "datetime-local",
      value: planned,
      required: true,
    }),
    confirm: "Pin",
    submit: ({ start }) =>
      act("pin", { job, operation, ...(start !== planned && { start }) }, `Pinned ${name}.`),
  });
}

export function switchMode({ plant }) {
  const mode = plant.mode === "advise" ? "command" : "advise";
  ask({
    title: `Switch to ${mode} mode?`,
    text:
      mode === "command"
        ? "shopwatt will also turn idle machines off and on, but only those that have opted in."
        : "shopwatt will send plans and alerts, and turn no more machines off.",
    confirm: `Switch to ${mode}`,
    submit: () => act("mode", { mode }, `Now in ${mode} mode.`),
  });
}

export const replan = () => sendNow("POST", "actions/replan", undefined, "Planning again.");
export const acknowledge = ({ id }) =>
  sendNow("POST", "actions/acknowledge", { id }, "Acknowledged.");
