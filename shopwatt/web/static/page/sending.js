// Sends actions: with the token, after showing what they imply, once, and with a way back.

import { html } from "../common/dom.js";
import { Refusal, request, respond } from "./api.js";
import { agreeTo, askForToken } from "./dialogs.js";
import { Declined, explain } from "./refusals.js";
import { toast, toastFailure } from "./toast.js";

const REPEAT_MS = 1000;
const DOWNLOAD_MS = 5000;
let latest = null;

/** Runs `attempt()`, and asks for the token if the daemon wants one. */
export async function authorised(attempt) {
  let outcome = attempt();
  const unlessLocked = () =>
    outcome.catch((error) => error.status === 401 && Promise.reject(error));
  try {
    await unlessLocked();
  } catch {
    // A refusal for any other cause belongs to the action, not to the token's dialog.
    if (!(await askForToken(() => ((outcome = attempt()), unlessLocked()))))
      throw new Refusal(401, "this needs the token");
  }
  return outcome;
}

async function carryOut(method, path, body, done) {
  const attempt = (query) => authorised(() => request(method, path + query, body));
  const answer = await attempt("?ask_first=true").catch(async (error) => {
    if (!error.implies) throw error;
    if (!(await agreeTo(error.implies))) throw new Declined();
    return attempt("");
  });
  toast(done, answer.undo_id && (() => undo(answer)));
  document.dispatchEvent(new Event("acted"));
}

/** Says `done` once the action is saved. The same action again at once is a slip, and is not sent. */
export function send(method, path, body, done) {
  const key = JSON.stringify([method, path, body]);
  if (latest?.key === key && performance.now() < latest.until) return latest.outcome;
  const own = (latest = { key, until: Infinity, outcome: carryOut(method, path, body, done) });
  own.outcome.then(
    () => (own.until = performance.now() + REPEAT_MS),
    () => (own.until = 0),
  );
  return own.outcome;
}

export const act = (name, body, done) => send("POST", `actions/${name}`, body, done);

/** For what has no form to show a refusal in. */
export const orToast = (outcome) =>
  outcome.catch((error) => error instanceof Declined || toastFailure(explain(error)));

export const undo = ({ undo_id }) => orToast(act("undo", { id: undo_id }, "Undone."));

/** Saves a file from the API. A plain link could not carry the token. */
export async function download(path) {
  const response = await respond("GET", path);
  const [, name] = response.headers.get("content-disposition").match(/filename="(.+)"/);
  const href = URL.createObjectURL(await response.blob());
  html("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), DOWNLOAD_MS);
}

// A double click's second half would land on whatever the first has put under the pointer.
document.addEventListener(
  "click",
  (event) => {
    const pressed = event.detail > 1 && event.target.closest("button");
    if (!pressed || pressed.closest(".repeating")) return;
    event.preventDefault();
    event.stopPropagation();
  },
  { capture: true },
);
