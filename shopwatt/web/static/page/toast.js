// The line at the foot of the screen that says how an action ended.

import { html } from "../common/dom.js";
import { button } from "./widgets.js";

const SHOWN_MS = 8000;
const element = document.getElementById("toast");
let timer;

function show(tone, ...content) {
  element.className = `toast ${tone}`;
  element.replaceChildren(...content.filter(Boolean));
  clearTimeout(timer);
  timer = setTimeout(fade, SHOWN_MS);
}

/** It stays while it is in use, and a failure stays for as long as the connection is away. */
function fade() {
  const stays = element.matches(":focus-within, .lost .failed");
  if (stays) timer = setTimeout(fade, SHOWN_MS);
  else element.replaceChildren();
}

export const toast = (text, undo) =>
  show("done", html("span", null, text), undo && button("Undo", undo));

export const toastFailure = (text) => show("failed", html("span", null, `✕ ${text}`));

export function forgetFailure() {
  if (element.matches(".failed")) element.replaceChildren();
}
