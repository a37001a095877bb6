// Pieces that the page and the reports share.

import { h } from "./dom.js";
import { currency, duration, money, number } from "./format.js";
import { glyph } from "./kinds.js";

export const badge = (asset) => h("span.badge", { css: { "--colour": asset.colour } }, glyph(asset.icon));

export function tile(label, value, unit, note) {
  const figure = h("div.figure", {}, value, " ", h("span.unit", {}, unit));
  return h("div.card.tile", {}, h("div.quiet", {}, label), figure, h("div.quiet.small", {}, note));
}

export const card = (title, ...content) => h("section.card", {}, h("h2", {}, title), content);

/** The first cell of each row is its heading. */
export function table(label, headings, rows) {
  const row = ([first, ...cells]) =>
    h(
      "tr",
      {},
      h("th", { scope: "row" }, first),
      cells.map((cell) => h("td", {}, cell)),
    );
  const head = h(
    "thead",
    {},
    h(
      "tr",
      {},
      headings.map((heading) => (heading ? h("th", { scope: "col" }, heading) : h("td"))),
    ),
  );
  return h(
    "div.scroller",
    { tabindex: 0, role: "group", "aria-label": label },
    h("table", {}, head, h("tbody", {}, rows.map(row))),
  );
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

/** The tiles for the `total` of `/api/history`. */
export function accountTiles(total, period) {
  if (!total?.hours) {
    const labels = [
      ["Cost", currency],
      ["Saved", currency],
      ["Emissions", "kg"],
    ];
    return labels.map(([label, unit]) =>
      tile(`${label} ${period}`, number(null), unit, "no records with prices yet"),
    );
  }
  const { cost, savings, emissions_kg: emitted, emissions_saved_kg: avoided } = total;
  const compared =
    avoided != null &&
    `${number(Math.abs(avoided), 0)} kg ${avoided < 0 ? "more" : "less"} than the baseline`;
  return [
    tile(`Cost ${period}`, number(cost, 2), currency, `over ${duration(total.hours * 3600)} of records`),
    tile(
      `Saved ${period}`,
      number(savings, 2),
      currency,
      savings == null ? "no baseline can be worked out" : "against the baseline*",
    ),
    tile(`Emissions ${period}`, number(emitted, 0), "kg", compared),
  ];
}
