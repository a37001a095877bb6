// Gives each asset the look of its kind, as the API or a report states it.

import { svg } from "./dom.js";

const METER_NOISE = 0.01;
const NOTABLE_IMBALANCE = 0.05;
const SHADES = [0, -14, 13, -23, 21];
const DIAL = "M4 18a9 9 0 1 1 16 0zM12 14l4-5";

export const UNMETERED = styled({ name: "not metered", icon: DIAL, colour: [220, 8, 74] }, 0);
export const CIRCUIT_METER = styled({ label: "Circuit meter", icon: DIAL, colour: [220, 12, 58] }, 0);

function styled(asset, index) {
  const [hue, saturation, lightness] = asset.colour;
  const [shade, turn] = [SHADES[index % SHADES.length], 9 * Math.floor(index / SHADES.length)];
  return { ...asset, colour: `hsl(${hue + turn}, ${saturation}%, ${lightness + shade}%)` };
}

/** The assets of a status or a report, in stacking order. Those of one type get shades of its colour. */
export function assetsOf({ assets, kinds }) {
  const wholes = Object.entries(assets).filter(([, asset]) => !asset.part_of);
  const twins = (type) => wholes.filter(([, asset]) => asset.type === type).map(([name]) => name);
  return wholes
    .map(([name, { type, buses }]) => styled({ ...kinds[type], name, buses }, twins(type).indexOf(name)))
    .sort((a, b) => a.order - b.order);
}

export const gridOf = (assets) => assets.find((asset) => asset.is_connection);

export const glyph = (path) =>
  svg("svg", { class: "glyph", viewBox: "0 0 24 24", "aria-hidden": "true" }, svg("path", { d: path }));

/**
 * Each asset's flow on a bus, from `flowOf(asset)`, and what is left of the balance.
 * A store often has no meter; where it is the only one, the balance is its flow.
 */
export function balance(assets, bus, flowOf) {
  const members = assets.filter((asset) => asset.buses.includes(bus));
  const flows = new Map(members.map((asset) => [asset, flowOf(asset) ?? null]));
  const known = [...flows.values()].filter((flow) => flow != null);
  if (!known.length) return flows;
  const rest = -known.reduce((sum, flow) => sum + flow);
  const blind = members.filter((asset) => flows.get(asset) == null && !asset.is_sink);
  const size = Math.max(...known.map(Math.abs));
  if (blind.length === 1 && blind[0].is_store)
    flows.set(blind[0], Math.abs(rest) > METER_NOISE * size ? rest : 0);
  else if (Math.abs(rest) > NOTABLE_IMBALANCE * size + 0.1) flows.set(UNMETERED, rest);
  return flows;
}
