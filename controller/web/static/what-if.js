// Shows in a dialog what its change would cost, before the operator confirms it.

import { explain, post } from "./api.js";
import { h, show } from "./dom.js";
import { kg, kw, money, when } from "./format.js";
import { t } from "./language.js";
import { said } from "./sentences.js";

const TYPING_MS = 600;
const NOTICEABLE = { cost: 0.005, kg: 0.5, kw: 0.5 };

// The daemon answers one question at a time.
let comparing = Promise.resolve();

/** Returns a `preview` for `ask`. `questionOf` turns the form's values into the body for `/api/what-if`. */
export function costPreview(questionOf, now) {
  const element = h("div.what-if", { role: "status" });
  let latest;
  async function compare(question) {
    if (question !== latest) return;
    const failure = (error) => h("p.quiet", {}, t("The cost is not known."), " ", explain(error));
    const words = await post("what-if", question).then((answer) => consequences(answer, now), failure);
    if (question === latest) show(element, words);
  }
  function update(values) {
    const question = (latest = values && questionOf(values));
    show(element, question && h("p.quiet", {}, t("Working out what this would cost …")));
    if (question) setTimeout(() => (comparing = comparing.then(() => compare(question))), TYPING_MS);
  }
  return { element, update };
}

function consequences(answer, now) {
  const { extra_cost: cost, extra_emissions_kg: mass, peak_kw: before, changed_peak_kw: after } = answer;
  const values = { cost: money(Math.abs(cost)), mass: kg(Math.abs(mass)), before: kw(before), after: kw(after) };
  const headline =
    Math.abs(cost) < NOTICEABLE.cost
      ? t("Costs no more than the plan")
      : cost > 0
        ? t("Costs about {cost} more than the plan", values)
        : t("Costs about {cost} less than the plan", values);
  const details = [
    t("The plan costs {cost} until {end}.", { cost: money(answer.cost), end: when(answer.until, now) }),
    Math.abs(after - before) >= NOTICEABLE.kw && t("The highest import goes from {before} to {after}.", values),
    mass >= NOTICEABLE.kg && t("Emissions rise by {mass}.", values),
    mass <= -NOTICEABLE.kg && t("Emissions fall by {mass}.", values),
  ];
  return [
    h("p", {}, h("strong", {}, headline)),
    h("p.quiet.small", {}, details.filter(Boolean).join(" ")),
    answer.shortfalls.map((need) => h("p.warn.small", {}, said(need.what, now))),
  ];
}
