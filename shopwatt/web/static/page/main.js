// Polls the daemon, and keeps the chosen view up to date.

import { PlantClock } from "../common/clock.js";
import { html } from "../common/dom.js";
import { useTheme } from "../common/theme.js";
import { alertsView } from "../views/alerts.js";
import { billView } from "../views/bill.js";
import { logView } from "../views/log.js";
import { machinesView } from "../views/machines.js";
import { nowView } from "../views/now.js";
import { ordersView } from "../views/orders.js";
import { scheduleView } from "../views/schedule.js";
import { whatIfView } from "../views/what_if.js";
import { workView } from "../views/work.js";
import { Refusal, Slow, get, health, polled, remembered } from "./api.js";
import { askForToken } from "./dialogs.js";
import { drawFrame } from "./frame.js";
import { forgetFailure } from "./toast.js";

const POLL_MS = 1500;
const SLOW_MS = 700;
const FIRST_PATIENCE_MS = 90_000;
const TRUSTED_MS = 12_000;
const UNDOABLE_SECONDS = 5;
const PLANT = "plant?operations=false";

// A view is `{ title, element, update(state) }`, and may name another `source()` to poll, and
// the `machine()` that it is about.
const state = {
  head: null,
  plant: null,
  work: null,
  clock: null,
  lost: null,
  starting: null,
  actions: 0,
  undoable: new Slow(UNDOABLE_SECONDS, redraw),
};
const views = {
  now: nowView(state, redraw),
  schedule: scheduleView(state, redraw),
  orders: ordersView(state, redraw),
  work: workView(state, redraw),
  machines: machinesView(state, redraw),
  alerts: alertsView(state, redraw),
  bill: billView(state, redraw),
  "what-if": whatIfView(state, redraw),
  log: logView(state, redraw),
};
const placeholder = html("p", { class: "empty" });
let heardAt = Date.now();
let heardFrom = null;
let latestPoll = 0;
let timer;

function chosen() {
  const [name] = location.hash.slice(1).split("/");
  return Object.hasOwn(views, name) ? name : "now";
}

const source = () => views[chosen()].source?.() ?? PLANT;

function redraw() {
  const view = views[chosen()];
  drawFrame(state, views, chosen(), { unlock, redraw });
  const shut = state.lost?.locked || state.lost?.refused;
  const heard = !shut && (heardFrom === source() || (source() === PLANT && state.plant));
  const waiting = state.head ? "Loading…" : "shopwatt is getting ready…";
  placeholder.textContent = state.lost || state.starting ? "" : waiting;
  if (state.lost?.refused && chosen() === "work")
    placeholder.append(html("a", { href: "#work" }, "All machines"));
  const [main, wanted] = [document.getElementById("view"), heard ? view.element : placeholder];
  if (main.firstChild !== wanted) main.replaceChildren(wanted);
  if (!heard) return;
  const machine = view.machine?.();
  const undoable = `actions/undoable${machine ? `?machine=${encodeURIComponent(machine)}` : ""}`;
  if (!state.lost) state.undoable.want(undoable, state.actions);
  view.update();
}

function lose(error) {
  const cause = error instanceof Refusal ? (error.reason ?? error.message) : null;
  const [locked, refused] = [error?.status === 401, [403, 422].includes(error?.status)];
  state.lost = { locked, refused, cause, seconds: (Date.now() - heardAt) / 1000 };
  state.starting = null;
  if (locked) Object.assign(state, { head: null, plant: null, work: null });
  if (locked || refused) heardFrom = null;
}

function take(answer, path) {
  // A wall screen stays open for months, and must not run old code against a new daemon.
  if (state.head && state.head.version !== answer.version) location.reload();
  if (state.clock?.zone !== answer.timezone) state.clock = new PlantClock(answer.timezone);
  if (state.lost) forgetFailure();
  const [plant, work] = answer.lists ? [null, answer] : [answer, null];
  const starting = answer.starting ? (answer.problems ?? []) : null;
  Object.assign(state, { head: answer, plant, work, lost: null, starting });
  [heardAt, heardFrom] = [Date.now(), path];
}

/** A daemon that is starting may be too busy to show the plant, which is no lost connection. */
async function noteStarting(stillWanted) {
  const { starting, problems } = (await health()) ?? {};
  if (!starting || !stillWanted()) return false;
  Object.assign(state, { lost: null, starting: problems });
  redraw();
  return true;
}

/** Before the first answer there is nothing on the screen to distrust, so a slow one is waited for. */
async function isGettingReady(error, own) {
  if (error.name !== "TimeoutError" && error.status !== 503) return false;
  if (!state.head && Date.now() - heardAt < FIRST_PATIENCE_MS) return true;
  return state.starting && noteStarting(() => own === latestPoll);
}

async function poll() {
  clearTimeout(timer);
  const [own, path] = [++latestPoll, source()];
  let answer;
  const slow = setTimeout(noteStarting, SLOW_MS, () => !answer && own === latestPoll);
  answer = await polled(path).catch((error) => error);
  clearTimeout(slow);
  if (own !== latestPoll) return;
  if (!(answer instanceof Error)) take(answer, path);
  else if (answer.station) return location.replace("#work");
  else if (!(await isGettingReady(answer, own)) && own === latestPoll) lose(answer);
  if (own !== latestPoll) return;
  if (!state.lost?.locked) timer = setTimeout(poll, POLL_MS);
  redraw();
}

async function unlock() {
  if (await askForToken(() => get("work-lists?limit=1"))) poll();
}

/** A tablet that wakes up must not show the go that it saw before it slept. */
function wake() {
  if (state.head && Date.now() - heardAt > TRUSTED_MS) lose(null);
  redraw();
  poll();
}

useTheme(remembered.get("theme"));
addEventListener("hashchange", () => {
  scrollTo(0, 0);
  state.undoable = new Slow(UNDOABLE_SECONDS, redraw);
  if (state.lost?.refused) state.lost = null;
  redraw();
  poll();
});
document.getElementById("skip").onclick = () => document.getElementById("view").focus();
document.addEventListener("visibilitychange", () => document.hidden || wake());
document.addEventListener("acted", () => {
  state.actions += 1;
  poll();
});
poll();
