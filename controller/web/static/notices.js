// Lists what needs attention or departs from the plan: shortfalls, alarms, overrides, limits and events.

import * as actions from "./actions.js";
import { amount, capital, kw, nameOf, percent, price, settingText, when } from "./format.js";
import { t, translated } from "./language.js";
import { notice } from "./parts.js";
import { said } from "./sentences.js";
import { setCar } from "./settings.js";

const MOST_EVENTS = 4;

export const isLimit = (event) => (event.import_max_kw ?? event.export_max_kw ?? event.shed_share) != null;

/** A limit that stands until it is lifted is given an end in the far future. */
export const isOpenEnded = (end) => new Date(end).getUTCFullYear() > 2150;

export function asksOf(event) {
  const asks = [
    event.import_max_kw != null && t("import at most {limit}", { limit: kw(event.import_max_kw) }),
    event.export_max_kw != null && t("export at most {limit}", { limit: kw(event.export_max_kw) }),
    event.import_price != null && t("import at {price}", { price: price(event.import_price) }),
    event.export_price != null && t("export at {price}", { price: price(event.export_price) }),
    event.shed_share != null && t("import {share} less", { share: percent(event.shed_share) }),
    event.setpoint_kw != null && t("hold the import at {flow}", { flow: kw(event.setpoint_kw) }),
    event.change_kw != null && t("change the import by {flow}", { flow: kw(event.change_kw) }),
  ];
  return asks.filter(Boolean).join(", ");
}

export const limitText = ({ side, limit_kw: most }) => asksOf({ [`${side}_max_kw`]: most });
export const bandText = (band) =>
  t("{start} to {end}", { start: amount(band.min_c, "°C", 1), end: amount(band.max_c, "°C", 1) });

/** Leaves out a car's alarm where a shortfall says the same. */
export const otherAlarms = ({ alarms, shortfalls }) =>
  alarms.filter(({ key }) => !shortfalls.some(({ asset }) => key === `target:${asset}`));

export function noticesOf(status) {
  const since = (time) => t("since {start}", { start: when(time, status.time) });
  const until = (time) => t("until {end}", { end: when(time, status.time) });
  const ending = (label, path, query) => actions.button(status, t("End"), () => actions.end(path, query), label);
  const held = (label, text, { asset, point, until: end }, path, what) => {
    const button = ending(what, path, point ? { asset, point } : { asset });
    return notice("info", label, `${nameOf(asset)}: ${text}`, until(end), button);
  };
  const of = ({ asset }) => ({ asset: nameOf(asset) });
  return [
    status.shortfalls.map((need) => shortfallNotice(status, need)),
    otherAlarms(status).map((alarm) => notice("bad", t("Alarm"), translated(alarm.message), since(alarm.since))),
    status.dry_run && notice("info", t("Dry run"), t("Setpoints are worked out, but none is sent.")),
    status.plan?.notes.map((note) => notice("warn", t("Plan"), translated(note))),
    status.overrides.map((it) =>
      held(t("Override"), settingText(it), it, "overrides", t("End the override of {asset}", of(it))),
    ),
    Object.entries(status.signals).map(([name, { limits }]) =>
      limits.map((it) => notice("warn", t("Grid operator"), `${name}: ${limitText(it)}`, since(it.start))),
    ),
    status.backups
      .filter((it) => it.until)
      .map((it) => held(t("Backup"), percent(it.soc), it, "backup", t("End the reserve of {asset}", of(it)))),
    status.bands.map((it) => held(t("Comfort band"), bandText(it), it, "band", t("End the band of {asset}", of(it)))),
    eventNotices(status, ending),
  ];
}

function shortfallNotice(status, { asset, what, remedy }) {
  const car = status.assets[asset]?.car;
  const button = car && actions.button(status, t("Change its needs"), () => setCar(asset, car));
  return notice("warn", t("Shortfall"), said(what, status.time), said(remedy, status.time), button);
}

/** A tariff can come as hundreds of events. The operator's own are all listed, so that each can be ended. */
function eventNotices({ events, time }, ending) {
  const isOwn = (event) => event.source === "operator";
  const inOrder = [...events].sort((a, b) => Date.parse(a.start) - Date.parse(b.start));
  const foreign = inOrder.filter((event) => !isOwn(event));
  const unlisted = foreign.sort((a, b) => isLimit(b) - isLimit(a)).slice(MOST_EVENTS);
  const listed = inOrder.filter((event) => !unlisted.includes(event)).map((event) => {
    const { id, source } = event;
    const button = isOwn(event) && ending(t("End the event {id}", { id }), "events", { id });
    const span = { start: when(event.start, time), end: when(event.end, time), source: translated(source) };
    const note = isOpenEnded(event.end) ? t("since {start}, from {source}", span) : t("{start} to {end}, from {source}", span);
    return notice("info", t("Event"), capital(asksOf(event)), note, button);
  });
  const count = unlisted.length;
  return [listed, count > 0 && notice("info", t("Event"), t("And {count} more", { count }))];
}
