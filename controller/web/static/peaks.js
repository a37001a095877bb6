// Shows each demand charge: its peak, when that was set, and how much room the running window has left.

import { h } from "./dom.js";
import { chargeName, clock, currency, kw, moment, number, rate } from "./format.js";
import { t } from "./language.js";
import { card } from "./parts.js";

const NEARLY_FULL = 0.95;
const PERIODS = { day: t("today"), month: t("this month"), year: t("this year") };

export function peaksCard(charges) {
  return charges.length > 0 && card(t("Demand charges"), h("ul.peaks", {}, charges.map(peakRow)));
}

function peakRow(charge) {
  const { name, period, highest_days: count, peak_kw: peakKw, peak_time: time } = charge;
  const terms = `${chargeName(name)}, ${rate(charge.price_per_kw)}\u00a0${currency}/kW`;
  const origin = time ? t("set {start}", { start: moment(time) }) : peakKw ? t("given") : t("no peak yet");
  const days = count > 1 && `${t("mean of the {count} highest days", { count })}, `;
  return h(
    "li",
    {},
    h("div.heading", {}, h("div.figure", {}, number(peakKw), " ", h("span.unit", {}, `kW ${PERIODS[period]}`)), h("span.quiet.small", {}, terms)),
    h("p.quiet.small", {}, days, origin),
    charge.window ? runningWindow(charge) : h("p.quiet", {}, t("No window counts at present.")),
  );
}

function runningWindow({ window: running, free_kw: freeKw, headroom_kw: headroomKw }) {
  const share = freeKw ? running.mean_kw / freeKw : +(running.mean_kw > 0);
  const tone = headroomKw < -0.05 ? "bad" : share > NEARLY_FULL ? "warn" : "info";
  const values = { mean: kw(running.mean_kw), gap: kw(Math.abs(headroomKw)), most: kw(running.allowed_kw), end: clock(running.end) };
  const state =
    tone === "bad"
      ? t("This window stands at {mean}, {gap} above the peak.", values)
      : t("This window stands at {mean}, with {gap} of headroom.", values);
  return [
    h("span.track", { "aria-hidden": "true" }, h(`span.${tone}`, { css: { width: `${100 * Math.min(share, 1)}%` } })),
    h("p.small", {}, state, " ", running.allowed_kw > 0 && h("span.quiet", {}, t("Up to {most} until {end} adds nothing.", values))),
  ];
}
