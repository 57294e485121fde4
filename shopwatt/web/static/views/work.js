// Work: every machine's signal for a wall screen, and one machine's list with its buttons.

import { classes, html, render } from "../common/dom.js";
import { count, duration } from "../common/format.js";
import { correct } from "../page/actions.js";
import { ask } from "../page/dialogs.js";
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

function timesOf([first], { work, clock }) {
  const at = (ts) => clock.label(ts, work.now_ts);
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
      html("p", { class: "muted" }, timesOf(run, state)),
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
  let resting = false;
  let printing = false;

  async function book(machine, type, run) {
    for (const one of run ?? [{}]) {
      const body = { machine, type, job: one.job, operation: one.operation };
      await act(
        "book",
        body,
        `Saved: ${run ? nameOf(run) : machine} ${run ? type : `is ${type}`}.`,
      );
    }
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

  /** A finish cannot be taken back, so one that comes far too early is asked about. */
  function finish(machine, run) {
    const [{ state: was, start_ts, end_ts }] = run;
    const submit = () => book(machine, "finished", run);
    if (was === "done" || state.work.now_ts > (start_ts + end_ts) / 2) return submit();
    const text = `It was expected to run for another ${duration(end_ts - state.work.now_ts)}.`;
    return ask({ title: `Is ${nameOf(run)} finished?`, text, confirm: "Yes, finished", submit });
  }

  function station(list) {
    const { machine } = list;
    const started = (label, run, style) => press(label, () => book(machine, "started", run), style);
    const finished = (run, style) => press("Finished", () => finish(machine, run), style);
    const notStarted = (run) =>
      press("Not started", async () => {
        for (const one of run) await correct(one, "waiting");
      });
    const row = (run, note, ...buttons) =>
      html(
        "li",
        { "data-key": `${keyOf(run)} ${run[0].state}` },
        html("div", null, members(run), html("p", { class: "muted" }, timesOf(run, state)), note),
        html("div", { class: "presses", role: "group", "aria-label": nameOf(run) }, buttons),
      );
    const part = (title, rows, more) =>
      rows.length > 0 &&
      html(
        "section",
        { class: "card", "data-key": title },
        html("h3", null, title),
        html("ul", { class: "runs" }, rows),
        more > 0 && empty(`${count(more, "more operation")} follow.`),
      );
    const doubt = html("p", null, badge("warning", "? Presumed"), " Nobody has booked this start.");
    const running = (run) =>
      run.some((one) => one.presumed)
        ? row(run, doubt, finished(run, "primary"), started("Yes, it runs", run), notStarted(run))
        : row(run, null, finished(run, "primary"));
    const [next, ...later] = runsOf(list.waiting);
    const isDown = list.state === "down";
    return [
      html("h2", null, machine),
      signal(list, state),
      part("Now", list.running.length ? [running(list.running)] : []),
      part(
        "Next",
        next ? [row(next, null, started("Started", next, list.signal === "go" && "primary"))] : [],
      ),
      html(
        "div",
        { class: "presses", "data-key": `down ${isDown}` },
        press(
          isDown ? "Report it repaired" : "Report a breakdown",
          () => book(machine, isDown ? "up" : "down"),
          isDown && "primary",
        ),
      ),
      part(
        "Presumed finished",
        list.presumed_done.map((one) =>
          row([one], null, finished([one]), started("Still running", [one]), notStarted([one])),
        ),
      ),
      part(
        "Later",
        later.map((run) => row(run, null, started("Started", run))),
        list.more_waiting,
      ),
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
  return { title: "Work", element, update, source };
}
