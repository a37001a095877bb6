// The audit trail in words.

import { get } from "./api.js";
import { byId, h, show } from "./dom.js";
import { amount, capital, duration, moment, money, pointLabel, pointValue, reasonText } from "./format.js";
import { asksOf } from "./summary.js";

const ENTRIES = 100;

const until = (seconds) => `until ${moment(seconds * 1000)}`;
const setting = ({ point, value }) =>
  `${pointLabel(point).toLowerCase()} ${value == null ? "lifted" : pointValue(point, value)}`;

const ACTIONS = {
  override: (it) => `Override of ${it.device}: ${setting(it)} ${until(it.until_s)}`,
  "cancel override": (it) => `Override of ${it.device} ended`,
  pause: (it) => `Paused ${until(it.until_s)}`,
  resume: () => "Resumed",
  replan: () => "Asked for a new plan",
  car: (it) => `Car at ${it.device}: ${amount(it.energy_kwh, "kWh")} by ${moment(it.departure_s * 1000)}`,
  events: (it) =>
    it.added.map((event) => `Event: ${asksOf(event)} ${until(event.end_s)}`).join("; ") || "Event withdrawn",
};

// Each gives an entry's text and a note beside it.
const WORDING = {
  action: (subject, it) => [ACTIONS[subject]?.(it) ?? capital(subject), it.actor],
  alarm: (_, it) => [
    [
      h(it.active ? "span.pill.bad" : "span.pill.good", {}, it.active ? "Raised" : "Cleared"),
      " ",
      it.message,
    ],
  ],
  setpoint: (device, it) => [`${device}: ${setting(it)}`, reasonText(it.reason)],
  plan: (reason, it) => [
    `New plan (${reason})`,
    `${money(it.cost)} expected, made in ${amount(it.seconds, "s")}`,
  ],
  event: (_, it) => [
    `${capital(asksOf(it))}, from ${it.source}`,
    `${amount(it.import_kwh, "kWh")} imported; ${it.beyond_limit_s ? `beyond the limit for ${duration(it.beyond_limit_s)}` : "kept throughout"}`,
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
    return h(
      "li",
      {},
      h("span.quiet.time", {}, moment(time)),
      h("span.text", {}, text),
      h("span.quiet", {}, note),
    );
  });
  show(byId("entries"), items.length ? items : h("li.empty", {}, "Nothing of this kind has happened yet."));
}
