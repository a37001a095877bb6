// The history view.

import { get } from "./api.js";
import { billCard } from "./bill.js";
import { Charts } from "./charts.js";
import { byId, h, show } from "./dom.js";
import { amount, calendarDay, calendarMonth, kg, money, number } from "./format.js";
import { stepsOf } from "./layers.js";
import { accountTiles, barScale, table, tile } from "./parts.js";

const MOST_DAYS_LISTED = 31;
const charts = new Charts(byId("recorded"), "What happened", { zoomable: true });

export async function load({ assets, status }) {
  const days = +byId("period").elements.days.value;
  const [recorded, bill] = await Promise.all([get("history", { days }), get("bill")]);
  const { total } = recorded;
  const exported = `${amount(total.export_kwh, "kWh")} exported`;
  show(byId("totals"), accountTiles(recorded, ""), tile("Imported", number(total.import_kwh), "kWh", exported));
  charts.update(assets, stepsOf(recorded), {
    empty: "Nothing is recorded yet. The first values appear after a minute.",
  });
  show(byId("bill"), billCard(bill, status));
  show(byId("days"), accountsTable(recorded.days, days > MOST_DAYS_LISTED ? calendarMonth : calendarDay));
}

function accountsTable(days, labelOf) {
  const groups = new Map();
  for (const [date, figures] of Object.entries(days).reverse()) {
    const label = labelOf(Date.parse(date));
    const sums = groups.get(label) ?? {};
    groups.set(label, sums);
    for (const [key, value] of Object.entries(figures))
      if (value != null) sums[key] = (sums[key] ?? 0) + value;
  }
  if (!groups.size) return h("p.quiet", {}, "Nothing is recorded yet.");
  const bar = barScale([...groups.values()].map((sums) => sums.cost));
  const rows = [...groups].map(([label, sums]) => [
    label,
    bar(sums.cost),
    money(sums.cost),
    money(sums.savings),
    kg(sums.emissions_kg),
    amount(sums.import_kwh, "kWh"),
    amount(sums.hours, "h", 1),
  ]);
  return table("Accounts", ["Period", "", "Cost", "Saved", "Emissions", "Imported", "Recorded"], rows);
}
