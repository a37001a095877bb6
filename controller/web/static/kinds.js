// How each type of asset looks, and which bus it is on.

import { svg } from "./dom.js";

const SUN =
  "M12 8a4 4 0 1 0 0 8 4 4 0 0 0 0-8M12 2v2M12 20v2M2 12h2M20 12h2M5 5l1.5 1.5M17.5 17.5 19 19M5 19l1.5-1.5M17.5 6.5 19 5";
const BOLT = "M13 2 5 14h6l-1 8 9-12h-6z";
const WAVES = "M7 20c-3-6 3-10 0-16M12 20c-3-6 3-10 0-16M17 20c-3-6 3-10 0-16";
const PLUG = "M9 3v5M15 3v5M6 8h12v4a6 6 0 0 1-12 0zM12 18v4";

// In the order in which flows are stacked. Colours are hue, saturation and lightness.
const KINDS = {
  load: {
    label: "Load",
    colour: [217, 66, 60],
    buses: ["power"],
    icon: "M5 21V4h10v17M15 10h4v11M3 21h18M9 8h2M9 12h2M9 16h2",
  },
  heat_load: { label: "Heat load", colour: [352, 62, 63], buses: ["heat"], icon: WAVES },
  appliance: { label: "Appliance", colour: [238, 48, 70], buses: ["power"], icon: PLUG },
  thermostat: {
    label: "Thermostat",
    colour: [320, 44, 64],
    buses: ["power"],
    icon: "M10 14V5a2 2 0 0 1 4 0v9a4 4 0 1 1-4 0z",
  },
  ev_chargers: {
    label: "Car chargers",
    colour: [188, 64, 46],
    buses: ["power"],
    icon: "M3 17v-5l3-6h12l3 6v5zM3 12h18M7 17v3M17 17v3",
  },
  chp: { label: "CHP", colour: [266, 48, 64], buses: ["power", "heat"], icon: BOLT },
  generator: { label: "Generator", colour: [24, 36, 50], buses: ["power"], icon: BOLT },
  heat_pump: {
    label: "Heat pump",
    colour: [296, 36, 56],
    buses: ["power", "heat"],
    icon: "M3 5h18v14H3zM10 8a4 4 0 1 0 0 8 4 4 0 0 0 0-8M17 9h1M17 12h1",
  },
  boiler: {
    label: "Boiler",
    colour: [22, 84, 59],
    buses: ["heat"],
    icon: "M12 2c1 5 7 7 7 13a7 7 0 0 1-14 0c0-3 2-4 3-6l2 2c2-2 2-6 2-9z",
  },
  pv: { label: "Solar", colour: [43, 90, 53], buses: ["power"], icon: SUN },
  solar_heat: { label: "Solar heat", colour: [72, 52, 48], buses: ["heat"], icon: SUN },
  wind: {
    label: "Wind",
    colour: [198, 72, 66],
    buses: ["power"],
    icon: "M3 9h11a3 3 0 1 0-3-3M3 14h15a3 3 0 1 1-3 3",
  },
  battery: {
    label: "Battery",
    colour: [153, 52, 46],
    buses: ["power"],
    store: true,
    icon: "M3 7h16v10H3zM22 11v2M7 10v4M11 10v4",
  },
  heat_store: {
    label: "Heat store",
    colour: [45, 58, 52],
    buses: ["heat"],
    store: true,
    icon: "M6 7a6 4 0 0 1 12 0v10a6 4 0 0 1-12 0zM6 12c4-3 8 3 12 0",
  },
  heat_dump: {
    label: "Heat dump",
    colour: [200, 22, 62],
    buses: ["heat"],
    icon: "M5 4v16M10 4v16M15 4v16M20 4v16M3 12h19",
  },
  grid: {
    label: "Grid",
    colour: [220, 12, 58],
    buses: ["power"],
    icon: "M6 22l6-20 6 20M5 7h14M3 12h18M7.5 17h9",
  },
};
const OTHER = { label: "Not metered", colour: [220, 8, 74], buses: [], icon: PLUG };
const SHADES = [0, -14, 13, -23, 21];

export const UNMETERED = styled("not metered", OTHER, 0);

function styled(name, kind, index, type) {
  const [hue, saturation, lightness] = kind.colour;
  const [shade, turn] = [SHADES[index % SHADES.length], 9 * Math.floor(index / SHADES.length)];
  return { ...kind, name, type, colour: `hsl(${hue + turn}, ${saturation}%, ${lightness + shade}%)` };
}

/** From pairs of name and type. Assets of one type get shades of its colour. */
export function assetsOf(types) {
  const order = Object.keys(KINDS);
  const twins = (type) => types.filter((each) => each[1] === type).map(([name]) => name);
  return types
    .map(([name, type]) => styled(name, KINDS[type] ?? OTHER, twins(type).indexOf(name), type))
    .sort((a, b) => order.indexOf(a.type) - order.indexOf(b.type));
}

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
  const blind = members.filter((asset) => flows.get(asset) == null && asset.type !== "heat_dump");
  const size = Math.max(...known.map(Math.abs));
  if (blind.length === 1 && blind[0].store) flows.set(blind[0], rest);
  else if (Math.abs(rest) > 0.05 * size + 0.1) flows.set(UNMETERED, rest);
  return flows;
}
