// Asks the operator something, and tells how it went.

import { explain } from "./api.js";
import { byId, h } from "./dom.js";

const TOAST_MS = 5000;
let toastTimer;

export function toast(text) {
  byId("toast").textContent = text;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => byId("toast").replaceChildren(), TOAST_MS);
}

export const field = (label, control) => h("label", {}, h("span", {}, label), control);
export const numberInput = (attributes) =>
  h("input", { type: "number", step: "any", required: true, ...attributes });

/** `options` are pairs of value and label. */
export function choice(name, options, chosen) {
  return h(
    "select",
    { name },
    options.map(([value, label]) => h("option", { value, selected: value === chosen }, label)),
  );
}

/** Stays open, with the reason, until `submit` succeeds with the form's values. Resolves to whether it did. */
export function ask({ title, text, fields, verb, submit }) {
  const problem = h("p.bad", { role: "alert" });
  const confirm = h("button.primary", {}, verb);
  const cancel = h("button", { type: "button", onclick: () => dialog.close() }, "Cancel");
  const form = h(
    "form",
    {},
    h("h2", { id: "question" }, title),
    h("p.quiet", {}, text),
    fields,
    problem,
    h("div.buttons", {}, cancel, confirm),
  );
  const dialog = h("dialog", { "aria-labelledby": "question" }, form);
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (form.ariaBusy) return;
    form.ariaBusy = "true";
    try {
      await submit(Object.fromEntries(new FormData(form)));
      dialog.close("done");
    } catch (error) {
      problem.textContent = explain(error);
    }
    form.ariaBusy = null;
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
