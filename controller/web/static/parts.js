// Pieces that the page and the reports share.

import { h } from "./dom.js";
import { cash, currency, duration, kg, money, number } from "./format.js";
import { glyph } from "./kinds.js";
import { t, translated } from "./language.js";

const NOTABLE_SHARE = 0.05;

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
    `${asset.title}: ${part}`,
    bar(cost, asset.colour),
    money(cost),
  ]);
  return table("Cost by part", ["Part", "", "Cost"], rows);
}

/** The tiles of cost, savings and emissions for a reply of `/api/history`, if there is one yet. */
export function accountTiles(recorded, labels) {
  const units = [currency, currency, "kg"];
  if (!recorded?.total.hours)
    return labels.map((label, at) => tile(label, number(null), units[at], t("no records with prices yet")));
  const { hours, cost, period_cost: ofPeriods, savings, emissions_kg: emitted, emissions_saved_kg: avoided } = recorded.total;
  const parts = recorded.leaves_out.map(translated).join(", ");
  const without = parts && `, ${t("without {parts}", { parts })}`;
  const basis =
    Math.abs(ofPeriods) > NOTABLE_SHARE * Math.abs(cost)
      ? t("{cost} of it for peaks and fixed charges", { cost: money(ofPeriods) })
      : t("from {span} of records", { span: duration(hours * 3600) });
  const baseline = h("span.footnoted", {}, t("against the baseline"), "*", without);
  const mass = { mass: kg(Math.abs(avoided)) };
  const compared = avoided < 0 ? t("{mass} more than the baseline", mass) : t("{mass} less than the baseline", mass);
  return [
    tile(labels[0], cash(cost), currency, [basis, without]),
    tile(labels[1], cash(savings), currency, savings == null ? t("there is no baseline") : baseline),
    tile(labels[2], number(emitted), "kg", avoided ? compared : null),
  ];
}
