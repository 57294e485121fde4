// What all charts do alike: redraw when needed, pan and zoom, and tell details by pointer or key.

import { html, render, svg } from "../common/dom.js";
import { addPatterns, rem, scale, textWidth } from "./drawing.js";

const DRAG_PIXELS = 5;

/**
 * Subclasses define `draw()`, `pointAt(x, y)`, `onKey(key)` and `leave()`. They may define `pick()`,
 * and `grab(x, y, pointerType)`, which returns `{ move(x, y), drop(), cancel() }` for a drag.
 */
export class Chart {
  #due = false;
  #drag = null;
  #drawnSize = null;

  /** Without a `viewport` the chart stands still. */
  constructor({ title, keys, viewport }) {
    addPatterns();
    this.viewport = viewport;
    this.canvas = svg("svg", { class: "canvas", "aria-hidden": "true" });
    this.tip = html("div", { class: "tip", role: "status", hidden: true });
    this.legend = html("ul", { class: "legend" });
    const more = viewport ? " Plus and minus zoom, Shift with an arrow pans, 0 resets." : "";
    this.plot = html(
      "div",
      { class: "plot", tabindex: 0, role: "application", "aria-label": `${title}. ${keys}${more}` },
      this.canvas,
      this.tip,
    );
    this.element = html("div", { class: "chart" }, this.plot, this.legend);
    this.#listen();
  }

  show(data) {
    this.data = data;
    this.redraw();
  }

  redraw() {
    if (this.#due) return;
    this.#due = true;
    requestAnimationFrame(() => {
      this.#due = false;
      this.width = this.plot.clientWidth;
      if (this.data && this.width) this.draw();
      this.#drawnSize = this.#size();
    });
  }

  /** The horizontal scale. Charts whose data name the same `machines` leave room for them alike. */
  across(from, to) {
    const em = rem();
    const names = Math.max(0, ...(this.data.machines ?? []).map((name) => textWidth(name, em)));
    const left = Math.max(2.9 * em, Math.min(names + em, 14 * em, this.width * 0.25));
    return scale(from, to, left, Math.max(left + 1, this.width - 0.5 * em));
  }

  paint(height, ...marks) {
    this.canvas.setAttribute("height", height);
    this.canvas.replaceChildren(svg("g", null, marks));
  }

  /** Shows `rows` of `[name, value]` beside the point. */
  tell(x, y, title, rows) {
    const row = ([name, value]) => [html("dt", null, name), html("dd", null, value)];
    render(this.tip, html("strong", null, title), html("dl", null, rows.filter(Boolean).map(row)));
    this.tip.hidden = false;
    const width = this.tip.offsetWidth;
    const left = x + 14 + width > this.width ? x - 14 - width : x + 14;
    this.tip.style.transform = `translate(${Math.max(0, left)}px, ${y}px)`;
  }

  #size() {
    return `${this.plot.clientWidth} ${this.plot.clientHeight}`;
  }

  #listen() {
    const { plot, viewport } = this;
    new ResizeObserver(() => this.#size() !== this.#drawnSize && this.redraw()).observe(plot);
    viewport?.addEventListener("change", () => this.redraw());
    plot.onpointerdown = (event) => {
      this.#point(event);
      const mayGrab = this.x && !event.button;
      const held = mayGrab ? this.grab?.(...this.#place(event), event.pointerType) : null;
      this.#drag = { x: event.clientX, y: event.clientY, moving: false, held };
    };
    plot.onpointermove = (event) => (event.buttons ? this.#dragTo(event) : this.#point(event));
    plot.onpointerup = plot.onpointercancel = ({ type, pointerType }) => {
      const drag = this.#drag;
      this.#drag = null;
      if (type === "pointercancel") drag?.held?.cancel();
      else if (drag?.moving) drag.held?.drop();
      else if (drag) this.pick?.(pointerType);
    };
    plot.addEventListener(
      "pointerleave",
      (event) => event.pointerType === "mouse" && this.#leave(),
    );
    plot.onblur = () => this.#leave();
    plot.addEventListener("keydown", (event) => this.#key(event) && event.preventDefault());
    plot.addEventListener("wheel", (event) => this.#wheel(event), { passive: false });
  }

  #leave() {
    this.tip.hidden = true;
    if (this.x) this.leave();
  }

  #place({ clientX, clientY }) {
    const box = this.canvas.getBoundingClientRect();
    return [clientX - box.left, clientY - box.top];
  }

  #point(event) {
    if (this.x && !this.pointAt(...this.#place(event))) this.#leave();
  }

  #dragTo(event) {
    const drag = this.#drag;
    if (!drag || !this.viewport || !this.x) return;
    const pixels = Math.hypot(event.clientX - drag.x, drag.held ? event.clientY - drag.y : 0);
    if (!drag.moving && pixels < DRAG_PIXELS) return;
    this.plot.setPointerCapture(event.pointerId);
    this.#leave();
    if (drag.held) drag.held.move(...this.#place(event));
    else this.viewport.pan((drag.x - event.clientX) / (this.x.end - this.x.start));
    Object.assign(drag, { x: event.clientX, moving: true });
  }

  #wheel(event) {
    if (!event.ctrlKey || !this.viewport || !this.x) return;
    event.preventDefault();
    const around = this.x.invert(event.clientX - this.canvas.getBoundingClientRect().left);
    this.viewport.zoom(Math.exp(Math.max(-50, Math.min(50, event.deltaY)) / 150), around);
  }

  #key({ key, shiftKey, ctrlKey, metaKey, altKey }) {
    if (ctrlKey || metaKey || altKey || !this.x) return false;
    const { viewport } = this;
    const sideways = { ArrowLeft: -0.2, ArrowRight: 0.2 }[key];
    if (key === "Escape") this.onKey(key) || this.#leave();
    else if (viewport && (key === "+" || key === "=")) viewport.zoom(0.5);
    else if (viewport && key === "-") viewport.zoom(2);
    else if (viewport && key === "0") viewport.reset();
    else if (viewport && shiftKey && sideways) viewport.pan(sideways);
    else return this.onKey(key);
    return true;
  }
}
