// In words: whether all is well, what the site is doing and why, and what comes next.

import * as actions from "./actions.js";
import { h } from "./dom.js";
import { liveFlows } from "./flows.js";
import {
  capital,
  counted,
  duration,
  kw,
  percent,
  pointLabel,
  pointValue,
  price,
  reasonText,
  when,
} from "./format.js";
import { glyph } from "./kinds.js";
import { badge } from "./parts.js";

const SIGNS = {
  good: "M5 13l4 4L19 7",
  warn: "M12 6v8M12 18v.1",
  bad: "M12 6v8M12 18v.1",
  info: "M12 6v6l4 3",
};
// These say no more than that control is at work.
const PLAIN_REASONS = ["plan", "rules", "needed", "the cheapest way to balance"];
const MOST_CLAUSES = 3;
const MOST_CHANGES = 7;

export function verdict(tone, title, text) {
  return [
    h(`span.sign.${tone}`, {}, glyph(SIGNS[tone])),
    h("div", {}, h("h2", { "aria-live": "polite" }, title), h("p", {}, text)),
  ];
}

export function verdictOf(status, assets) {
  const { state, alarms, time } = status;
  if (status.stale) {
    return verdict(
      "bad",
      "Control has stopped",
      `This data is stale: the control loop last ticked ${duration(status.age_s)} ago.`,
    );
  }
  if (status.paused_until) {
    return verdict(
      "warn",
      "Paused",
      `Devices are on their safe values until ${when(status.paused_until, time)}.`,
    );
  }
  if (state === "safe")
    return verdict("bad", "On safe values", "emsd does not steer the site until the alarms below clear.");
  if (state === "starting") {
    return verdict(
      "info",
      "Starting",
      status.mode === "waiting" ? "Waiting for the grid meter." : "Making the first plan.",
    );
  }
  const story = `${status.mode === "rules" ? "There is no plan, so plain rules are in control." : "Following the plan."} ${doings(status, assets)}`;
  if (state === "running") return verdict("good", "All is well", story);
  return verdict(
    "warn",
    alarms.length ? `Running with ${counted(alarms.length, "alarm")}` : "Running with limits",
    story,
  );
}

/** What an asset with a choice is doing, as `[now, next]` wording. Null for one that only follows. */
function activity(asset, flow) {
  if (asset.store)
    return flow > 0 ? ["gives", "discharges"] : flow < 0 ? ["takes", "charges"] : [null, "rests"];
  if (["chp", "generator", "boiler", "heat_pump"].includes(asset.type))
    return flow ? ["runs at", "starts"] : [null, "stops"];
  return null;
}

function doings(status, assets) {
  const flows = { power: liveFlows(assets, status, "power"), heat: liveFlows(assets, status, "heat") };
  const clauses = assets.flatMap((asset) => {
    const [flow, reasons] = [
      flows[asset.buses[0]]?.get(asset),
      Object.values(status.assets[asset.name].reasons),
    ];
    const verb = Math.abs(flow) >= 0.5 && reasons.length && activity(asset, flow)?.[0];
    const reason = reasons.find((each) => !PLAIN_REASONS.includes(each));
    return verb
      ? [`${asset.name} ${verb} ${kw(Math.abs(flow))}${reason ? ` (${reasonText(reason)})` : ""}`]
      : [];
  });
  const exchange = flows.power.get(assets.find((asset) => asset.type === "grid"));
  const trade =
    Math.abs(exchange) < 0.5
      ? "needs no grid power"
      : `${exchange > 0 ? "imports" : "exports"} ${kw(Math.abs(exchange))}`;
  const opening = exchange == null || status.islanded ? "The site runs on its own" : `The site ${trade}`;
  return `${opening}${clauses.length ? "; " : ""}${clauses.slice(0, MOST_CLAUSES).join(", ")}.`;
}

export function asksOf(event) {
  const asks = [
    event.import_max_kw != null && `import at most ${kw(event.import_max_kw)}`,
    event.export_max_kw != null && `export at most ${kw(event.export_max_kw)}`,
    event.import_price != null && `import at ${price(event.import_price)}`,
    event.export_price != null && `export at ${price(event.export_price)}`,
    event.shed_share != null && `import ${percent(event.shed_share)} less`,
  ];
  return asks.filter(Boolean).join(", ");
}

export function notice(tone, label, text, note, button) {
  return h(
    "li",
    {},
    h(`span.pill.${tone}`, {}, label),
    h("span.text", {}, text, " ", h("span.quiet", {}, note)),
    button,
  );
}

export function noticesOf(status) {
  const at = (time) => when(time, status.time);
  const ending = (label, action) => actions.button(status, "End", action, label);
  return [
    status.alarms.map((alarm) => notice("bad", "Alarm", alarm.message, `since ${at(alarm.since)}`)),
    status.dry_run && notice("info", "Dry run", "Setpoints are worked out, but none is sent."),
    status.plan?.warnings.map((warning) => notice("warn", "Plan", warning)),
    status.overrides.map((held) => {
      const text = `${held.asset}: ${pointLabel(held.point).toLowerCase()} ${pointValue(held.point, held.value)}`;
      return notice(
        "info",
        "Override",
        text,
        `until ${at(held.until)}`,
        ending(`End the override of ${held.asset}`, () => actions.endOverride(held)),
      );
    }),
    status.events.map((event) => {
      const end =
        event.source === "operator" && ending(`End the event ${event.id}`, () => actions.endEvent(event));
      return notice(
        "info",
        "Event",
        capital(asksOf(event)),
        `${at(event.start)} to ${at(event.end)}, from ${event.source}`,
        end,
      );
    }),
  ];
}

/** The plan's next changes, with the price that goes with each. */
export function comingUp(assets, steps, now) {
  const grid = assets.find((asset) => asset.type === "grid");
  const changes = assets.flatMap((asset) => {
    const flows = steps.map((step) => step.get(asset, `${asset.buses[0]}_kw`));
    // The mean over scenarios is seldom exactly zero.
    const least = Math.max(0.05, 0.15 * Math.max(...flows.map(Math.abs)));
    const verbs = flows.map((flow) => activity(asset, Math.abs(flow) < least ? 0 : flow)?.[1]);
    const isNews = (verb, index) =>
      index > 0 && verb !== "rests" && verb !== verbs.slice(0, index).findLast((each) => each !== "rests");
    return verbs.flatMap((verb, index) => (isNews(verb, index) ? [{ asset, verb, step: steps[index] }] : []));
  });
  if (!changes.length)
    return h("p.quiet", {}, steps.length ? "The plan foresees no change." : "There is no plan yet.");
  const item = ({ asset, verb, step }) => {
    const cost = grid && step.get(grid, "import_price");
    const text = h(
      "div",
      {},
      h("span", {}, `${asset.name} ${verb}`),
      cost != null && h("span.quiet.small", {}, `import at ${price(cost)}`),
    );
    return h("li", {}, badge(asset), text, h("span.quiet.time", {}, when(step.start, now)));
  };
  return h(
    "ul.next",
    {},
    changes
      .sort((a, b) => a.step.start - b.step.start)
      .slice(0, MOST_CHANGES)
      .map(item),
  );
}
