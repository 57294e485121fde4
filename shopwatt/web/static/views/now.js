// Now: will the plant stay under its limit, and what is shopwatt doing about it?

import { LineChart } from "../charts/lines.js";
import { Viewport } from "../charts/viewport.js";
import { DAY, HOUR } from "../common/clock.js";
import { html, render } from "../common/dom.js";
import { count, sentence, some, words } from "../common/format.js";
import { acknowledge, curtail, replan, withdraw } from "../page/actions.js";
import { Slow } from "../page/api.js";
import { raised } from "../page/frame.js";
import { badge, button, card, empty, item, muted } from "../page/widgets.js";
import { ofKind, undoCard } from "../page/undo_card.js";
import { limitsOf } from "../page/wording.js";
import { levers } from "./levers.js";
import { feeders, resources } from "./limits.js";
import { aheadTs, feederLoad, liveLoad } from "./live_load.js";
import { tiles, verdict } from "./verdict.js";

const RANGES = { Hours: 2 * HOUR, Day: DAY, Week: 7 * DAY, Month: 31 * DAY };
const MOST_ITEMS = 3;
const IS_OWN = ofKind("curtailment", "withdrawal", "capacity", "mode", "acknowledge");

const list = (items, nothing) =>
  items.length ? html("ul", { class: "items" }, items) : empty(nothing);
const link = (view, text) => html("a", { href: `#${view}` }, text);

function doing({ plant, clock }, revision) {
  const at = (ts) => clock.label(ts, plant.now_ts);
  const off = plant.machines.filter(({ state }) => state === "off").map(({ id }) => id);
  const next = plant.turn_offs
    .filter(({ off_ts }) => off_ts > plant.now_ts)
    .sort((a, b) => a.off_ts - b.off_ts)[0];
  const items = [
    revision &&
      item("plan", `It made revision ${revision.revision} at ${at(revision.ts)}`, [
        html("span", { class: "brief" }, revision.reason),
        link("schedule", "See the schedule"),
      ]),
    plant.presumed > 0 &&
      item("presumed", `${count(plant.presumed, "operation")} only presumed`, [
        link("schedule", "Confirm or correct"),
        " what nobody has booked.",
      ]),
    off.length > 0 && item("off", `${count(off.length, "machine")} off`, some(off, 6)),
    next &&
      !off.length &&
      item(
        "next",
        `Next turn-off${plant.mode === "advise" ? " advised" : ""}`,
        `${next.machine} at ${at(next.off_ts)}`,
      ),
  ];
  return card(
    "What shopwatt is doing",
    null,
    list(items.filter(Boolean), "Making the first plan."),
  );
}

function curtailments(state) {
  const { plant, clock } = state;
  const items = plant.curtailments
    .filter(({ to_ts }) => to_ts > plant.now_ts)
    .sort((a, b) => a.from_ts - b.from_ts)
    .map((one) =>
      item(
        one.id,
        [
          clock.span(one.from_ts, one.to_ts, plant.now_ts),
          " ",
          one.from_ts <= plant.now_ts && badge("warning", "In force"),
        ],
        sentence(limitsOf(one)),
        button("Withdraw", () => withdraw(one, state)),
      ),
    );
  return card("Curtailments", null, list(items, "None announced."));
}

function alerts({ plant, lost }) {
  const open = raised(plant);
  const items = open.slice(0, MOST_ITEMS).map((alert) => {
    const seen =
      alert.acknowledged_ts == null
        ? button("Acknowledge", () => acknowledge(alert))
        : muted("Seen");
    return item(alert.id, words(alert.kind), alert.message, seen);
  });
  const all = link("alerts", open.length > MOST_ITEMS ? `All ${open.length}` : "History");
  return card("Open alerts", all, list(items, lost ? "Not known." : "None."));
}

export function nowView(state, redraw) {
  const viewport = new Viewport();
  const chart = new LineChart({ title: "Load, forecast and limit", viewport, size: "large" });
  const [demand, revisions] = [new Slow(120, redraw), new Slow(60, redraw)];
  let range = "Hours";

  const answer = html("div", { class: "answer" });
  const actions = [
    button("Enter a curtailment", () => curtail(state)),
    button("Re-plan now", replan),
  ];
  const banner = html("section", null, answer, html("div", { class: "tools" }, actions));
  const figures = html("div", { class: "tiles" });
  const ranges = html("div", { class: "segments", role: "group", "aria-label": "Period" });
  const problem = html("p", { class: "problem" });
  const beside = html("div", { class: "columns" });
  const under = html("div", { class: "columns under" });
  const supply = html("select", { "aria-label": "Whose load", onchange: update });
  const load = card("Load", [supply, ranges], chart.element, problem);
  const element = html("div", { class: "view now" }, banner, figures, load, beside, under);

  function rangeButton(name) {
    const choose = () => {
      range = name;
      viewport.reset();
      update();
    };
    return button(name, choose, { "aria-pressed": String(name === range) });
  }

  function update() {
    const { plant } = state;
    const long = RANGES[range] > DAY;
    demand.want(`demand?days=${long ? 31 : 1}`, plant.interval.start_ts);
    revisions.want("revisions?limit=1", plant.revision);
    const { tone, content } = verdict(state);
    banner.className = `verdict ${tone}`;
    render(answer, content);
    render(figures, tiles(state));
    render(ranges, Object.keys(RANGES).map(rangeButton));
    render(problem, demand.problem && `Earlier intervals are not available: ${demand.problem}.`);
    render(beside, alerts(state), curtailments(state), doing(state, revisions.value?.[0]));
    render(under, levers(state), feeders(state), resources(state), undoCard(state, IS_OWN));
    const option = ({ id }) => html("option", { value: id }, `Feeder ${id}`);
    render(supply, html("option", { value: "" }, "The whole site"), plant.feeders.map(option));
    const feeder = plant.forecast && plant.feeders.find(({ id }) => id === supply.value);
    [supply.hidden, ranges.hidden] = [!plant.feeders.length, Boolean(feeder)];
    viewport.follow(
      plant.now_ts - (feeder ? HOUR / 6 : RANGES[range]),
      aheadTs(plant, HOUR, range === "Hours" && !feeder ? 3 * HOUR : DAY),
    );
    chart.show(feeder ? feederLoad(state, feeder) : liveLoad(state, demand.value, !long));
  }

  return { title: "Now", element, update };
}
