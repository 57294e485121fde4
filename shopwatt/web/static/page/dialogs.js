// Dialogs.

import { html } from "../common/dom.js";
import { Refusal, remembered } from "./api.js";
import { showRefusal } from "./refusals.js";
import { button, field, valuesOf } from "./widgets.js";

/**
 * Stays open until `submit(values)` succeeds (true) or the viewer cancels (false). `confirm` is the
 * words of the button, or a button that its owner switches on and off.
 */
export function ask({ title, text, fields, confirm, dismiss = "Cancel", wide, submit }) {
  const problem = html("p", { class: "problem", role: "alert" });
  const yes = confirm instanceof Node ? confirm : html("button", { class: "primary" }, confirm);
  const form = html(
    "form",
    null,
    html("h2", null, title),
    text && html("p", { class: "muted" }, text),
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
    showRefusal(form, problem, null);
    try {
      await submit?.(valuesOf(form));
      dialog.close("done");
    } catch (error) {
      showRefusal(form, problem, error);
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

/** Shows what an action would do beyond what it says. True if the viewer agrees. */
export const agreeTo = (implies) =>
  ask({
    title: "Before this is saved",
    fields: html(
      "ul",
      { class: "implied" },
      implies.map((text) => html("li", null, text)),
    ),
    confirm: "Go ahead",
    dismiss: "Go back",
  });

/** Asks for the token until `attempt()` no longer fails for want of it. */
export const askForToken = (attempt) =>
  ask({
    title: "Enter the token",
    text: "Whoever runs shopwatt has set it. At a machine, use the station token.",
    fields: [
      field("Token", { name: "token", type: "password", required: true }),
      field("Remember it on this device", { name: "lasting", type: "checkbox" }),
    ],
    confirm: "Continue",
    async submit({ token = "", lasting }) {
      const wrong = new Refusal(401, "", { field: "token", reason: "that is not the token" });
      if (!/^[!-~]+$/.test(token)) throw wrong;
      remembered.set("token", token, lasting);
      await attempt().catch((error) => Promise.reject(error.status === 401 ? wrong : error));
    },
  });
