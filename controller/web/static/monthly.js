// The monthly report: one billing month on a page or two, to print or to send to the site's owner.

import { get } from "./api.js";
import { billRemarks, monthTable } from "./bill.js";
import { byId, h, show } from "./dom.js";
import { amount, calendarDate, calendarMonth, currency, DAY, duration, fullDay, money, number, wallOf } from "./format.js";
import { t } from "./language.js";
import { card } from "./parts.js";
import { energyTable, totalTiles } from "./totals.js";

const MONTHS_OFFERED = 36;
const picker = byId("month");

byId("print").onclick = () => print();

export const choices = () => picker.value;

/** Starts at the last whole month, if the bill has one. */
async function offerMonths(now) {
  const { months } = await get("bill");
  const present = new Date(months[0]?.month ?? wallOf(now));
  const options = Array.from({ length: MONTHS_OFFERED }, (_, back) => {
    const first = new Date(Date.UTC(present.getUTCFullYear(), present.getUTCMonth() - back));
    const value = first.toISOString().slice(0, 7);
    return h("option", { value, selected: value === months[1]?.month }, calendarMonth(first));
  });
  picker.replaceChildren(...options);
}

export async function load({ status, assets }) {
  if (!picker.options.length) await offerMonths(status.time);
  const month = picker.value;
  const [recorded, bill] = await Promise.all([get("history", { month }), get("bill", { month })]);
  const [start, end] = [recorded.start, recorded.end].map((date) => calendarDate(Date.parse(date)));
  const basis = { start, end, span: duration(3600 * recorded.total.hours), today: fullDay(status.time) };
  const title = h("div", {}, h("h2.title", {}, `${status.site.name}: ${calendarMonth(Date.parse(month))}`),
    h("p.quiet", {}, t("{start} to {end}, from {span} of records. Made on {today}.", basis)),
  );
  if (!recorded.total.hours) return show(byId("monthly"), title, h("p.card.empty", {}, t("Nothing is recorded in this span.")));
  show(
    byId("monthly"),
    title,
    h("div.tiles", {}, totalTiles(recorded)),
    bill.months.length > 0 && card(t("The utility's bill, as emsd has metered it"), monthTable(bill.months[0]), billRemarks(bill), remarks(recorded.total)),
    h(
      "div.halves",
      {},
      dayColumns(recorded, "cost", t("Cost by day"), currency),
      dayColumns(recorded, "peak_kw", t("Highest import by day"), "kW"),
    ),
    card(t("Energy by asset"), energyTable(recorded.energy, assets)),
  );
}

function remarks({ asset_cost: own, savings, period_savings: onPeriods }) {
  const parts = { cost: money(own), periods: money(onPeriods), rest: money(savings - onPeriods) };
  const sentences = [
    Math.abs(own) >= 0.005 && t("The cost above also holds {cost} for the site's own assets, such as fuel and wear.", parts),
    onPeriods && t("Control saved {periods} on peaks and tiers, and {rest} on energy and fuel.", parts),
  ];
  return h("p", {}, sentences.filter(Boolean).join(" "));
}

/** Plain elements print sharply at any size, and need no second drawing for the paper's width. */
function dayColumns({ days, start, end }, key, title, unit) {
  const count = (Date.parse(end) - Date.parse(start)) / DAY + 1;
  const dates = Array.from({ length: count }, (_, at) => new Date(Date.parse(start) + at * DAY));
  const figures = dates.map((date) => days[date.toISOString().slice(0, 10)]);
  // The day that sets a peak would dwarf the others.
  const values = figures.map((it) => (it && key === "cost" ? it.cost - it.period_cost : it?.[key]));
  if (values.every((value) => value == null)) return null;
  const [low, high] = [Math.min, Math.max].map((side) => side(0, ...values.map((value) => value ?? 0)));
  const share = (value) => `${(100 * value) / (high - low || 1)}%`;
  const column = (value, at) => {
    const fill = h("span", { css: { bottom: share(Math.min(value ?? 0, 0) - low), height: share(Math.abs(value ?? 0)) } });
    const label = `${calendarDate(dates[at])}: ${amount(value, unit)}`;
    return h("li", { title: label, "aria-label": label }, h("div", {}, fill), at % 5 === 0 && dates[at].getUTCDate());
  };
  const without = key === "cost" && figures.some((it) => it?.period_cost) ? `, ${t("without peaks and fixed charges")}` : "";
  const note = h("span.quiet.small", {}, t("up to {most}", { most: `${number(high)}\u00a0${unit}` }), without);
  return h("section.card", {}, h("div.heading", {}, h("h2", {}, title), note), h("ul.day-columns", {}, values.map(column)));
}
