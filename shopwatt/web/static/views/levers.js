// The Now view's card for batteries and pausable loads.

import { html } from "../common/dom.js";
import { amount, count, kw, money, number } from "../common/format.js";
import { badge, card, item, muted } from "../page/widgets.js";
import { gauge } from "./verdict.js";

const FAULTS = {
  silent: "! Not reporting",
  implausible: "! Not believed",
  ignores: "! Not following",
};
const RESTING_KW = 0.05;

const kwh = (value) => amount(value, "kWh");
const named = ({ id, health }) => [id, " ", FAULTS[health] && badge("warning", FAULTS[health])];

function battery(one) {
  if (one.kw == null) return item(`battery ${one.id}`, named(one), "It is not counted on.");
  const doing =
    Math.abs(one.kw) < RESTING_KW
      ? "At rest"
      : `${one.kw > 0 ? "Gives" : "Takes"} ${kw(Math.abs(one.kw))}`;
  return item(`battery ${one.id}`, named(one), [
    `${doing}, and holds ${number(one.kwh)} of ${kwh(one.capacity_kwh)}. `,
    one.setpoint_kw ? muted(`${one.reason}.`) : null,
    gauge(one.kwh, one.capacity_kwh),
  ]);
}

function load(one, at) {
  const running = [
    one.kw == null ? "On" : `Draws ${kw(one.kw)}`,
    one.owed_kwh > RESTING_KW ? `, with ${kwh(one.owed_kwh)} to make up. ` : ". ",
    one.free_ts != null && muted(`It stays on until ${at(one.free_ts)} at least.`),
  ];
  const paused = one.paused_until_ts != null && `Paused until ${at(one.paused_until_ts)}.`;
  return item(`load ${one.id}`, named(one), paused || running);
}

function month({ levers, bill }) {
  const done = [
    levers.batteries.length > 0 && `${kwh(levers.given_kwh)} given`,
    levers.loads.length > 0 &&
      `${kwh(levers.paused_kwh)} put off in ${count(levers.pauses, "pause")}`,
  ];
  const saving = levers.demand_saving + levers.energy_saving;
  const worth = `${saving < 0 ? "cost" : "saved"} ${money(Math.abs(saving), bill?.currency)}`;
  return item("month", "This month", [
    `${done.filter(Boolean).join(", and ")}.`,
    bill && ` With losses and wear, that has ${worth} so far.`,
  ]);
}

function aim(levers) {
  if (!levers.steering) return item("aim", "Not steering", "The main meter is not reporting.");
  if (levers.advice) return item("aim", "Advice", levers.advice);
  return (
    levers.reserve_kwh > RESTING_KW &&
    item("aim", "Kept back", `${kwh(levers.reserve_kwh)} for the limits ahead.`)
  );
}

export function levers({ plant, clock }) {
  if (!plant.levers) return null;
  const at = (ts) => clock.label(ts, plant.now_ts);
  const items = [
    aim(plant.levers),
    plant.levers.batteries.map(battery),
    plant.levers.loads.map((one) => load(one, at)),
    month(plant),
  ];
  return card("Batteries and loads", null, html("ul", { class: "items" }, items));
}
