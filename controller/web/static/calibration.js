// Draws the report of a calibration: each asset's figures, and its fit beside the measurements.

import { keepDrawn } from "./charts.js";
import { h } from "./dom.js";
import { capital, UNKNOWN } from "./format.js";
import { card, table } from "./parts.js";
import { plotFit } from "./plot.js";

const FIT_COLOURS = { measured: "--quiet", configured: "--warn", fitted: "--accent" };

function figureRows({ figures, unknown }) {
  const digits = (value) => (value == null ? UNKNOWN : String(Number(value.toPrecision(6))));
  const known = figures.map(({ key, value, low, high, configured, drifted }) => [
    key,
    digits(value),
    `${digits(low)} to ${digits(high)}`,
    [drifted && h("span.pill.warn", {}, "off"), " ", digits(configured)],
  ]);
  return [...known, ...unknown.map(([key]) => [key, "not identifiable", UNKNOWN, UNKNOWN])];
}

function fitChart(plot) {
  const area = h("div.front", { "aria-hidden": "true" });
  const entry = ([label, colour]) =>
    h("span", {}, h("i", { css: { background: `var(${colour})` } }), label);
  const legend = h("div.legend", {}, h("span", {}, capital(plot.y_label)), Object.entries(FIT_COLOURS).map(entry));
  keepDrawn(area, () => area.clientWidth && plotFit(area, plot, FIT_COLOURS));
  return [legend, area];
}

export function calibrationCard(asset) {
  const headings = ["Key", "Fitted", "95 % interval", "Configured"];
  const remarks = [...new Set(asset.unknown.map(([, reason]) => `Not identifiable: ${reason}`)), ...asset.notes];
  return card(
    asset.name,
    table(`Figures of ${asset.name}`, headings, figureRows(asset)),
    remarks.map((remark) => h("p.quiet.small", {}, `${capital(remark)}.`)),
    asset.plot && fitChart(asset.plot),
  );
}
