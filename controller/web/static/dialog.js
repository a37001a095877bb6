// Asks the operator something, and tells how it went.

import { explain } from "./api.js";
import { byId, h } from "./dom.js";
import { instantOf, wallOf } from "./format.js";
import { t } from "./language.js";

const TOAST_MS = 5000;
let toastTimer;

export function toast(text) {
  byId("toast").textContent = text;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => byId("toast").replaceChildren(), TOAST_MS);
}

export const field = (label, control, hint) =>
  h("label", {}, h("span", {}, label), control, hint && h("span.quiet.small", {}, hint));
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

export function durationField(minutes = 60) {
  const options = [
    ...[15, 30].map((count) => [count, t("{count} minutes", { count })]),
    [60, t("1 hour")],
    ...[2, 4, 8].map((count) => [60 * count, t("{count} hours", { count })]),
    [1440, t("1 day")],
    ...[2, 7].map((count) => [1440 * count, t("{count} days", { count })]),
  ];
  return field(t("For"), choice("minutes", options, minutes));
}

/** Shows an instant on the site's clock. `timeFrom` turns the text back into one. */
export function timeInput(name, time) {
  const value = new Date(wallOf(time)).toISOString().slice(0, 16);
  return h("input", { name, type: "datetime-local", required: true, value });
}

export const timeFrom = (text) => new Date(instantOf(Date.parse(`${text}Z`))).toISOString();

/**
 * Stays open, with the reason, until `submit` succeeds with the form's values. Resolves to whether it did.
 * `objection` may give the words that refuse the values. `preview` has an `element`, and is told through
 * `update` of the values, or of null while they cannot be used.
 */
export function ask({ title, text, fields, verb, submit, objection, preview }) {
  const problem = h("p.bad", { role: "alert" });
  const cancel = h("button", { type: "button", onclick: () => dialog.close() }, submit ? t("Cancel") : t("Close"));
  const buttons = h("div.buttons", {}, cancel, submit && h("button.primary", {}, verb));
  const head = [h("h2", { id: "question" }, title), h("p.quiet", {}, text)];
  const form = h("form", { novalidate: true }, head, fields, preview?.element, problem, buttons);
  const dialog = h("dialog", { "aria-labelledby": "question" }, form);
  const values = () => Object.fromEntries(new FormData(form));
  const isRefused = () => Boolean((problem.textContent = objection?.(values()) || ""));
  const review = () => {
    const isUsable = !isRefused() && form.checkValidity();
    preview?.update(isUsable ? values() : null);
  };
  // A field that is replaced on a change is there by the time this runs.
  form.oninput = () => setTimeout(() => dialog.open && review());
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (form.ariaBusy || isRefused() || !form.reportValidity()) return;
    form.ariaBusy = "true";
    try {
      await submit(values());
      dialog.close("done");
    } catch (error) {
      problem.textContent = explain(error);
    }
    form.ariaBusy = null;
  };
  document.body.append(dialog);
  dialog.showModal();
  review();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      preview?.update(null);
      dialog.remove();
      resolve(dialog.returnValue === "done");
    };
  });
}
