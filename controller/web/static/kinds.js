// How each type of asset looks, and which buses it is on, its main one first.

import { svg } from "./dom.js";

const ICONS = {
  building: "M5 21V4h10v17M15 10h4v11M3 21h18M9 8h2M9 12h2M9 16h2",
  waves: "M7 20c-3-6 3-10 0-16M12 20c-3-6 3-10 0-16M17 20c-3-6 3-10 0-16",
  plug: "M9 3v5M15 3v5M6 8h12v4a6 6 0 0 1-12 0zM12 18v4",
  thermometer: "M10 14V5a2 2 0 0 1 4 0v9a4 4 0 1 1-4 0z",
  car: "M3 17v-5l3-6h12l3 6v5zM3 12h18M7 17v3M17 17v3",
  bolt: "M13 2 5 14h6l-1 8 9-12h-6z",
  fan: "M3 5h18v14H3zM10 8a4 4 0 1 0 0 8 4 4 0 0 0 0-8M17 9h1M17 12h1",
  flame: "M12 2c1 5 7 7 7 13a7 7 0 0 1-14 0c0-3 2-4 3-6l2 2c2-2 2-6 2-9z",
  sun: "M12 8a4 4 0 1 0 0 8 4 4 0 0 0 0-8M12 2v2m0 16v2M2 12h2m16 0h2M5 5l1 1m12 12 1 1M5 19l1-1M18 6l1-1",
  wind: "M3 9h11a3 3 0 1 0-3-3M3 14h15a3 3 0 1 1-3 3",
  battery: "M3 7h16v10H3zM22 11v2M7 10v4M11 10v4",
  tank: "M6 7a6 4 0 0 1 12 0v10a6 4 0 0 1-12 0zM6 12c4-3 8 3 12 0",
  fins: "M5 4v16M10 4v16M15 4v16M20 4v16M3 12h19",
  pylon: "M6 22l6-20 6 20M5 7h14M3 12h18M7.5 17h9",
};

const look = (label, icon, colour, ...buses) => ({ label, icon: ICONS[icon], colour, buses });

// In the order in which flows are stacked. Colours are hue, saturation and lightness.
const KINDS = {
  load: look("Load", "building", [217, 66, 60], "power"),
  heat_load: look("Heat load", "waves", [352, 62, 63], "heat"),
  appliance: look("Appliance", "plug", [238, 48, 70], "power"),
  thermostat: look("Thermostat", "thermometer", [320, 44, 64], "power"),
  ev_chargers: look("Car chargers", "car", [188, 64, 46], "power"),
  chp: look("CHP", "bolt", [266, 48, 64], "power", "heat"),
  generator: look("Generator", "bolt", [24, 36, 50], "power"),
  heat_pump: look("Heat pump", "fan", [296, 36, 56], "heat", "power"),
  boiler: look("Boiler", "flame", [22, 84, 59], "heat"),
  pv: look("Solar", "sun", [43, 90, 53], "power"),
  solar_heat: look("Solar heat", "sun", [72, 52, 48], "heat"),
  wind: look("Wind", "wind", [198, 72, 66], "power"),
  battery: { ...look("Battery", "battery", [153, 52, 46], "power"), store: true },
  heat_store: { ...look("Heat store", "tank", [45, 58, 52], "heat"), store: true },
  heat_dump: look("Heat dump", "fins", [200, 22, 62], "heat"),
  grid: look("Grid", "pylon", [220, 12, 58], "power"),
};
const OTHER = look("Not metered", "plug", [220, 8, 74]);
const METER_NOISE = 0.01;
const NOTABLE_IMBALANCE = 0.05;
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
  if (blind.length === 1 && blind[0].store)
    flows.set(blind[0], Math.abs(rest) > METER_NOISE * size ? rest : 0);
  else if (Math.abs(rest) > NOTABLE_IMBALANCE * size + 0.1) flows.set(UNMETERED, rest);
  return flows;
}
