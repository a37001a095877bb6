// Each device's health, readings, setpoints, and the reason for them.

import * as actions from "./actions.js";
import { h } from "./dom.js";
import { amount, capital, duration, number, percent, pointLabel, pointValue, reasonText, when } from "./format.js";
import { CIRCUIT_METER } from "./kinds.js";
import { badge } from "./parts.js";

const MAIN_POINTS = ["power_kw", "heat_kw", "demand_kw", "charge_kw", "soc", "temperature_c"];
const TOLD_BY_CAR_LINE = ["departure_in_h", "requested_kwh", "session"];
const OLD_S = 5;

export function deviceRows(status, assets) {
  const looks = new Map(assets.map((asset) => [asset.name, asset]));
  const parks = new Set(Object.values(status.assets).map((device) => device.part_of));
  const ofAssets = Object.entries(status.assets)
    .filter(([name]) => !parks.has(name))
    .map(([name, device]) => deviceRow(status, name, device, looks.get(device.part_of ?? name)));
  const ofCircuits = Object.entries(status.circuits).map(
    ([name, { meter }]) => meter && deviceRow(status, name, meter, CIRCUIT_METER),
  );
  return [ofAssets, ofCircuits];
}

function deviceRow(status, name, device, asset) {
  const kind = h("span.quiet.small", {}, (device.part_of && asset.part_label) || asset.label);
  const car = device.car && carLine(device.car, status.time);
  const problems = device.problems.map((text) => h("p.bad.small", {}, text));
  const setpoints = Object.keys(device.setpoints).map((point) => setpointLine(point, device));
  const override = () => actions.override(name, device, asset.sign_hint);
  const buttons = [
    device.car &&
      actions.button(status, "Car", () => actions.setCar(name, device.car), `Set the car at ${name}`),
    setpoints.length > 0 && actions.button(status, "Override", override, `Override ${name}`),
  ];
  return h(
    "li.device",
    { "data-device": name },
    h("div.who", {}, badge(asset), h("div", {}, h("h3", {}, name), kind)),
    h("div.health", {}, health(device)),
    h("div.readings", {}, readings(device), car, learnedLine(device, asset), problems),
    h("div.setpoints", {}, setpoints),
    h("div.buttons", {}, buttons),
  );
}

function health({ wired, online, problems }) {
  if (!wired) return h("span.pill", {}, "No device");
  if (!online) return h("span.pill.bad", {}, "Offline");
  return problems.length ? h("span.pill.warn", {}, "Problem") : h("span.pill.good", {}, "Online");
}

const pointLine = (selector, point, text, note) =>
  h(selector, {}, h("span.quiet", {}, pointLabel(point)), " ", h("b", {}, text), note && [" ", note]);

function readings({ readings, ages_s: ages, buses }) {
  const line = (selector) => (point) => {
    const age = ages[point] > OLD_S && h("span.quiet.small", {}, `${duration(ages[point])} ago`);
    return pointLine(selector, point, pointValue(point, readings[point]), age);
  };
  const main = [...new Set([...buses.map((bus) => `${bus}_kw`), ...MAIN_POINTS])].filter(
    (point) => point in readings,
  );
  const rest = Object.keys(readings).filter((point) => ![...main, ...TOLD_BY_CAR_LINE].includes(point));
  return h("div.points", {}, main.map(line("div")), rest.map(line("div.minor")));
}

function setpointLine(point, { setpoints, reasons }) {
  const [value, reason] = [setpoints[point], reasons[point]];
  if (reason == null) return pointLine("div", point, "not set", h("span.why", {}, "under its own control"));
  const why = h(reason === "override" ? "span.why.info" : "span.why", {}, reasonText(reason));
  return pointLine("div", point, value == null ? "none" : pointValue(point, value), why);
}

const seconds = (value) => amount(value, "s", 1);
// A figure that says nothing, such as a gain of one, is left out.
const LEARNED = {
  dead_time_s: (value) => `answers after ${seconds(value)}`,
  lag_s: (value) => value >= 0.05 && `lag ${seconds(value)}`,
  settle_s: (value) => `settled after ${seconds(value)}`,
  gain: (value) => value !== 1 && `gives ${percent(value)} of its setpoint`,
  delay_s: (value) => `reads ${seconds(value)} late`,
  refresh_s: (value) => `new reading every ${seconds(value)}`,
  start_delay_s: (value) => `starts in ${duration(value)}`,
  taper_soc: (value) => value < 1 && `charges more slowly above ${percent(value)}`,
};

function learnedLine({ learned, setpoints, wired }, { is_connection: isGrid }) {
  const parts = Object.entries(LEARNED).map(([key, words]) => key in learned && words(learned[key]));
  if (isGrid ? wired && !("delay_s" in learned) : Object.keys(setpoints).length && !("dead_time_s" in learned))
    parts.unshift(`${isGrid ? "delay" : "response time"} not yet measured`);
  const text = parts.filter(Boolean).join(", ");
  return text ? h("div.learned.quiet.small", {}, capital(text)) : null;
}

function carLine(car, now) {
  const energy = `${number(car.delivered_kwh, 1)} of ${amount(car.energy_kwh, "kWh", 1)}`;
  return h("div.quiet.small", {}, `The car has ${energy}, leaves ${when(car.departure, now)}`);
}
