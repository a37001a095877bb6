// The audit trail in words.

import { get } from "./api.js";
import { byId, h, show } from "./dom.js";
import { amount, capital, chargeName, duration, kw, moment, money, nameOf, percent, settingText } from "./format.js";
import { t, translated } from "./language.js";
import { asksOf, bandText, isLimit, isOpenEnded, limitText } from "./notices.js";

const ENTRIES = 100;

const until = (seconds) => (isOpenEnded(seconds * 1000) ? "" : t("until {end}", { end: moment(seconds * 1000) }));
const kwh = (value) => amount(value, "kWh");
const beyond = (seconds) => t("beyond the limit for {span}", { span: duration(seconds) });
const of = (it) => ({ asset: nameOf(it.device) });

function outcomeOf(event) {
  const imported = t("{energy} imported", { energy: kwh(event.import_kwh) });
  if (!event.measured_s) return t("the grid meter was silent");
  if (event.beyond_limit_s) return `${imported}; ${beyond(event.beyond_limit_s)}`;
  return isLimit(event) ? `${imported}; ${t("kept throughout")}` : imported;
}

function evidenceOf(episode) {
  if (episode.highest_kw == null) return t("no meter showed the power");
  const outcome = episode.beyond_limit_s ? beyond(episode.beyond_limit_s) : t("kept throughout");
  return `${t("at most {flow} measured", { flow: kw(episode.highest_kw) })}; ${outcome}`;
}

function tradeText({ end_s: end, owed }) {
  const cost = money(Math.abs(owed));
  return `${t("Traded with neighbours")} ${until(end)}: ${owed < 0 ? t("{cost} to get", { cost }) : t("{cost} to pay", { cost })}`;
}

const ACTIONS = {
  override: (it) => `${t("Override of {asset}", of(it))}: ${settingText(it)} ${until(it.until_s)}`,
  "cancel override": (it) => `${t("Override of {asset}", of(it))} ${t("ended")}`,
  "raise backup": (it) => `${t("Backup reserve of {asset}", of(it))}: ${percent(it.soc)} ${until(it.until_s)}`,
  "cancel backup": (it) => `${t("Backup reserve of {asset}", of(it))} ${t("ended")}`,
  "comfort band": (it) => `${t("Comfort band of {asset}", of(it))}: ${bandText(it)} ${until(it.until_s)}`,
  "cancel comfort band": (it) => `${t("Comfort band of {asset}", of(it))} ${t("ended")}`,
  pause: (it) => `${t("Paused")} ${until(it.until_s)}`,
  resume: () => t("Resumed"),
  replan: () => t("Asked for a new plan"),
  car: (it) => `${t("Car at {asset}", of(it))}: ${kwh(it.energy_kwh)} ${until(it.departure_s)}`,
  peak: (it) =>
    t("Peak of {charge} in {period} set to {peaks}", {
      charge: chargeName(it.charge),
      period: it.period,
      peaks: it.peaks_kw.map(kw).join(", "),
    }),
  trade: tradeText,
  events: (it) =>
    it.added.map((event) => `${t("Event")}: ${asksOf(event)} ${until(event.end_s)}`).join("; ") || t("Event withdrawn"),
};

// Each gives an entry's text and a note beside it.
const WORDING = {
  action: (subject, it) => [ACTIONS[subject]?.(it) ?? capital(translated(subject)), translated(it.actor ?? "")],
  alarm: (_, { active, message }) => [
    [h(active ? "span.pill.bad" : "span.pill.good", {}, active ? t("Raised") : t("Cleared")), " ", translated(message)],
  ],
  setpoint: (device, it) => [
    `${nameOf(device)}: ${settingText(it)}`,
    { plan: t("as planned"), rules: t("by the rules") }[it.reason] ?? translated(it.reason),
  ],
  plan: (reason, it) => [
    `${t("New plan")} (${translated(reason)})`,
    t("{cost} expected, made in {span}", { cost: money(it.cost), span: amount(it.seconds, "s") }),
  ],
  event: (_, it) => [`${capital(asksOf(it))} (${translated(it.source)})`, outcomeOf(it)],
  signal: (name, it) => [`${name}: ${limitText(it)} ${it.end ? t("ended") : t("began")}`, it.end && evidenceOf(it)],
  session: (park, it) => [
    [t("A car left {asset}", { asset: nameOf(park) }), it.driver && ` (${it.driver})`],
    [t("{part} of {whole}", { part: kwh(it.delivered_kwh), whole: kwh(it.wanted_kwh) }), it.cost ? `, ${money(it.cost)}` : ""],
  ],
};

export const choices = () => byId("kind").elements.kind.value;

export async function load() {
  const kind = choices();
  const items = (await get("journal", { kind, last: ENTRIES })).map(({ time, subject, details }) => {
    const [text, note] = WORDING[kind](subject, details);
    const stamp = h("span.quiet.time", {}, moment(time));
    return h("li", {}, stamp, h("span.text", {}, text), h("span.quiet", {}, note));
  });
  show(byId("entries"), items.length ? items : h("li.empty", {}, t("Nothing of this kind has happened yet.")));
}
