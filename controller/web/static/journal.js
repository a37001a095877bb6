// The audit trail in words.

import { get } from "./api.js";
import { byId, h, show } from "./dom.js";
import { amount, capital, duration, moment, money, reasonText, settingText } from "./format.js";
import { asksOf, isLimit } from "./summary.js";

const ENTRIES = 100;

const until = (seconds) => `until ${moment(seconds * 1000)}`;

function outcomeOf(event) {
  const imported = `${amount(event.import_kwh, "kWh")} imported`;
  if (!event.measured_s) return "the grid meter was silent";
  if (event.beyond_limit_s) return `${imported}; beyond the limit for ${duration(event.beyond_limit_s)}`;
  return isLimit(event) ? `${imported}; kept throughout` : imported;
}

function evidenceOf(episode) {
  if (episode.highest_kw == null) return "no meter showed the power";
  const beyond = episode.beyond_limit_s ? `beyond the limit for ${duration(episode.beyond_limit_s)}` : "kept";
  return `at most ${amount(episode.highest_kw, "kW")} measured; ${beyond}`;
}

const ACTIONS = {
  override: (it) => `Override of ${it.device}: ${settingText(it)} ${until(it.until_s)}`,
  "cancel override": (it) => `Override of ${it.device} ended`,
  pause: (it) => `Paused ${until(it.until_s)}`,
  resume: () => "Resumed",
  replan: () => "Asked for a new plan",
  car: (it) => `Car at ${it.device}: ${amount(it.energy_kwh, "kWh")} by ${moment(it.departure_s * 1000)}`,
  peak: (it) =>
    `Peak of ${it.charge} in ${it.period} set to ${it.peaks_kw.map((kw) => amount(kw, "kW")).join(", ")}`,
  trade: (it) =>
    `Traded with neighbours ${until(it.end_s)}: ${money(Math.abs(it.owed))} to ${it.owed < 0 ? "get" : "pay"}`,
  events: (it) =>
    it.added.map((event) => `Event: ${asksOf(event)} ${until(event.end_s)}`).join("; ") || "Event withdrawn",
};

// Each gives an entry's text and a note beside it.
const WORDING = {
  action: (subject, it) => [ACTIONS[subject]?.(it) ?? capital(subject), it.actor],
  alarm: (_, { active, message }) => [
    [h(active ? "span.pill.bad" : "span.pill.good", {}, active ? "Raised" : "Cleared"), " ", message],
  ],
  setpoint: (device, it) => [`${device}: ${settingText(it)}`, reasonText(it.reason)],
  plan: (reason, it) => [
    `New plan (${reason})`,
    `${money(it.cost)} expected, made in ${amount(it.seconds, "s")}`,
  ],
  event: (_, it) => [`${capital(asksOf(it))}, from ${it.source}`, outcomeOf(it)],
  signal: (name, it) => [
    `${name}: ${it.side} at most ${amount(it.limit_kw, "kW")} ${it.end ? "ended" : "began"}`,
    it.end && evidenceOf(it),
  ],
  session: (park, it) => [
    `A car left ${park}`,
    `${amount(it.delivered_kwh, "kWh")} of ${amount(it.wanted_kwh, "kWh")}`,
  ],
};

export async function load() {
  const kind = byId("kind").elements.kind.value;
  const items = (await get("journal", { kind, last: ENTRIES })).map(({ time, subject, details }) => {
    const [text, note] = WORDING[kind](subject, details);
    const stamp = h("span.quiet.time", {}, moment(time));
    return h("li", {}, stamp, h("span.text", {}, text), h("span.quiet", {}, note));
  });
  show(byId("entries"), items.length ? items : h("li.empty", {}, "Nothing of this kind has happened yet."));
}
