// Pieces that the page and the reports share.

import { h } from "./dom.js";
import { cash, currency, duration, kg, money, number } from "./format.js";
import { glyph } from "./kinds.js";

export const badge = (asset) => h("span.badge", { css: { "--colour": asset.colour } }, glyph(asset.icon));

export function tile(label, value, unit, note) {
  const figure = h("div.figure", {}, value, " ", h("span.unit", {}, unit));
  return h("div.card.tile", {}, h("div.quiet", {}, label), figure, h("div.quiet.small", {}, note));
}

export const card = (title, ...content) => h("section.card", {}, h("h2", {}, title), content);

export function notice(tone, label, text, note, button) {
  const words = h("span.text", {}, text, " ", h("span.quiet", {}, note));
  return h("li", {}, h(`span.pill.${tone}`, {}, label), words, button);
}

/** The first cell of each row is its heading. */
export function table(label, headings, rows) {
  const column = (heading) => (heading ? h("th", { scope: "col" }, heading) : h("td"));
  const cell = (content) => h("td", {}, content);
  const row = ([first, ...rest]) => h("tr", {}, h("th", { scope: "row" }, first), rest.map(cell));
  const parts = [h("thead", {}, h("tr", {}, headings.map(column))), h("tbody", {}, rows.map(row))];
  return h("div.scroller", { tabindex: 0, role: "group", "aria-label": label }, h("table", {}, parts));
}

/** A function that draws one of these values as a bar, on a scale that fits them all. */
export function barScale(values) {
  const low = Math.min(0, ...values);
  const span = Math.max(0, ...values) - low || 1;
  return (value, colour = "var(--accent)") => {
    const [left, width] = [Math.min(value, 0) - low, Math.abs(value)].map(
      (part) => `${(100 * part) / span}%`,
    );
    return h("span.bar", { "aria-hidden": "true" }, h("span", { css: { left, width, background: colour } }));
  };
}

export function costByPart(costParts, assets) {
  const parts = assets
    .flatMap((asset) =>
      Object.entries(costParts[asset.name] ?? {}).map(([part, cost]) => ({ asset, part, cost })),
    )
    .filter(({ cost }) => Math.abs(cost) >= 0.005)
    .sort((a, b) => b.cost - a.cost);
  if (!parts.length) return h("p.quiet", {}, "Nothing here has a cost.");
  const bar = barScale(parts.map(({ cost }) => cost));
  const rows = parts.map(({ asset, part, cost }) => [
    `${asset.name}: ${part}`,
    bar(cost, asset.colour),
    money(cost),
  ]);
  return table("Cost by part", ["Part", "", "Cost"], rows);
}

/** The tiles for a reply of `/api/history`, if there is one yet. */
export function accountTiles(recorded, period) {
  if (!recorded?.total.hours) {
    const units = { Cost: currency, Saved: currency, Emissions: "kg" };
    return Object.entries(units).map(([label, unit]) =>
      tile(`${label} ${period}`, number(null), unit, "no records with prices yet"),
    );
  }
  const { hours, cost, savings, emissions_kg: emitted, emissions_saved_kg: avoided } = recorded.total;
  const without = recorded.leaves_out.length > 0 && `, without ${recorded.leaves_out.join(" and ")}`;
  const baseline = h("span.footnoted", {}, "against the baseline*", without);
  const compared = avoided && `${kg(Math.abs(avoided))} ${avoided < 0 ? "more" : "less"} than the baseline`;
  return [
    tile(`Cost ${period}`, cash(cost), currency, [`from ${duration(hours * 3600)} of records`, without]),
    tile(`Saved ${period}`, cash(savings), currency, savings == null ? "there is no baseline" : baseline),
    tile(`Emissions ${period}`, number(emitted), "kg", compared || null),
  ];
}
