// Machines: what each does now, what idling costs, and what has been learnt of it.

import { profileFigure } from "../charts/profile.js";
import { html, render } from "../common/dom.js";
import { NOTHING, duration, kw, money, percent, sentence } from "../common/format.js";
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
} from "../page/widgets.js";
import { ofKind, undoCard } from "../page/undo_card.js";
import { operationName } from "../page/wording.js";
import { answers } from "./doubts.js";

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
  const doing = (machine) => {
    const { job, operation, presumed, paused, off_until_ts } = machine;
    if (operation != null) {
      const doubt = presumed && [" ", badge("warning", "? Presumed"), " ", answers(machine)];
      return [operationName(machine), paused && ", paused", doubt];
    }
    if (job != null) return job;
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
  const idleCost = (machine) => {
    const cost = of(machine).idle_cost_per_hour;
    return cost == null ? NOTHING : money(cost, plant.bill?.currency);
  };
  return [
    ["Machine", ({ id }) => html("a", { href: `#work/${encodeURIComponent(id)}` }, id), "lead"],
    ["State", stateOf],
    ["Doing", doing, "long"],
    ["Power", (machine) => kw(machine.kw), "number"],
    ["Last reading", age, "number"],
    ["Idle power", idle, "number"],
    ["Idle cost an hour", idleCost, "number"],
    ["Break-even gap", gap, "number"],
    ["Profiles", profiles, "number"],
  ];
}

const share = (value) => (value == null ? NOTHING : percent(value));
const QUALITY_COLUMNS = [
  ["Machine", ({ id }) => id, "lead"],
  ["Energy explained", ({ quality }) => share(quality.explained_share), "number"],
  ["Error in a run’s energy", ({ quality }) => share(quality.kwh_error), "number"],
  ["Runs within their 90 % band", ({ quality }) => share(quality.kwh_coverage), "number"],
  [
    "Verdict",
    ({ weakness }) =>
      weakness ? [badge("warning", "! Weak"), " ", weakness] : muted("No weakness found"),
    "wide",
  ],
];

/** The machines whose twin has been judged, the weak ones first. */
function qualityTable(known) {
  const judged = known.filter(({ quality }) => quality.explained_share != null);
  judged.sort((a, b) => Boolean(b.weakness) - Boolean(a.weakness));
  return judged.length
    ? table(QUALITY_COLUMNS, judged, ({ id }) => id)
    : empty("This is known once a machine has run for a while.");
}

export function machinesView(state, redraw) {
  const [learnt, profiles] = [new Slow(10, redraw), new Slow(10, redraw)];
  const search = searchBox("Find a machine", update);
  const picker = html("select", { "aria-label": "Machine", onchange: update });
  const [rows, figures] = [html("div"), html("div", { class: "figures" })];
  const [quality, latest] = [html("div"), html("div", { class: "slot" })];
  const note =
    "A turn-off saves energy when the machine would idle for longer than its break-even gap.";
  const element = html(
    "div",
    { class: "view" },
    card("Machines", search, rows, html("p", { class: "muted hint" }, note)),
    latest,
    card("How good each twin is", null, quality),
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

    render(latest, undoCard(state, ofKind("correction", "booking")));

    const found = [...known.values()].filter(({ id }) => matches(search, id));
    render(quality, learnt.value ? qualityTable(found) : pending(learnt));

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
