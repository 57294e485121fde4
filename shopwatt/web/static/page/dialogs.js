// Dialogs, and sending an action with the token if the daemon asks for one.

import { html } from "../common/dom.js";
import { Refusal, remembered, request, respond } from "./api.js";
import { button, field, valuesOf } from "./widgets.js";

const TOAST_MS = 5000;
let toastTimer;

export function toast(text) {
  const element = document.getElementById("toast");
  element.textContent = text;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => element.replaceChildren(), TOAST_MS);
}

export const explain = (error) =>
  error instanceof Refusal
    ? `Refused: ${error.message}.`
    : "The daemon did not answer. Check the log before you try again.";

/** Stays open until `submit(values)` succeeds (true) or the viewer cancels (false). */
export function ask({ title, text, fields, confirm, dismiss = "Cancel", wide, submit }) {
  const problem = html("p", { class: "problem", role: "alert" });
  const yes = html("button", { class: "primary" }, confirm);
  const form = html(
    "form",
    null,
    html("h2", null, title),
    html("p", { class: "muted" }, text),
    fields,
    problem,
    html(
      "div",
      { class: "tools" },
      button(dismiss, () => dialog.close()),
      yes,
    ),
  );
  const dialog = html("dialog", { "aria-label": title, class: wide && "wide" }, form);
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (yes.ariaDisabled === "true") return;
    yes.ariaDisabled = "true";
    try {
      await submit(valuesOf(form));
      dialog.close("done");
    } catch (error) {
      problem.textContent = explain(error);
    }
    yes.ariaDisabled = "false";
  };
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      dialog.remove();
      resolve(dialog.returnValue === "done");
    };
  });
}

/** Asks for the token until `attempt()` succeeds with it. */
export const askForToken = (attempt) =>
  ask({
    title: "Enter the token",
    text: "Whoever runs shopwatt has set it. At a machine, use the station token.",
    fields: [
      field("Token", { name: "token", type: "password", required: true, pattern: "[!-~]+" }),
      field("Remember it on this device", { name: "lasting", type: "checkbox" }),
    ],
    confirm: "Continue",
    async submit({ token, lasting }) {
      remembered.set("token", token, lasting);
      if (!(await unlessLocked(attempt))) throw new Refusal(401, "that is not the token");
    },
  });

async function unlessLocked(attempt) {
  try {
    await attempt();
    return true;
  } catch (error) {
    if (error.status === 401) return false;
    throw error;
  }
}

/** A request that asks for the token if the daemon wants one. Returns the answer. */
export async function authorised(method, path, body) {
  let answer;
  const attempt = async () => (answer = await request(method, path, body));
  if (!(await unlessLocked(attempt))) {
    // A refusal for any other cause belongs to the action, not to the token's dialog.
    let failure;
    const keepFailure = (error) =>
      error.status === 401 ? Promise.reject(error) : (failure = error);
    if (!(await askForToken(() => attempt().catch(keepFailure)))) {
      throw new Refusal(401, "this needs the token");
    }
    if (failure) throw failure;
  }
  return answer;
}

/** Sends an action. The page then refreshes at once. */
export async function send(method, path, body, done) {
  await authorised(method, path, body);
  toast(done);
  document.dispatchEvent(new Event("acted"));
}

/** Saves a file from the API. A plain link could not carry the token. */
export async function download(path) {
  try {
    const response = await respond("GET", path);
    const [, name] = response.headers.get("content-disposition").match(/filename="(.+)"/);
    const href = URL.createObjectURL(await response.blob());
    html("a", { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), TOAST_MS);
  } catch (error) {
    toast(explain(error));
  }
}

/** For actions that have no dialog to show a refusal in. */
export const sendNow = (...action) => send(...action).catch((error) => toast(explain(error)));
