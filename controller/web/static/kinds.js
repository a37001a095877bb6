// Gives each asset the look of its kind, as the API or a report states it.

import { coloursApart } from "./colours.js";
import { svg } from "./dom.js";
import { t } from "./language.js";

const METER_NOISE = 0.01;
const NOTABLE_IMBALANCE = 0.05;
const DIAL = "M4 18a9 9 0 1 1 16 0zM12 14l4-5";
const GREY = [220, 8, 74];

export const UNMETERED = { title: t("not metered"), icon: DIAL, colour: coloursApart([GREY])[0] };
export const CIRCUIT_METER = { label: "Circuit meter", icon: DIAL, colour: UNMETERED.colour };

let palette = {};

const shareAChart = (a, b) =>
  a.type === b.type || (a.is_store && b.is_store) || a.buses.some((bus) => b.buses.includes(bus));

/** The assets of a status or a report, in stacking order. */
export function assetsOf({ assets, kinds }) {
  const wholes = Object.entries(assets)
    .filter(([, asset]) => !asset.part_of)
    .map(([name, { type, buses, display_name: title }]) => ({ ...kinds[type], name, type, title, buses }));
  // The first asset of each type chooses first, so that a second load does not take the colour of the sun.
  const rank = (asset) => wholes.filter((each) => each.type === asset.type).indexOf(asset);
  const key = JSON.stringify(wholes.map(({ name, type }) => [name, type]));
  if (palette.key !== key) {
    const inTurn = [...wholes].sort((a, b) => rank(a) - rank(b));
    // The first colour is that of what is not metered, which any bus may show.
    const meet = (later, earlier) => earlier === 0 || shareAChart(inTurn[later - 1], inTurn[earlier - 1]);
    const [, ...colours] = coloursApart([GREY, ...inTurn.map((asset) => asset.colour)], meet);
    palette = { key, colours: new Map(inTurn.map((asset, at) => [asset.name, colours[at]])) };
  }
  return wholes.map((asset) => ({ ...asset, colour: palette.colours.get(asset.name) })).sort((a, b) => a.order - b.order);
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
