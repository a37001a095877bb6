// The view of the bill: each item so far, as projected, and in the month before.

import { button } from "./actions.js";
import { get } from "./api.js";
import { byId, h, show } from "./dom.js";
import { amount, cash, chargeName, currency, duration, kw, moment, money, shortDay } from "./format.js";
import { t } from "./language.js";
import { card, table, tile } from "./parts.js";
import { peaksCard } from "./peaks.js";
import { correctPeak } from "./settings.js";

let bill;

const peakText = (peak) => `${kw(peak.kw)}, ${peak.time ? moment(peak.time) : t("given")}`;
const billed = (item) => (item?.kw != null ? kw(item.kw) : item?.kwh != null ? amount(item.kwh, "kWh") : "");
const lastDay = (month) => shortDay(Date.parse(month.end) - 1);
const spanOf = (month) => t("{start} to {end}", { start: shortDay(month.start), end: lastDay(month) });
const sumOf = (items) => items.reduce((sum, item) => sum + item.amount, 0);

/** A charge by the day has an item for each day. They stand under its sum. */
function itemRows(items, projected) {
  const names = new Set([...items, ...(projected?.items ?? [])].map((item) => item.charge));
  return [...names].flatMap((name) => {
    const [own, atEnd] = [items, projected?.items ?? []].map((all) => all.filter((item) => item.charge === name));
    const cells = (item) => [billed(item), item?.peaks.map((peak) => h("div", {}, peakText(peak)))];
    const sum = [chargeName(name), ...cells(own.length === 1 ? own[0] : null), money(sumOf(own))];
    const parts = own.map((item) => [h("span.part", {}, item.period), ...cells(item), money(item.amount)]);
    return [projected ? [...sum, money(sumOf(atEnd))] : sum, ...(own.length > 1 ? parts : [])];
  });
}

function itemTable(label, items, projected) {
  const headings = [t("Item"), t("Billed"), t("Peak"), ...(projected ? [t("So far"), t("Projected")] : [t("Amount")])];
  const sums = [sumOf(items), ...(projected ? [projected.total] : [])].map((sum) => h("b", {}, money(sum)));
  return h("div.items", {}, table(label, headings, [...itemRows(items, projected), [h("b", {}, t("Total")), "", "", ...sums]]));
}

export function monthTable(month, projected) {
  const basis = t("From {span} of readings.", { span: duration(month.hours * 3600) });
  const lacking =
    month.unpriced_kwh >= 0.05 &&
    ` ${t("{energy} had no price and are in no amount.", { energy: amount(month.unpriced_kwh, "kWh") })}`;
  return [itemTable(spanOf(month), month.items, projected), h("p.quiet.small", {}, basis, lacking)];
}

export function billRemarks({ yearly, leaves_out: without }) {
  return [
    yearly.length > 0 && [h("h3", {}, t("By the year")), itemTable(t("By the year"), yearly)],
    without.length > 0 && h("p.quiet.small", {}, t("Without these fields of the tariff: {fields}", { fields: without.join(", ") })),
  ];
}

/** The tiles for a reply of `/api/bill`. An island has none. */
export function billTiles({ months: [month], projected }) {
  if (!month) return [];
  const ahead = projected && t("{cost} projected by {end}", { cost: money(projected.total), end: lastDay(month) });
  const onPeaks = month.period_savings && t("{cost} of it on peaks and tiers", { cost: money(month.period_savings) });
  const basis = month.savings == null ? t("there is no baseline") : h("span.footnoted", {}, onPeaks || t("against the baseline"), "*");
  return [tile(t("Bill so far"), cash(month.total), currency, ahead), tile(t("Saved this month"), cash(month.savings), currency, basis)];
}

export async function load() {
  bill = await get("bill");
}

export function render({ status }) {
  if (!bill) return;
  const [month, before] = bill.months;
  if (!month) return show(byId("bill-view"), card(t("Bill"), h("p.quiet", {}, t("A site without a grid has no bill."))));
  const charges = status.demand_charges;
  const correction = charges.length > 0 && button(status, t("Correct a peak"), () => correctPeak(charges));
  const method = t("The projection follows the plan, and then repeats the last seven days.");
  const months = [
    card(spanOf(month), monthTable(month, bill.projected), bill.projected && h("p.quiet.small", {}, method), billRemarks(bill)),
    before && card(spanOf(before), monthTable(before)),
  ];
  const side = [h("div.tiles", {}, billTiles(bill)), peaksCard(charges), correction && h("div.buttons", {}, correction)];
  show(byId("bill-view"), h("div.columns", {}, h("div.stack", {}, side), h("div.stack", { id: "bill" }, months)));
}
