// Turns timelines, as the API gives them, into what each chart shows.

import { amount, currency, HOUR, kw, number, percent } from "./format.js";
import { balance, UNMETERED } from "./kinds.js";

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
  const grid = assets.find((asset) => asset.type === "grid");
  const column = (asset, name) => steps.map((step) => step.get(asset, name));
  const band = (asset, name) => {
    const values = steps.map((step) => [step.get(asset, name, "low"), step.get(asset, name, "high")]);
    return {
      shape: "band",
      colour: asset.colour,
      values: values.map((pair) => (pair[0] == null ? null : pair)),
    };
  };
  const levels = (name) =>
    assets.flatMap((asset) => [
      { ...band(asset, name), atEnd: true },
      { shape: "level", label: asset.name, colour: asset.colour, values: column(asset, name) },
    ]);
  const flows = (bus) => {
    const rows = steps.map((step) => balance(assets, bus, (asset) => step.get(asset, `${bus}_kw`)));
    return [...assets, UNMETERED].map((asset) => {
      return {
        shape: "stack",
        label: asset.name,
        colour: asset.colour,
        values: rows.map((row) => row.get(asset) ?? null),
      };
    });
  };
  const againstPlan = (asset) => [
    {
      shape: "steps",
      label: "actual",
      colour: "--text",
      values: steps.map((step) => (step.planned ? null : step.get(asset, "power_kw"))),
    },
    {
      shape: "steps",
      label: "plan",
      colour: "--accent",
      values: steps.map((step) => step.get(asset, step.planned ? "power_kw" : "planned_kw")),
    },
    { ...band(asset, "power_kw"), label: "80 % of scenarios", colour: "--accent" },
  ];
  const prices = (asset) => [
    { shape: "steps", label: "import", colour: "--price", values: column(asset, "import_price") },
    { shape: "steps", label: "export", colour: "--quiet", values: column(asset, "export_price") },
  ];

  const followed = grid ?? assets.find((asset) => asset.type === "load");
  const flowUnit = "kW, supply above and use below";
  return [
    { title: "Power", unit: flowUnit, tall: true, format: number, layers: flows("power") },
    grid && {
      title: "Price",
      unit: `${currency}/kWh`,
      format: (value) => number(value, 3),
      layers: prices(grid),
    },
    { title: "State of charge", unit: "%", shares: true, format: percent, layers: levels("soc") },
    followed && {
      title: grid ? "Grid exchange" : followed.name,
      unit: grid ? "kW, import above" : "kW",
      format: kw,
      layers: againstPlan(followed),
    },
    { title: "Heat", unit: flowUnit, tall: true, format: number, layers: flows("heat") },
    {
      title: "Temperature",
      unit: "°C",
      format: (value) => amount(value, "°C", 1),
      layers: levels("temperature_c"),
    },
  ]
    .filter(Boolean)
    .map((chart) => ({
      ...chart,
      layers: chart.layers.filter((layer) => layer.values.some((value) => value != null)),
    }))
    .filter((chart) => chart.layers.length);
}
