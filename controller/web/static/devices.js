// Each device's health, readings, setpoints, and the reason for them.

import * as actions from "./actions.js";
import { h } from "./dom.js";
import { amount, duration, number, pointLabel, pointValue, reasonText, when } from "./format.js";
import { badge } from "./parts.js";

const MAIN_POINTS = ["power_kw", "heat_kw", "demand_kw", "charge_kw", "soc", "temperature_c"];
const TOLD_BY_CAR_LINE = ["departure_in_h", "requested_kwh", "session"];
const OLD_S = 5;

export function deviceRows(status, assets) {
  const looks = new Map(assets.map((asset) => [asset.name, asset]));
  const parks = new Set(Object.values(status.assets).map((device) => device.part_of));
  return Object.entries(status.assets)
    .filter(([name]) => !parks.has(name))
    .map(([name, device]) => deviceRow(status, name, device, looks.get(device.part_of ?? name)));
}

function deviceRow(status, name, device, asset) {
  const title = h(
    "div",
    {},
    h("h3", {}, name),
    h("span.quiet.small", {}, device.part_of ? "Charger" : asset.label),
  );
  const buttons = [
    device.car &&
      actions.button(status, "Car", () => actions.setCar(name, device.car), `Set the car at ${name}`),
    Object.keys(device.setpoints).length > 0 &&
      actions.button(status, "Override", () => actions.override(name, device), `Override ${name}`),
  ];
  return h(
    "li.device",
    { "data-device": name },
    h("div.who", {}, badge(asset), title),
    h("div.health", {}, health(device)),
    h(
      "div.readings",
      {},
      readings(device),
      device.car && carLine(device.car, status.time),
      device.problems.map((text) => h("p.bad.small", {}, text)),
    ),
    h(
      "div.setpoints",
      {},
      Object.keys(device.setpoints).map((point) => setpointLine(point, device)),
    ),
    h("div.buttons", {}, buttons),
  );
}

function health({ wired, online, problems }) {
  if (!wired) return h("span.pill", {}, "No device");
  if (!online) return h("span.pill.bad", {}, "Offline");
  return problems.length ? h("span.pill.warn", {}, "Problem") : h("span.pill.good", {}, "Online");
}

function readings(device) {
  const line = (point) => {
    const age =
      device.ages_s[point] > OLD_S && h("span.quiet.small", {}, ` ${duration(device.ages_s[point])} ago`);
    return h(
      "div",
      {},
      h("span.quiet", {}, pointLabel(point)),
      " ",
      h("b", {}, pointValue(point, device.readings[point])),
      age,
    );
  };
  const points = Object.keys(device.readings).filter((point) => !TOLD_BY_CAR_LINE.includes(point));
  const [main, rest] = [
    MAIN_POINTS.filter((point) => points.includes(point)),
    points.filter((point) => !MAIN_POINTS.includes(point)),
  ];
  return h(
    "div.points",
    {},
    main.map(line),
    rest.map((point) => h("div.minor", {}, line(point))),
  );
}

function setpointLine(point, { setpoints, reasons }) {
  const [value, reason] = [setpoints[point], reasons[point]];
  const text = reason == null ? "not set" : value == null ? "none" : pointValue(point, value);
  const why = h(
    reason === "override" ? "span.why.info" : "span.why",
    {},
    reason == null ? "under its own control" : reasonText(reason),
  );
  return h("div", {}, h("span.quiet", {}, pointLabel(point)), " ", h("b", {}, text), " ", why);
}

function carLine(car, now) {
  const energy = `${number(car.delivered_kwh, 1)} of ${amount(car.energy_kwh, "kWh", 1)}`;
  return h("div.quiet.small", {}, `The car has ${energy}, leaves ${when(car.departure, now)}`);
}
