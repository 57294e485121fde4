// Log: what operators did, and the commands that shopwatt sent.

import { html, render } from "../common/dom.js";
import { words } from "../common/format.js";
import { Slow } from "../page/api.js";
import { undoCard } from "../page/undo_card.js";
import { card, empty, pending, table } from "../page/widgets.js";
import { actionInWords } from "../page/wording.js";

const MOST_UNDONE = 10;

export function logView(state, redraw) {
  const [actions, alerts] = [new Slow(5, redraw), new Slow(60, redraw)];
  const element = html("div", { class: "view" });

  function update() {
    const { plant, clock } = state;
    actions.want("actions?limit=200", state.actions);
    alerts.want("alerts?limit=200", state.actions);
    const actionColumns = [
      ["Time", ({ ts }) => clock.label(ts), "tight"],
      ["From", ({ actor }) => actor, "tight"],
      ["Action", ({ notice }) => actionInWords(notice, clock, alerts.value ?? []), "wide"],
    ];
    const commandColumns = [
      ["Machine", ({ machine }) => machine, "lead"],
      ["Command", ({ action }) => words(action), "tight"],
      ["Valid until", ({ expires_ts }) => clock.label(expires_ts), "tight"],
      ["Why", ({ reason }) => reason, "wide"],
    ];
    const commands = [...plant.commands].sort((a, b) => b.expires_ts - a.expires_ts);
    const done = actions.value?.length ? table(actionColumns, actions.value) : empty("None yet.");
    const none = empty(
      plant.mode === "advise" ? "None. In advise mode shopwatt switches no machine." : "None yet.",
    );
    render(
      element,
      undoCard(state, () => true, MOST_UNDONE),
      card("Operator actions", null, actions.value ? done : pending(actions)),
      card(
        "Latest commands to machines",
        null,
        commands.length ? table(commandColumns, commands) : none,
      ),
    );
  }

  return { title: "Log", element, update };
}
