// Writes the daemon's sentences in the reader's language. The name of each value says how it is written.

import { amount, capital, nameOf, percent, price, rate, unitOf, when } from "./format.js";
import { t, translated } from "./language.js";

const TIMES = ["start", "end", "departure"];

function written(key, value, now) {
  if (key === "asset") return nameOf(value);
  if (key === "cause") return translated(value);
  if (TIMES.includes(key)) return when(value, now);
  if (key.endsWith("price")) return key === "price" ? price(value) : rate(value);
  return key === "soc" ? percent(value) : amount(value, unitOf(key));
}

/** `now` is the instant from which a time counts as today or tomorrow. */
export function said({ form, values }, now) {
  const text = t(form, Object.fromEntries(Object.entries(values).map(([key, it]) => [key, written(key, it, now)])));
  return form.startsWith("{cause}") ? capital(text) : text;
}
