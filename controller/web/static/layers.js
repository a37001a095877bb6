// Turns timelines, as the API gives them, into what each chart shows.

import { amount, currency, HOUR, kw, number, percent, rate, titled } from "./format.js";
import { balance, gridOf, UNMETERED } from "./kinds.js";
import { t } from "./language.js";

/** A timeline's steps, cut to a span. `get(asset, column, side)` reads a step's value. */
export function stepsOf(timeline, { planned = false, from = -Infinity, to = Infinity } = {}) {
  return (timeline?.time ?? [])
    .map((time, index) => ({
      start: Math.max(Date.parse(time), from),
      end: Math.min(Date.parse(time) + Math.round(timeline.hours[index] * HOUR), to),
      planned,
      get: (asset, column, side = "assets") => timeline[side]?.[asset.name]?.[column]?.[index] ?? null,
    }))
    .filter((step) => step.end > step.start);
}

/**
 * Each chart has layers with a value for each step. A layer's `shape` is `stack`, `steps`,
 * `level` (a value at the step's end) or `band` (pairs of low and high).
 */
export function chartsOf(assets, steps) {
  const grid = gridOf(assets);
  const load = assets.find((asset) => asset.is_demand && asset.buses[0] === "power");
  const others = new Set(["heat", ...assets.flatMap((asset) => asset.buses)]);
  others.delete("power");
  const bus = (name) => {
    const unit = t("kW, supply above and use below");
    return { title: titled(name), unit, tall: true, format: number, layers: flowLayers(assets, steps, name) };
  };
  const levels = (name) => assets.flatMap((asset) => levelLayers(asset, steps, name));
  const againstPlan = (title, unit, layers) => ({ title, unit, fromZero: true, format: kw, layers });
  const degrees = (value) => amount(value, "°C", 1);
  const charts = [
    bus("power"),
    grid && { title: t("Price"), unit: `${currency}/kWh`, format: rate, layers: priceLayers(grid, steps) },
    { title: t("State of charge"), unit: "%", shares: true, format: percent, layers: levels("soc") },
    grid && againstPlan(t("Grid exchange"), t("kW, import above"), planLayers(grid, steps, 1)),
    !grid && load && againstPlan(load.title, t("kW drawn"), planLayers(load, steps, -1)),
    ...[...others].map(bus),
    { title: t("Temperature"), unit: "°C", format: degrees, layers: levels("temperature_c") },
  ];
  const hasValues = (layer) => layer.values.some((value) => value != null);
  return charts
    .filter(Boolean)
    .map((chart) => ({ ...chart, layers: chart.layers.filter(hasValues) }))
    .filter((chart) => chart.layers.length);
}

const valuesOf = (asset, steps, name) => steps.map((step) => step.get(asset, name));
const stepped = (label, colour, values) => ({ shape: "steps", label, colour, values });

function bandOf(asset, steps, name, sign = 1) {
  const values = steps.map((step) => {
    const pair = ["low", "high"].map((side) => step.get(asset, name, side));
    return pair[0] == null ? null : pair.map((value) => sign * value).sort((a, b) => a - b);
  });
  return { shape: "band", colour: asset.colour, values };
}

function flowLayers(assets, steps, bus) {
  const rows = steps.map((step) => balance(assets, bus, (asset) => step.get(asset, `${bus}_kw`)));
  return [...assets, UNMETERED].map((asset) => {
    const values = rows.map((row) => row.get(asset) ?? null);
    return { shape: "stack", label: asset.title, colour: asset.colour, values };
  });
}

function levelLayers(asset, steps, name) {
  return [
    { ...bandOf(asset, steps, name), atEnd: true },
    { shape: "level", label: asset.title, colour: asset.colour, values: valuesOf(asset, steps, name) },
  ];
}

function priceLayers(grid, steps) {
  return [
    stepped(t("import"), "--price", valuesOf(grid, steps, "import_price")),
    stepped(t("export"), "--quiet", valuesOf(grid, steps, "export_price")),
  ].filter((layer) => layer.values.some(Boolean));
}

/** The meter over what was planned at the time. */
function planLayers(asset, steps, sign) {
  const signed = (step, name) => step.get(asset, name) && sign * step.get(asset, name);
  return [
    stepped(t("actual"), "--text", steps.map((step) => (step.planned ? null : signed(step, "power_kw")))),
    stepped(t("plan"), "--accent", steps.map((step) => signed(step, step.planned ? "power_kw" : "planned_kw"))),
    { ...bandOf(asset, steps, "power_kw", sign), label: t("80 % of scenarios"), colour: "--accent" },
  ];
}
