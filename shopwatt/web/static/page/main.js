// Polls the daemon, and keeps the chosen view up to date.

import { PlantClock } from "../common/clock.js";
import { html } from "../common/dom.js";
import { useTheme } from "../common/theme.js";
import { alertsView } from "../views/alerts.js";
import { billView } from "../views/bill.js";
import { logView } from "../views/log.js";
import { machinesView } from "../views/machines.js";
import { nowView } from "../views/now.js";
import { scheduleView } from "../views/schedule.js";
import { whatIfView } from "../views/what_if.js";
import { Refusal, get, remembered } from "./api.js";
import { askForToken } from "./dialogs.js";
import { drawFrame } from "./frame.js";

const POLL_MS = 1500;

// A view is `{ title, element, update(state) }`, and may say that it `needsOperations`.
const state = { plant: null, clock: null, lost: null, hasOperations: false, actions: 0 };
const views = {
  now: nowView(state, redraw),
  schedule: scheduleView(state, redraw),
  machines: machinesView(state, redraw),
  alerts: alertsView(state, redraw),
  bill: billView(state, redraw),
  "what-if": whatIfView(state, redraw),
  log: logView(state, redraw),
};
const loading = html("p", { class: "empty" }, "Loading…");
let heardAt = Date.now();
let latestPoll = 0;
let timer;

const chosen = () =>
  Object.hasOwn(views, location.hash.slice(1)) ? location.hash.slice(1) : "now";

function redraw() {
  const view = views[chosen()];
  drawFrame(state, views, chosen(), { unlock, redraw });
  const main = document.getElementById("view");
  if (!state.plant) return state.lost && main.replaceChildren();
  const wanted = view.needsOperations && !state.hasOperations ? loading : view.element;
  if (main.firstChild !== wanted) main.replaceChildren(wanted);
  if (wanted !== loading) view.update();
}

async function poll() {
  clearTimeout(timer);
  const own = ++latestPoll;
  const operations = Boolean(views[chosen()].needsOperations);
  const answer = await get(`plant?operations=${operations}`).catch((error) => error);
  if (own !== latestPoll) return;
  timer = setTimeout(poll, POLL_MS);
  if (answer instanceof Error) {
    const cause = answer instanceof Refusal ? answer.message : null;
    state.lost = { locked: answer.status === 401, cause, seconds: (Date.now() - heardAt) / 1000 };
    if (state.lost.locked) clearTimeout(timer);
  } else {
    // A wall screen stays open for months, and must not run old code against a new daemon.
    if (state.plant && state.plant.version !== answer.version) location.reload();
    if (state.clock?.zone !== answer.timezone) state.clock = new PlantClock(answer.timezone);
    Object.assign(state, { plant: answer, lost: null, hasOperations: operations });
    heardAt = Date.now();
  }
  redraw();
}

async function unlock() {
  if (await askForToken(() => get("plant?operations=false"))) poll();
}

useTheme(remembered.get("theme"));
addEventListener("hashchange", () => {
  redraw();
  poll();
});
document.addEventListener("visibilitychange", () => document.hidden || poll());
document.addEventListener("acted", () => {
  state.actions += 1;
  poll();
});
poll();
