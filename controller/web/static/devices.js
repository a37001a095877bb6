// Each device's health, readings, setpoints, and why they are what they are.

import * as actions from "./actions.js";
import { h } from "./dom.js";
import { amount, capital, duration, money, nameOf, number, percent, pointLabel, pointValue, when } from "./format.js";
import { CIRCUIT_METER } from "./kinds.js";
import { t, translated } from "./language.js";
import { badge } from "./parts.js";
import { said } from "./sentences.js";
import { MODES, setBackup, setBand, setCar, showDriversLink } from "./settings.js";

const MAIN_POINTS = ["power_kw", "heat_kw", "demand_kw", "charge_kw", "soc", "temperature_c"];
const TOLD_BY_CAR_LINE = ["departure_in_h", "requested_kwh", "session", "tag"];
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
  const label = translated((device.part_of && asset.part_label) || asset.label);
  // Alarms and the site file speak of it by its name.
  const kind = h("span.quiet.small", {}, label, nameOf(name) !== name && ` · ${name}`);
  const car = device.car && carLine(device.car, status.time);
  const problems = device.problems.map((text) => h("p.bad.small", {}, translated(text)));
  return h(
    "li.device",
    { "data-device": name },
    h("div.who", {}, badge(asset), h("div", {}, h("h3", {}, nameOf(name)), kind)),
    h("div.health", {}, health(device)),
    h("div.readings", {}, readings(device), car, learnedLine(device, asset), problems),
    h("div.setpoints", {}, setpointLines(device, status.time)),
    h("div.buttons", {}, deviceButtons(status, name, device, asset)),
  );
}

function deviceButtons(status, name, device, look) {
  const [values, isSteered] = [{ asset: nameOf(name) }, Object.keys(device.ranges).length > 0];
  const own = (ranges) => Object.hasOwn(ranges, name) && ranges[name];
  const [backup, band] = [own(status.backup_ranges), own(status.band_ranges_c)];
  const button = (...parts) => actions.button(status, ...parts);
  return [
    device.car && button(t("Car"), () => setCar(name, device.car), t("Set the car at {asset}", values)),
    device.part_of && button(t("Driver's link"), () => showDriversLink(name), t("Driver's link for {asset}", values)),
    backup && isSteered && button(t("Backup"), () => setBackup(name, backup), t("Backup reserve of {asset}", values)),
    band && isSteered && button(t("Band"), () => setBand(name, band), t("Comfort band of {asset}", values)),
    look.is_switched && isSteered &&
      button(t("Outage"), () => actions.outage(name, device, status.time), t("Outage of {asset}", values)),
    isSteered &&
      button(t("Override"), () => actions.override(name, device, look.sign_hint, status.time), t("Override {asset}", values)),
  ];
}

function health({ wired, online, problems }) {
  if (!wired) return h("span.pill", {}, t("No device"));
  if (!online) return h("span.pill.bad", {}, t("Offline"));
  return problems.length ? h("span.pill.warn", {}, t("Problem")) : h("span.pill.good", {}, t("Online"));
}

const pointLine = (selector, point, text, note) =>
  h(selector, {}, h("span.quiet", {}, pointLabel(point)), " ", h("b", {}, text), note && [" ", note]);

function readings({ readings, ages_s: ages, buses }) {
  const line = (selector) => (point) => {
    const age = ages[point] > OLD_S && h("span.quiet.small", {}, t("{span} ago", { span: duration(ages[point]) }));
    return pointLine(selector, point, pointValue(point, readings[point]), age);
  };
  const main = [...new Set([...buses.map((bus) => `${bus}_kw`), ...MAIN_POINTS])].filter(
    (point) => point in readings,
  );
  const rest = Object.keys(readings).filter((point) => ![...main, ...TOLD_BY_CAR_LINE].includes(point));
  return h("div.points", {}, main.map(line("div")), rest.map(line("div.minor")));
}

/** Setpoints with the same explanation share it. */
function setpointLines({ setpoints, why }, now) {
  const groups = new Map();
  for (const [point, value] of Object.entries(setpoints)) {
    const reason = why[point] ? said(why[point], now) : t("Under its own control.");
    const text = !why[point] ? t("not set") : value == null ? t("none") : pointValue(point, value);
    groups.set(reason, [...(groups.get(reason) ?? []), pointLine("div", point, text)]);
  }
  return [...groups].map(([reason, lines]) => [h("div.points", {}, lines), h("p.why.small", {}, reason)]);
}

const seconds = (value) => ({ span: amount(value, "s", 1) });
// A figure that says nothing, such as a gain of one, is left out.
const LEARNED = {
  dead_time_s: (value) => t("answers after {span}", seconds(value)),
  lag_s: (value) => value >= 0.05 && t("lag {span}", seconds(value)),
  settle_s: (value) => t("settled after {span}", seconds(value)),
  gain: (value) => value !== 1 && t("gives {share} of its setpoint", { share: percent(value) }),
  delay_s: (value) => t("reads {span} late", seconds(value)),
  refresh_s: (value) => t("new reading every {span}", seconds(value)),
  start_delay_s: (value) => t("starts in {span}", { span: duration(value) }),
  taper_soc: (value) => value < 1 && t("charges more slowly above {share}", { share: percent(value) }),
};

function learnedLine({ learned, setpoints, wired }, { is_connection: isGrid }) {
  const parts = Object.entries(LEARNED).map(([key, words]) => key in learned && words(learned[key]));
  if (isGrid ? wired && !("delay_s" in learned) : Object.keys(setpoints).length && !("dead_time_s" in learned))
    parts.unshift(isGrid ? t("delay not yet measured") : t("response time not yet measured"));
  const text = parts.filter(Boolean).join(", ");
  return text ? h("div.learned.quiet.small", {}, capital(text)) : null;
}

function carLine(car, now) {
  const values = { part: number(car.delivered_kwh, 1), whole: amount(car.energy_kwh, "kWh", 1), end: when(car.departure, now) };
  const parts = [
    t("The car has {part} of {whole}, leaves {end}", values),
    car.driver,
    car.mode !== "cheapest" && MODES[car.mode],
    car.cost !== 0 && money(car.cost),
  ];
  return h("div.quiet.small", {}, parts.filter(Boolean).join(" · "));
}
