// A Gantt chart whose waiting bars can be moved, by pointer or by keyboard.

import { MINUTE } from "../common/clock.js";
import { svg } from "../common/dom.js";
import * as drawing from "./drawing.js";
import { Gantt, identity } from "./gantt.js";

const SNAP_SECONDS = 5 * MINUTE;
const KEY_SECONDS = { ArrowLeft: -300, ArrowRight: 300, PageUp: -3600, PageDown: 3600 };
const KEYS =
  " Enter takes a waiting bar up. The arrows and the page keys then move it," +
  " Enter applies the move and Escape discards it.";

/**
 * `mover` keeps the draft, which is `{ bar, from, machine }`. It has `draft()`,
 * `propose(bar, from, machine)`, `apply()` and `close()`. A bar's `machines` are where it may go.
 */
export class MovableGantt extends Gantt {
  #dragged = null;
  #touched = null;
  #layer = svg("g");

  constructor({ mover, ...options }) {
    super({ keys: KEYS, ...options });
    this.mover = mover;
  }

  mayMove(bar) {
    return bar?.state === "waiting" && !this.data.earlier;
  }

  draw() {
    super.draw();
    this.canvas.append(this.#layer);
    this.#drawDraft();
  }

  #drawDraft() {
    const draft = this.#dragged ?? this.mover.draft();
    const row = this.data.machines.indexOf(draft?.machine);
    if (row < 0) return this.#layer.replaceChildren();
    const { x, pitch } = this;
    const to = draft.from + draft.bar.to - draft.bar.from;
    const box = drawing.block(x, draft.from, to, row * pitch + 1, pitch - 2, "bar draft");
    const place = { x: x.clamped(to) + 5, y: (row + 0.7) * pitch, class: "strong haloed" };
    const time = svg("text", place, this.data.axis.label(draft.from, this.data.now));
    this.#layer.replaceChildren(...(box ? [box, time] : []));
  }

  /** Scrolls the page so that `panel`, which lies over its lower part, does not hide the draft. */
  keepDraftAbove(panel) {
    const row = this.data.machines.indexOf(this.mover.draft().machine);
    const y = this.canvas.getBoundingClientRect().top + row * this.pitch;
    const lowest = innerHeight - parseFloat(getComputedStyle(panel).maxHeight) - 2 * this.pitch;
    scrollBy(0, y - Math.max(2 * this.pitch, Math.min(lowest, y)));
  }

  /** The rows that a bar may go to, from the top. */
  #machinesOf(bar) {
    return this.data.machines.filter((id) => id === bar.machine || bar.machines?.includes(id));
  }

  #notPast(ts) {
    return Math.max(ts, Math.ceil(this.data.now / MINUTE) * MINUTE);
  }

  /** A finger cannot hover, so a bar moves under it only once a tap has shown its details. */
  grab(pixelX, pixelY, pointerType) {
    const [at, draft] = [this.x.invert(pixelX), this.mover.draft()];
    const onDraft =
      draft != null &&
      draft.machine === this.data.machines[Math.floor(pixelY / this.pitch)] &&
      draft.from <= at &&
      at <= draft.from + draft.bar.to - draft.bar.from;
    const bar = onDraft ? draft.bar : this.current;
    const untouched = pointerType === "touch" && !onDraft && identity(bar) !== this.#touched;
    if (!this.mayMove(bar) || untouched) return null;
    const began = onDraft ? draft.from : bar.from;
    const move = (toX, toY) => {
      const away = (id) => Math.abs((this.data.machines.indexOf(id) + 0.5) * this.pitch - toY);
      const machine = this.#machinesOf(bar).reduce((a, b) => (away(b) < away(a) ? b : a));
      const snapped = Math.round((began + this.x.invert(toX) - at) / SNAP_SECONDS) * SNAP_SECONDS;
      const from = Math.abs(toX - pixelX) < 4 ? began : this.#notPast(snapped);
      this.#dragged = { bar, from, machine };
      this.#drawDraft();
    };
    const cancel = () => {
      this.#dragged = null;
      this.#drawDraft();
    };
    const drop = () => {
      this.mover.propose(bar, this.#dragged.from, this.#dragged.machine);
      cancel();
    };
    return { move, drop, cancel };
  }

  pick(pointerType) {
    const bar = this.current;
    const firstTap = pointerType === "touch" && identity(bar) !== this.#touched;
    this.#touched = identity(bar);
    if (!this.mayMove(bar) || firstTap) return;
    this.mover.propose(bar, bar.from, bar.machine);
    this.tip.hidden = true;
  }

  onKey(key) {
    const draft = this.mover.draft();
    if (!draft) return key === "Enter" ? (this.pick(), true) : super.onKey(key);
    const { bar, from, machine } = draft;
    const way = { ArrowUp: -1, ArrowDown: 1 }[key];
    if (key === "Enter") this.mover.apply();
    else if (key === "Escape") this.mover.close();
    else if (way) {
      const machines = this.#machinesOf(bar);
      this.mover.propose(bar, from, machines[machines.indexOf(machine) + way] ?? machine);
    } else if (Object.hasOwn(KEY_SECONDS, key)) {
      const moved = this.#notPast(from + KEY_SECONDS[key]);
      this.mover.propose(bar, moved, machine);
      this.viewport.reveal(moved);
    } else return false;
    return true;
  }

  /** While a move is open, the details of a bar would only hide where it is going. */
  tell(...details) {
    super.tell(...details);
    if (this.mover.draft()) this.tip.hidden = true;
  }
}
