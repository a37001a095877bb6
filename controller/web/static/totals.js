// Shows what a reply of `/api/history` adds up to, for the history and for the monthly report.

import { h } from "./dom.js";
import { amount, kg, money, number, percent, titled, UNKNOWN } from "./format.js";
import { t } from "./language.js";
import { accountTiles, barScale, table, tile } from "./parts.js";

const kwh = (value) => amount(value, "kWh");
const nothing = () => h("p.quiet", {}, t("Nothing is recorded in this span."));

export function totalTiles(recorded) {
  const { self_sufficiency: share, import_kwh: imported, export_kwh: exported } = recorded.total;
  const exchange = t("{imported} imported, {exported} exported", { imported: kwh(imported), exported: kwh(exported) });
  return [
    accountTiles(recorded, [t("Cost"), t("Saved"), t("Emissions")]),
    tile(t("Self-sufficiency"), number(share == null ? null : 100 * share, 0), "%", exchange),
  ];
}

/** Each asset's energy on its main bus stands beside the plan's. Its other buses follow in small rows. */
export function energyTable(energy, assets) {
  const pair = (flows) => [flows?.given_kwh, flows?.taken_kwh].map((each) => (each >= 0.05 ? kwh(each) : UNKNOWN));
  const rows = assets.flatMap((asset) => {
    const [totals, [main, ...others]] = [energy[asset.name], asset.buses];
    if (!totals || !Object.keys(totals.buses).length) return [];
    const name = [h("i.swatch", { css: { background: asset.colour } }), asset.title, " ", h("span.quiet.small", {}, titled(main))];
    const running = [number(totals.starts, 0), amount(totals.running_h, "h")];
    return [
      [name, ...pair(totals.buses[main]), ...pair(totals.planned), kwh(totals.deviation_kwh), ...running],
      ...others.map((bus) => [h("span.part", {}, titled(bus)), ...pair(totals.buses[bus])]),
    ];
  });
  const headings = [t("Asset"), t("Gave"), t("Took"), t("Planned to give"), t("Planned to take"), t("Off the plan"), t("Starts"), t("Running")];
  return rows.length ? table(t("Energy by asset"), headings, rows) : nothing();
}

/** Days with the same label share a row. */
export function accountsTable(days, labelOf) {
  const groups = new Map();
  for (const [date, figures] of Object.entries(days).reverse()) {
    const label = labelOf(Date.parse(date));
    const sums = groups.get(label) ?? {};
    groups.set(label, sums);
    for (const [key, value] of Object.entries(figures))
      if (value != null) sums[key] = key === "peak_kw" ? Math.max(sums[key] ?? 0, value) : (sums[key] ?? 0) + value;
  }
  if (!groups.size) return nothing();
  const bar = barScale([...groups.values()].map((sums) => sums.cost));
  const rows = [...groups].map(([label, sums]) => [
    label,
    bar(sums.cost),
    money(sums.cost),
    money(sums.savings),
    kg(sums.emissions_kg),
    kwh(sums.import_kwh),
    amount(sums.peak_kw, "kW"),
    percent(sums.use_kwh ? Math.max(1 - sums.import_kwh / sums.use_kwh, 0) : null),
    amount(sums.hours, "h", 1),
  ]);
  const headings = [t("Period"), "", t("Cost"), t("Saved"), t("Emissions"), t("Imported"), t("Peak"), t("Self-sufficiency"), t("Recorded")];
  return table(t("Accounts"), headings, rows);
}
