// What an operator can do.

import { HOUR } from "../common/clock.js";
import { ask } from "./dialogs.js";
import { act, orToast } from "./sending.js";
import { choice, field, numberField, timeField } from "./widgets.js";
import { STATE_WORDS, limitsOf, operationName } from "./wording.js";

const QUARTER = HOUR / 4;

export function curtail({ plant, clock }) {
  const from = Math.ceil(plant.now_ts / QUARTER + 1) * QUARTER;
  const onlyDemand = plant.limit_kw == null && plant.interval.limit_kw != null;
  const caps = [
    ["The load at every moment", "limit_kw"],
    ["Each metering interval’s mean", "demand_limit_kw"],
    ...plant.feeders.map(({ id }) => [`The load on feeder ${id}`, "limit_kw", id]),
  ];
  const kinds = choice(
    "cap",
    caps.map(([label], index) => [index, label]),
  );
  kinds.selectedIndex = onlyDemand ? 1 : 0;
  ask({
    title: "Enter a curtailment",
    text: `This sets a lower limit for a while. Times are the plant’s (${clock.zone}).`,
    fields: [
      numberField("Limit in kW", "kw", null, {
        required: true,
        "data-field": "limit_kw demand_limit_kw",
      }),
      field("It caps", kinds),
      timeField(clock, "From", "from", clock.field(from), "If this is blank, it begins now."),
      timeField(clock, "To", "to", clock.field(from + HOUR), null, { required: true }),
    ],
    confirm: "Curtail",
    submit({ cap, kw: limit, ...span }) {
      const [, key, feeder] = caps[cap];
      return act("curtail", { ...span, [key]: limit, feeder }, "Curtailment entered.");
    },
  });
}

export const changeCapacity = ({ id, capacity }, { clock }) =>
  ask({
    title: `Change the capacity of ${id}`,
    text: "Use this when someone is off sick, or a tool is away. shopwatt then plans again.",
    fields: [
      numberField("Available", "capacity", "If this is blank, it goes back to the usual number.", {
        value: capacity,
      }),
      timeField(clock, "From", "from", null, "If this is blank, it begins now."),
      timeField(clock, "To", "to", null, "If this is blank, it lasts until you change it again."),
    ],
    confirm: "Save",
    submit: (values) => act("capacity", { resource: id, ...values }, `Changed ${id}.`),
  });

export function correct(one, state, members = 1) {
  const body = { job: one.job, operation: one.operation, state, with_batch: members > 1 };
  const what = members > 1 ? `the batch of ${one.job}` : operationName(one);
  return act("correct", body, `Saved: ${what} ${STATE_WORDS[state]}.`);
}

export const withdraw = (curtailment, { plant, clock }) =>
  ask({
    title: "Withdraw this curtailment?",
    text: `${clock.span(curtailment.from_ts, curtailment.to_ts, plant.now_ts)}, ${limitsOf(curtailment)}.`,
    confirm: "Withdraw",
    submit: () => act("withdraw", { id: curtailment.id }, "Curtailment withdrawn."),
  });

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

export const replan = () => orToast(act("replan", undefined, "A new plan is being made."));
export const acknowledge = ({ id }) => orToast(act("acknowledge", { id }, "Acknowledged."));
