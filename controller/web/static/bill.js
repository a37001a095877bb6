// The bill, item by item, and the correction of a peak.

import { button } from "./actions.js";
import { post } from "./api.js";
import { ask, choice, field, numberInput } from "./dialog.js";
import { h } from "./dom.js";
import { amount, capital, duration, kw, moment, money, shortDay } from "./format.js";
import { card, table } from "./parts.js";

const peakText = (peak) => `${kw(peak.kw)}, ${peak.time ? moment(peak.time) : "given"}`;

function itemRows(items, month) {
  return items.map((item) => [
    capital(item.charge) + (item.period === month ? "" : `, ${item.period}`),
    item.kw != null ? kw(item.kw) : item.kwh != null ? amount(item.kwh, "kWh") : "",
    item.peaks.map((peak) => h("div", {}, peakText(peak))),
    money(item.amount),
  ]);
}

const itemTable = (title, rows) => table(title, ["Item", "Billed", "Peak", "Amount"], rows);

function monthTable({ month, start, end, total, items, hours, unpriced_kwh: unpriced }) {
  const title = `${shortDay(start)} to ${shortDay(Date.parse(end) - 1)}`;
  const lacking = unpriced >= 0.05 && `; ${amount(unpriced, "kWh")} had no price and are in no amount`;
  return [
    h("p.quiet", {}, `${title}, from ${duration(hours * 3600)} of readings`, lacking),
    itemTable(title, [...itemRows(items, month), ["Total", "", "", money(total)]]),
  ];
}

async function correctPeak(charges) {
  const names = charges.map(({ name }) => [name, capital(name)]);
  const done = await ask({
    title: "Correct a peak",
    text: "Replaces what emsd has metered by the figure on the utility's bill or portal.",
    fields: [
      field("Demand charge", choice("charge", names)),
      field("Period, if not the present one", h("input", { name: "period", placeholder: "2024-06" })),
      field("Peak, kW", numberInput({ name: "peak", min: 0 })),
    ],
    verb: "Correct",
    submit: ({ charge, period, peak }) => post("peaks", { charge, period: period.trim() || null, peak_kw: +peak }),
  });
  return done && "The peak is corrected.";
}

/** The card for a reply of `/api/bill`. An island has none. */
export function billCard({ months, yearly, demand_charges: charges, leaves_out: without }, status) {
  if (!months.length) return null;
  return card(
    "Bill",
    months.map(monthTable),
    yearly.length > 0 && itemTable("By the year", itemRows(yearly)),
    without.length > 0 && h("p.quiet", {}, `Without these fields of the tariff: ${without.join(", ")}`),
    charges.length > 0 && h("div.buttons", {}, button(status, "Correct a peak", () => correctPeak(charges))),
  );
}
