// Numbers and times for people. Times are the site's, wherever the browser is.

import { locale, t, translated } from "./language.js";

export const MINUTE = 60e3;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;
export const UNKNOWN = "–";

const UNITS = { kw: "kW", kwh: "kWh", kg: "kg", a: "A", v: "V", hz: "Hz", c: "°C", h: "h", s: "s" };
const YES_OR_NO = ["running", "plugged", "fault", "remote", "connected"];
const LABELS = { soc: t("State of charge"), run: t("Switch"), on: t("Switch") };

let wallClock;
let displayNames = new Map();
export let currency;

/** Takes the site of a status or a report. */
export function useSite({ site, assets }) {
  currency = site.currency;
  displayNames = new Map(Object.entries(assets).map(([name, asset]) => [name, asset.display_name]));
  wallClock = new Intl.DateTimeFormat("sv-SE", {
    timeZone: site.timezone,
    dateStyle: "short",
    timeStyle: "medium",
  });
}

export const nameOf = (name) => displayNames.get(name) ?? name;

/** The site's clock at an instant, as the instant at which UTC shows the same. */
export const wallOf = (time) => Date.parse(`${wallClock.format(new Date(time)).replace(" ", "T")}Z`);

export function instantOf(wall) {
  const guess = 2 * wall - wallOf(wall);
  return guess + wall - wallOf(guess);
}

const wallFormat = (options) => new Intl.DateTimeFormat(locale, { timeZone: "UTC", ...options }).format;
const onWall = (format) => (time) => format(wallOf(time));
export const calendarDay = wallFormat({ weekday: "short", day: "numeric", month: "short" });
export const calendarMonth = wallFormat({ month: "long", year: "numeric" });
export const calendarDate = wallFormat({ dateStyle: "long" });
export const clock = onWall(wallFormat({ timeStyle: "short" }));
export const shortDay = onWall(wallFormat({ day: "numeric", month: "short" }));
export const fullDay = onWall(calendarDate);
export const moment = (time) => `${calendarDay(wallOf(time))}, ${clock(time)}`;

/** The time of day, with the day unless that is today. */
export function when(time, now) {
  const days = Math.floor(wallOf(time) / DAY) - Math.floor(wallOf(now) / DAY);
  const near = { 0: "", 1: `${t("tomorrow")} `, [-1]: `${t("yesterday")} ` }[days];
  return near === undefined ? moment(time) : near + clock(time);
}

export function duration(seconds) {
  if (seconds < 120) return amount(seconds, "s", 0);
  return seconds < 7200 ? amount(seconds / 60, "min", 0) : amount(seconds / 3600, "h", 0);
}

export function number(value, digits) {
  if (value == null) return UNKNOWN;
  const size = Math.abs(value);
  digits ??= size >= 99.95 || size < 0.005 ? 0 : size >= 0.995 ? 1 : 2;
  const text = size.toLocaleString(locale, { minimumFractionDigits: digits, maximumFractionDigits: digits });
  return value < 0 && /[1-9]/.test(text) ? `−${text}` : text;
}

export const amount = (value, unit, digits) =>
  value == null ? UNKNOWN : `${number(value, digits)}\u00a0${unit}`;
export const kw = (value) => amount(value, "kW");
export const kg = (value) => amount(value, "kg");
// Currencies differ a thousandfold in scale, so the decimals go by size.
export const cash = (value) => number(value, Math.abs(value) < 1e5 ? 2 : 0);
export const rate = (value) => number(value, Math.abs(value) < 1 ? 3 : 2);
export const money = (value) => (value == null ? UNKNOWN : `${cash(value)}\u00a0${currency}`);
export const percent = (share) => amount(share == null ? null : 100 * share, "%", 0);
export const price = (value) => `${rate(value)}\u00a0${currency}/kWh`;
export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** A bus's name as a heading. A very short one is taken for an abbreviation, such as DC. */
export const titled = (name) =>
  name.length <= 2 ? name.toUpperCase() : translated(capital(name.replaceAll("_", " ")));

/** The tariff's own items are in lower case, and are translated. A name that the user gave stays. */
export const chargeName = (name) => capital(translated(name));

export const unitOf = (point) => UNITS[point.match(/_([a-z]+)$/)?.[1]];
export const isSwitch = (point) => point === "run" || point === "on";

export function pointLabel(point) {
  const words = (unitOf(point) ? point.replace(/_[a-z]+$/, "") : point).replaceAll("_", " ");
  return point in LABELS ? LABELS[point] : titled(words.replace(/\bl\d\b/, capital));
}

export function pointValue(point, value) {
  if (value == null) return UNKNOWN;
  if (isSwitch(point)) return value ? t("on") : t("off");
  if (YES_OR_NO.includes(point)) return value ? t("yes") : t("no");
  if (point === "soc") return percent(value);
  return unitOf(point) ? amount(value, unitOf(point)) : value.toLocaleString(locale, { maximumFractionDigits: 3 });
}

export const settingText = ({ point, value }) =>
  `${pointLabel(point)} ${value == null ? t("lifted") : pointValue(point, value)}`;
