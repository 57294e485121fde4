// What surrounds every view: the tabs, the clock, the connection and the warnings.

import { html, render } from "../common/dom.js";
import { duration, sentence, some } from "../common/format.js";
import { useTheme } from "../common/theme.js";
import { switchMode } from "./actions.js";
import { remembered } from "./api.js";
import { badge, button, notice } from "./widgets.js";

const element = (id) => document.getElementById(id);

const isOffline = ({ lost }) => Boolean(lost) && !lost.locked && !lost.refused;

export const raised = (plant) => plant?.alerts.filter((alert) => alert.state === "raised") ?? [];

/**
 * `state.head` is the latest answer, of the plant or of the work lists. `state.lost` is
 * `{ locked, refused, cause, seconds }` while out of touch, and `state.starting` holds until there is a plan.
 */
export function drawFrame(state, views, shown, { unlock, redraw }) {
  const { head, plant, lost } = state;
  const open = raised(plant).length;
  const tab = ([name, { title }]) =>
    html(
      "a",
      { href: `#${name}`, "aria-current": name === shown && "page" },
      title,
      name === "alerts" && open > 0 && badge("warning", open),
    );
  render(element("tabs"), Object.entries(views).map(tab));
  element("tabs").hidden = Boolean(head?.station);
  render(element("notices"), lost ? lostNotice(state, unlock) : warnings(state));
  document.body.classList.toggle("lost", isOffline(state));
  render(element("footer"), footer(head, redraw));
  const prefix = isOffline(state) ? "No connection · " : open ? `(${open}) ` : "";
  document.title = head ? `${prefix}${views[shown].title} · ${head.name} · shopwatt` : "shopwatt";
  render(element("plant"), head?.name ?? "shopwatt");
  render(element("status"), head && !lost?.refused && status(state));
}

const status = (state) => [
  state.plant &&
    button(
      [sentence(state.plant.mode), html("span", { class: "roomy" }, " mode")],
      () => switchMode(state),
      {
        class: `mode ${state.plant.mode}`,
        title: "Switch between advise and command",
        "aria-haspopup": "dialog",
      },
    ),
  html(
    "time",
    null,
    html("span", { class: "roomy" }, state.clock.day(state.head.now_ts), " "),
    state.clock.time(state.head.now_ts),
  ),
  state.lost
    ? badge("bad", "✕ Offline")
    : state.starting
      ? badge("quiet", "○ Starting")
      : badge("good", "● Live"),
];

function lostNotice({ head, clock, lost }, unlock) {
  if (lost.locked)
    return notice("quiet", "This page needs the token.", button("Enter the token", unlock));
  if (lost.refused)
    return notice("bad", "This cannot be shown.", sentence(lost.cause).replace(/[^?]$/, "$&."));
  // The age is hidden from screen readers, which would read the whole notice out at each change.
  const age = html("span", { "aria-hidden": "true" }, `, ${duration(lost.seconds)} ago`);
  return notice(
    "bad",
    "No connection to the daemon.",
    lost.cause && `It says: ${lost.cause}. `,
    head && [`What you see is from ${clock.label(head.now_ts)}`, age, ". "],
    "Trying again.",
  );
}

function warnings({ plant, starting }) {
  if (starting) {
    const waits = starting.map((problem) => `${problem}. `);
    return notice("busy", "shopwatt is getting ready.", waits, "This page follows by itself.");
  }
  if (!plant) return [];
  const stale = new Set(plant.machines.filter((machine) => machine.stale).map(({ id }) => id));
  for (const { kind, machine } of raised(plant)) {
    if (kind === "stale_meter")
      stale.add(!machine || machine === "@site" ? "the main meter" : machine);
  }
  const lead = stale.size > 1 ? `${stale.size} meters are stale.` : "A meter is stale.";
  return [
    plant.announcement && notice("busy", null, plant.announcement),
    plant.problems.map((problem) => notice("warning", "From the daemon:", problem)),
    stale.size > 0 &&
      notice(
        "warning",
        lead,
        `No recent reading from ${some([...stale], 5)}, so the load is partly assumed.`,
      ),
  ];
}

function footer(head, redraw) {
  const other = document.documentElement.dataset.theme === "dark" ? "light" : "dark";
  const changeTheme = () => {
    remembered.set("theme", other, true);
    useTheme(other);
    redraw();
  };
  const forget = () => {
    remembered.forget("token");
    location.reload();
  };
  return [
    head && html("span", null, `shopwatt ${head.version} · times in ${head.timezone}`),
    html("a", { href: "openapi.json" }, "API"),
    button(`${sentence(other)} theme`, changeTheme, { class: "link" }),
    remembered.get("token") && button("Forget the token", forget, { class: "link" }),
  ];
}
