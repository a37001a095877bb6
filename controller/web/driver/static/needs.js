// The form. It follows the visit except in the fields that the driver has touched, and sends only those.

import { localTime } from "./formats.js";

const WEEK_MS = 7 * 86_400_000;
const PREHEAT_MIN = 30;
const RANGES = { kwh: { min: 0, max: 2000 }, soc: { min: 1, max: 100 } };

export const form = document.getElementById("needs");
const fields = form.elements;
const touched = new Set();
let shownVisit = null;

form.addEventListener("input", ({ target }) => {
  touched.add(target.name);
  if (target.name === "unit") touched.delete("amount");
});

export function fill(view) {
  const visit = view?.visit;
  form.hidden = !visit;
  if (visit?.id !== shownVisit) touched.clear();
  shownVisit = visit?.id;
  if (!visit) return;
  const put = (name, key, value) => {
    if (!touched.has(name) && fields[name][key] !== value) fields[name][key] = value;
  };
  const isOverdue = Date.parse(visit.departure) < Date.parse(view.time);
  const limit = (afterMs) => localTime(Date.parse(view.time) + afterMs, view.timezone);
  fields.departure.min = isOverdue && !touched.has("departure") ? "" : limit(0);
  fields.departure.max = touched.has("departure") ? limit(WEEK_MS) : "";
  put("departure", "value", localTime(visit.departure, view.timezone));

  fields.unit.options[1].disabled = visit.soc === null;
  if (!touched.has("amount")) put("unit", "value", visit.soc === null || visit.target_soc === null ? "kwh" : "soc");
  const amounts = { kwh: Math.round(10 * visit.wanted_kwh) / 10, soc: Math.round(100 * (visit.target_soc ?? 0.8)) };
  Object.assign(fields.amount, RANGES[fields.unit.value]);
  put("amount", "value", String(amounts[fields.unit.value]));

  put("mode", "value", visit.mode);
  put("preheat", "checked", visit.preheat_min > 0);
  put("remember", "checked", visit.remembered === true);
  document.getElementById("remember").hidden = visit.remembered === null;
}

/** Returns what the driver has changed, or null. */
export function changes() {
  if (!touched.size) return null;
  const body = { visit: shownVisit };
  if (touched.has("departure")) body.departure = fields.departure.value;
  if (touched.has("amount") || touched.has("unit")) {
    if (fields.unit.value === "soc") body.target_soc = fields.amount.valueAsNumber / 100;
    else body.energy_kwh = fields.amount.valueAsNumber;
  }
  if (touched.has("mode")) body.mode = fields.mode.value;
  if (touched.has("preheat")) body.preheat_min = fields.preheat.checked ? PREHEAT_MIN : 0;
  if (touched.has("remember") || fields.remember.checked) body.remember = fields.remember.checked;
  return body;
}

export function markSaved() {
  touched.clear();
}
