// Past curtailments: each one's load against its baseline, what was cut, and what it cost.

import { curtailmentChart, curtailmentCurves } from "../charts/curtailment.js";
import { html } from "../common/dom.js";
import { Slow, address } from "../page/api.js";
import { badge, card, empty } from "../page/widgets.js";

const VERDICTS = { true: ["good", "Kept"], false: ["bad", "Exceeded"], null: ["quiet", "Unknown"] };

/** A card that stays away until a curtailment has ended. */
export function pastCurtailments(state, redraw) {
  const past = new Slow(5, redraw);
  const element = html("div", { class: "slot" });
  let shown;

  function entry(account, sentences) {
    const chart = curtailmentChart();
    chart.show(curtailmentCurves(account, state.clock));
    const span = html("strong", null, state.clock.span(account.from_ts, account.to_ts));
    const title = html("p", null, span, " ", badge(...VERDICTS[account.kept]));
    return html("figure", null, title, html("p", null, sentences), chart.element);
  }

  function content({ accounts, in_words, problem }) {
    if (problem) return card("Past curtailments", null, empty(`Not available: ${problem}.`));
    if (!accounts?.curtailments.length) return null;
    const link = { class: "button", href: address("past-curtailments/report"), target: "_blank" };
    const entries = accounts.curtailments.map((one, n) => entry(one, in_words[n]));
    return card(
      "Past curtailments",
      html("a", link, "Read the report"),
      html("div", { class: "figures" }, entries),
      html("p", { class: "muted hint" }, [...accounts.rules, ...accounts.notes].join(" ")),
    );
  }

  function update() {
    past.want("past-curtailments");
    const key = past.value && JSON.stringify([past.value.in_words, past.value.problem]);
    if (!key || key === shown) return;
    shown = key;
    element.replaceChildren(...[content(past.value)].filter(Boolean));
  }

  return { element, update };
}
