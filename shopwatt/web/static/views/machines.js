// Machines: what each does now, what idling costs, and what has been learnt of it.

import { profileFigure } from "../charts/profile.js";
import { html, render } from "../common/dom.js";
import { NOTHING, duration, kw, number, sentence } from "../common/format.js";
import { Slow } from "../page/api.js";
import {
  badge,
  button,
  card,
  empty,
  matches,
  muted,
  pending,
  searchBox,
  table,
} from "../page/parts.js";

const STATES = {
  working: ["busy", "▶"],
  idle: ["quiet", "■"],
  off: ["good", "○"],
  warming: ["busy", "↗"],
  down: ["bad", "✕"],
  unknown: ["quiet", "?"],
};

function columns({ plant, clock }, known, choose) {
  const of = (machine) => known.get(machine.id) ?? {};
  const stateOf = ({ state }) => badge(STATES[state][0], `${STATES[state][1]} ${sentence(state)}`);
  const doing = ({ job, operation, off_until_ts }) => {
    if (job != null) return `${job}, operation ${operation}`;
    return off_until_ts == null ? null : `Ready at ${clock.label(off_until_ts, plant.now_ts)}`;
  };
  const age = ({ reading_ts, stale }) => [
    stale && [badge("warning", "! Stale"), " "],
    reading_ts == null ? "never" : `${duration(plant.now_ts - reading_ts)} ago`,
  ];
  const idle = (machine) => {
    const { idle_kw, idle_learnt } = of(machine);
    return [kw(idle_kw), idle_kw != null && !idle_learnt && muted(" typed")];
  };
  const gap = (machine) => {
    const { break_even_minutes: minutes } = of(machine);
    const never = !machine.may_turn_off && muted(minutes == null ? "stays on" : ", stays on");
    return [minutes == null ? !never && NOTHING : duration(minutes * 60), never];
  };
  const profiles = (machine) => {
    const learnt = of(machine).profiles;
    if (learnt == null) return NOTHING;
    const label = `Show the profiles of ${machine.id}`;
    return learnt
      ? button(`Show ${learnt}`, () => choose(machine.id), { class: "link", "aria-label": label })
      : muted("none yet");
  };
  return [
    ["Machine", ({ id }) => id, "lead"],
    ["State", stateOf],
    ["Doing", doing],
    ["Power", (machine) => kw(machine.kw), "number"],
    ["Last reading", age, "number"],
    ["Idle power", idle, "number"],
    ["Idle cost an hour", (machine) => number(of(machine).idle_cost_per_hour), "number"],
    ["Break-even gap", gap, "number"],
    ["Profiles", profiles, "number"],
  ];
}

export function machinesView(state, redraw) {
  const [learnt, profiles] = [new Slow(10, redraw), new Slow(10, redraw)];
  const search = searchBox("Find a machine", update);
  const picker = html("select", { "aria-label": "Machine", onchange: update });
  const [rows, figures] = [html("div"), html("div", { class: "figures" })];
  const note =
    "A turn-off saves energy when the machine would idle for longer than its break-even gap.";
  const element = html(
    "div",
    { class: "view" },
    card("Machines", search, rows, html("p", { class: "muted hint" }, note)),
    card("Learnt profiles", picker, figures),
  );
  let drawn;

  function choose(id) {
    picker.value = id;
    update();
    picker.focus();
    picker.closest("section").scrollIntoView();
  }

  function update() {
    learnt.want("learnt");
    const known = new Map(learnt.value?.map((machine) => [machine.id, machine]));
    const machines = state.plant.machines.filter(({ id }) => matches(search, id));
    const nothing = empty(search.value ? "No machine matches." : "The scenario has no machines.");
    render(
      rows,
      machines.length ? table(columns(state, known, choose), machines, ({ id }) => id) : nothing,
    );

    const chosen = picker.value;
    const ids = [...known.values()].filter((machine) => machine.profiles).map(({ id }) => id);
    render(
      picker,
      ids.map((id) => html("option", { value: id }, id)),
    );
    if (ids.includes(chosen) && picker.value !== chosen) picker.value = chosen;
    picker.hidden = !ids.length;
    if (!ids.length) {
      drawn = null;
      const none = empty("None yet. A profile appears once its operation has run.");
      return figures.replaceChildren(learnt.value ? none : pending(learnt));
    }
    profiles.want(`profiles?machine=${encodeURIComponent(picker.value)}`);
    const wanted = JSON.stringify([profiles.value, profiles.problem]);
    if (wanted === drawn) return;
    drawn = wanted;
    figures.replaceChildren(
      ...(profiles.problem || !profiles.value
        ? [pending(profiles)]
        : profiles.value.map(profileFigure)),
    );
  }

  return { title: "Machines", element, update };
}
