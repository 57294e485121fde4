// Alerts: those that are open, then those that have cleared.

import { html, render } from "../common/dom.js";
import { duration, kw, money, percent, some, words } from "../common/format.js";
import { acknowledge } from "../page/actions.js";
import { Slow } from "../page/api.js";
import { raised } from "../page/frame.js";
import { badge, button, card, empty, facts, pending, sign } from "../page/widgets.js";
import { ofKind, undoCard } from "../page/undo_card.js";

const UNKNOWN = "Without the daemon this page cannot tell whether anything needs attention.";

function describe(alert, { plant, clock }) {
  const at = (ts) => clock.label(ts, plant.now_ts);
  const open = alert.state === "raised";
  const seen = alert.acknowledged_ts != null;
  const lasted = () =>
    `${at(alert.cleared_ts)}, after ${duration(alert.cleared_ts - alert.raised_ts)}`;
  return html(
    "li",
    { "data-key": alert.id, class: "alert" },
    sign(open ? "warning" : "good"),
    html(
      "div",
      null,
      html(
        "h3",
        null,
        words(alert.kind),
        " ",
        seen && badge("quiet", `Acknowledged at ${at(alert.acknowledged_ts)}`),
      ),
      html("p", null, alert.message),
      facts([
        ["Raised", at(alert.raised_ts)],
        !open && ["Cleared", lasted()],
        alert.from_ts != null &&
          alert.to_ts != null && ["When", clock.span(alert.from_ts, alert.to_ts, plant.now_ts)],
        alert.excess_kw != null && ["How much", `${kw(alert.excess_kw)} over`],
        open && alert.drop_kw != null && ["Load to drop", kw(alert.drop_kw)],
        alert.cost != null && ["At stake", money(alert.cost, alert.currency)],
        alert.chance != null && ["How likely", percent(alert.chance)],
        alert.jobs.some((job) => !alert.message.includes(job)) && ["Orders", some(alert.jobs, 12)],
        alert.action && ["What was done", alert.action],
      ]),
    ),
    open && !seen && button("Acknowledge", () => acknowledge(alert)),
  );
}

export function alertsView(state, redraw) {
  const history = new Slow(10, redraw);
  const element = html("div", { class: "view" });
  const list = (alerts, nothing) =>
    alerts.length
      ? html(
          "ul",
          { class: "items" },
          alerts.map((alert) => describe(alert, state)),
        )
      : empty(nothing);

  function update() {
    history.want("alerts?limit=200", String(raised(state.plant).map(({ id }) => id)));
    const cleared = history.value?.filter((alert) => alert.state === "cleared");
    // The history may be newer than the view of the plant.
    const open = raised(state.plant).filter(({ id }) => !cleared?.some((one) => one.id === id));
    render(
      element,
      card("Open alerts", null, list(open, state.lost ? UNKNOWN : "Nothing needs attention.")),
      undoCard(state, ofKind("acknowledge")),
      card(
        "Cleared",
        null,
        cleared ? list(cleared, "No alert has cleared yet.") : pending(history),
      ),
    );
  }

  return { title: "Alerts", element, update };
}
