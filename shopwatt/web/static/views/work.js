// Work: every machine's signal for a wall screen, and one machine's list with its buttons.

import { classes, html, render } from "../common/dom.js";
import { count, duration } from "../common/format.js";
import { correct } from "../page/actions.js";
import { ofKind, undoCard } from "../page/undo_card.js";
import { act, orToast } from "../page/sending.js";
import { badge, button, empty, matches, searchBox } from "../page/widgets.js";
import { operationName, operationTitle, partName } from "../page/wording.js";
import { printedList } from "./work_on_paper.js";

const SIGNALS = {
  go: ["good", "▶", "Go"],
  wait: ["warning", "❚❚", "Wait"],
  running: ["busy", "●", "Running"],
  down: ["bad", "✕", "Down"],
  none: ["quiet", "–", "No work"],
};
// After a press the buttons stand for other work, so a glove's second touch must do nothing.
const REST_MS = 1200;
const [FIRST_DOUBTS, FIRST_RUNS] = [3, 20];

function chosenMachine() {
  try {
    return decodeURIComponent(location.hash.match(/^#work\/(.+)/s)?.[1] ?? "") || null;
  } catch {
    return null;
  }
}

/** The operations of a load are one run. */
function runsOf(operations) {
  const runs = new Map();
  for (const one of operations) {
    const key = one.load == null ? one : `${one.load} ${one.start_ts}`;
    runs.set(key, [...(runs.get(key) ?? []), one]);
  }
  return [...runs.values()];
}

const keyOf = (run) => JSON.stringify(run.map(({ job, operation }) => [job, operation]));
const nameOf = (run) =>
  run.length > 1 ? `a batch of ${run.length} orders` : operationName(run[0]);
const partOf = (one) => partName(one.quantity, one.product, one.job_description);

const members = (run) =>
  run.map((one) =>
    html(
      "p",
      null,
      html("strong", null, operationTitle(one)),
      " ",
      html("span", { class: "part" }, partOf(one)),
      " ",
      one.late && badge("bad", "! Late"),
    ),
  );

function signal(list, { lost, starting }) {
  const unsure = lost ? "No connection" : starting && "Getting ready";
  const [tone, mark, word] = unsure ? ["quiet", "?", unsure] : SIGNALS[list.signal];
  return html(
    "div",
    { class: `signal ${tone}`, role: chosenMachine() && "status" },
    html("p", { class: "word" }, html("span", { "aria-hidden": "true" }, mark, " "), word),
    html("p", null, unsure ? "shopwatt cannot say now whether work may start." : list.reason),
  );
}

function timesOf([first], list, { work, clock }) {
  const at = (ts) => clock.label(ts, work.now_ts);
  if (list.state === "down" && first.state !== "done")
    return first.state === "running" ? "Interrupted" : "After the repair";
  if (first.state === "running")
    return `Since ${at(first.start_ts)}, until about ${at(first.end_ts)}`;
  if (first.state === "done") return `Ended at about ${at(first.end_ts)}`;
  const paused = first.pauses.reduce((sum, [from, to]) => sum + to - from, 0);
  return `At about ${at(first.start_ts)}, for ${duration(first.end_ts - first.start_ts - paused)}`;
}

function wallCard(list, state) {
  const line = (title, run) =>
    run &&
    html(
      "div",
      null,
      html("h3", null, title, " ", run[0].presumed && badge("warning", "? Presumed")),
      members(run),
      html("p", { class: "muted" }, timesOf(run, list, state)),
    );
  const link = html("a", { href: `#work/${encodeURIComponent(list.machine)}` }, list.machine);
  return html(
    "section",
    { class: "card", "data-key": list.machine },
    html("h2", null, link),
    signal(list, state),
    line("Now", list.running.length > 0 && list.running),
    line("Next", runsOf(list.waiting)[0]),
  );
}

export function workView(state, redraw) {
  const search = searchBox("Find a machine", update);
  const tools = html("div", { class: "tools" });
  const [screen, paper] = [html("div"), html("div", { class: "paper" })];
  const bar = html("div", { class: "work-bar" }, search, tools);
  const element = html("div", { class: "view work" }, bar, screen, paper);
  const expanded = new Set();
  let resting = false;
  let printing = false;

  function book(machine, type, run) {
    const [{ job, operation }] = run ?? [{}];
    const done = `Saved: ${run ? `${nameOf(run)} ${type}` : `${machine} is ${type}`}.`;
    return act("book", { machine, type, job, operation, with_batch: run?.length > 1 }, done);
  }

  function press(label, action, style) {
    async function pressed() {
      if (resting) return;
      resting = true;
      update();
      await orToast(action());
      setTimeout(() => ((resting = false), redraw()), REST_MS);
    }
    return button(label, pressed, { class: style, "aria-disabled": resting && "true" });
  }

  function station(list) {
    const { machine } = list;
    const isDown = list.state === "down";
    const started = (label, run, style) =>
      !isDown && press(label, () => book(machine, "started", run), style);
    const finished = (run, style) => press("Finished", () => book(machine, "finished", run), style);
    const notStarted = (label, run) => press(label, () => correct(run[0], "waiting", run.length));
    const row = (run, note, ...buttons) =>
      html(
        "li",
        { "data-key": `${keyOf(run)} ${run[0].state}` },
        html(
          "div",
          null,
          members(run),
          html("p", { class: "muted" }, timesOf(run, list, state)),
          note,
        ),
        buttons.some(Boolean) &&
          html("div", { class: "presses", role: "group", "aria-label": nameOf(run) }, buttons),
      );
    function part(title, runs, rowOf, first = Infinity) {
      const shown = expanded.has(title) ? runs : runs.slice(0, first);
      const showAll = () => expanded.add(title) && update();
      return (
        runs.length > 0 &&
        html(
          "section",
          { class: "card", "data-key": title },
          html("h3", null, title),
          html("ul", { class: "runs" }, shown.map(rowOf)),
          shown.length < runs.length && button(`Show all ${runs.length}`, showAll),
        )
      );
    }
    function running(run) {
      const note = (...text) => html("p", null, text);
      if (isDown) {
        const why = note(
          "shopwatt moves the rest to another machine where that helps. If all of it must be made again, give it back.",
        );
        return row(run, why, finished(run), notStarted("Give it back", run));
      }
      const presumed = run.some((one) => one.presumed);
      return row(
        run,
        presumed && note(badge("warning", "? Presumed"), " Nobody has booked this start."),
        finished(run, "primary"),
        presumed && started("Yes, it runs", run),
        notStarted("Not started", run),
      );
    }
    const doubted = (run) =>
      row(run, null, finished(run), started("Still running", run), notStarted("Not started", run));
    const waiting = (style) => (run) => row(run, null, started("Started", run, style));
    const runs = runsOf(list.waiting);
    return [
      html("h2", null, machine),
      signal(list, state),
      part("Now", list.running.length ? [list.running] : [], running),
      part("Next", runs.slice(0, 1), waiting(list.signal === "go" && "primary")),
      html(
        "div",
        { class: "presses", "data-key": `down ${isDown}` },
        press(
          isDown ? "Report it repaired" : "Report a breakdown",
          () => book(machine, isDown ? "up" : "down"),
          isDown && "primary",
        ),
      ),
      undoCard(state, ofKind("booking", "correction")),
      part(
        "Presumed finished",
        list.presumed_done.map((one) => [one]),
        doubted,
        FIRST_DOUBTS,
      ),
      part("Later", runs.slice(1), waiting(), FIRST_RUNS),
      list.more_waiting > 0 && empty(`${count(list.more_waiting, "more operation")} follow.`),
    ];
  }

  function update() {
    const one = chosenMachine() != null;
    const lists = state.work.lists.filter(({ machine }) => one || matches(search, machine));
    search.hidden = one;
    render(
      tools,
      one && html("a", { class: "button", href: "#work" }, "All machines"),
      button("Print", () => print()),
    );
    screen.className = classes("screen", one ? "station" : "wall");
    const wall = () =>
      lists.length ? lists.map((list) => wallCard(list, state)) : empty("No machine matches.");
    render(screen, one ? station(lists[0]) : wall());
    render(paper, printing && lists.map((list) => printedList(list, state)));
  }

  for (const name of ["beforeprint", "afterprint"]) {
    addEventListener(name, () => {
      printing = name === "beforeprint";
      if (element.isConnected) update();
    });
  }

  // Paper has no more to scroll to, so every row must be at hand when printing begins.
  const source = () =>
    `work-lists?limit=1000${chosenMachine() ? `&machine=${encodeURIComponent(chosenMachine())}` : ""}`;
  return { title: "Work", element, update, source, machine: chosenMachine };
}
