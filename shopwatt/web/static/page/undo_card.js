// The latest actions of a view, each with its way back.

import { html } from "../common/dom.js";
import { undo } from "./sending.js";
import { button, card, muted } from "./widgets.js";
import { actionInWords } from "./wording.js";

/** Lists what can be taken back, of the actions for whose notice `isOwn` holds. */
export function undoCard({ undoable, clock, head, plant }, isOwn, most = 3) {
  const row = (receipt) => {
    const batch = receipt.members > 1 ? `, with its batch of ${receipt.members}` : "";
    const what = actionInWords(receipt.notice, clock, plant?.alerts) + batch;
    return html(
      "li",
      { "data-key": receipt.undo_id },
      html("div", null, muted(clock.label(receipt.ts, head.now_ts)), " ", what),
      button("Undo", () => undo(receipt), { "aria-label": `Undo: ${what}` }),
    );
  };
  const own = (undoable.value ?? []).filter(({ notice }) => isOwn(notice)).slice(0, most);
  if (!own.length) return null;
  const element = card(
    "Latest changes",
    null,
    html("ul", { class: "items undoable" }, own.map(row)),
  );
  element.dataset.key = "undo";
  return element;
}

export const ofKind =
  (...kinds) =>
  ({ kind }) =>
    kinds.includes(kind);
