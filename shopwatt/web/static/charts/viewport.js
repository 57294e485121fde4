// The stretch of time that one or more charts show. Charts that share one move together.

import { html } from "../common/dom.js";

const SHORTEST_SECONDS = 300;
const LONGEST_SECONDS = 20 * 365 * 86400;

export class Viewport extends EventTarget {
  /** True once the viewer has panned or zoomed; from then on `follow` leaves the view alone. */
  moved = false;

  constructor(from = 0, to = 1) {
    super();
    this.follow(from, to);
  }

  follow(from, to) {
    this.home = [from, to > from ? to : from + SHORTEST_SECONDS];
    if (!this.moved) this.#show(...this.home);
  }

  reset() {
    this.moved = false;
    this.#show(...this.home);
  }

  pan(share) {
    const seconds = share * (this.to - this.from);
    this.hold(this.from + seconds, this.to + seconds);
  }

  zoom(factor, around = (this.from + this.to) / 2) {
    const span = this.to - this.from;
    const scale = Math.min(LONGEST_SECONDS, Math.max(SHORTEST_SECONDS, span * factor)) / span;
    this.hold(around - (around - this.from) * scale, around + (this.to - around) * scale);
  }

  /** Shows this stretch, and stays there. */
  hold(from, to) {
    this.moved = true;
    this.#show(from, Math.max(to, from + SHORTEST_SECONDS));
  }

  reveal(at) {
    if (at < this.from || at > this.to) this.pan((at - this.from) / (this.to - this.from) - 0.5);
  }

  #show(from, to) {
    Object.assign(this, { from, to });
    this.dispatchEvent(new Event("change"));
  }
}

export function viewportButtons(viewport) {
  const button = (sign, name, onclick) =>
    html("button", { type: "button", "aria-label": name, title: name, onclick }, sign);
  return html(
    "div",
    { class: "segments repeating", role: "group", "aria-label": "Move in time" },
    button("‹", "Earlier", () => viewport.pan(-0.4)),
    button("−", "Zoom out", () => viewport.zoom(2)),
    button("+", "Zoom in", () => viewport.zoom(0.5)),
    button("›", "Later", () => viewport.pan(0.4)),
    button("Reset", "Reset the view", () => viewport.reset()),
  );
}
