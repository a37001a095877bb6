// In words: whether all is well, what the site is doing and why, and what comes next.

import * as actions from "./actions.js";
import { h } from "./dom.js";
import { leastOf, liveFlows } from "./flows.js";
import { capital, counted, duration, kw, percent, price, reasonText, settingText, when } from "./format.js";
import { glyph, gridOf } from "./kinds.js";
import { badge, notice } from "./parts.js";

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
const MOST_EVENTS = 4;

export function verdict(tone, title, text) {
  return [
    h(`span.sign.${tone}`, {}, glyph(SIGNS[tone])),
    h("div", {}, h("h2", { "aria-live": "polite" }, title), h("p", {}, text)),
  ];
}

export function verdictOf(status, assets) {
  const { state, mode, alarms, time } = status;
  if (status.stale) {
    const text = `This data is stale: the control loop last ticked ${duration(status.age_s)} ago.`;
    return verdict("bad", "Control has stopped", text);
  }
  if (status.paused_until) {
    const until = when(status.paused_until, time);
    return verdict("warn", "Paused", `Devices are on their safe values until ${until}.`);
  }
  if (state === "safe")
    return verdict("bad", "On safe values", "emsd does not steer the site until the alarms below clear.");
  if (state === "starting") {
    const text = mode === "waiting" ? "Waiting for the grid meter." : "Making the first plan.";
    return verdict("info", "Starting", text);
  }
  const steering = mode === "rules" ? "Without a plan, plain rules are in control." : "Following the plan.";
  const story = `${steering} ${doings(status, assets)}`;
  if (state === "running") return verdict("good", "All is well", story);
  return verdict("warn", `Running with ${alarms.length ? counted(alarms.length, "alarm") : "limits"}`, story);
}

/** What an asset with a choice is doing, as `[now, next]` wording. Null for one that only follows. */
function activity(asset, flow) {
  if (asset.is_store)
    return flow > 0 ? ["gives", "discharges"] : flow < 0 ? ["takes", "charges"] : [null, "rests"];
  if (asset.is_switched) return flow ? ["runs at", "starts"] : [null, "stops"];
  return null;
}

function doings(status, assets) {
  /** On the asset's main bus, and 0 where it is too small to speak of. */
  const flowOf = (asset) => {
    const flows = liveFlows(assets, status, asset.buses[0]);
    return Math.abs(flows.get(asset)) >= leastOf([...flows.values()]) ? flows.get(asset) : 0;
  };
  const clauses = assets.flatMap((asset) => {
    const reasons = Object.values(status.assets[asset.name].reasons);
    const verb = reasons.length && activity(asset, flowOf(asset))?.[0];
    const reason = reasons.find((each) => !PLAIN_REASONS.includes(each));
    const why = reason ? ` (${reasonText(reason)})` : "";
    return verb ? [`${asset.name} ${verb} ${kw(Math.abs(flowOf(asset)))}${why}`] : [];
  });
  const grid = gridOf(assets);
  const exchanges = grid && !status.islanded && status.assets[grid.name].measured.power_kw != null;
  const opening = exchanges ? exchangeText(flowOf(grid)) : "runs on its own";
  return `The site ${opening}${clauses.length ? "; " : ""}${clauses.slice(0, MOST_CLAUSES).join(", ")}.`;
}

const exchangeText = (flow) =>
  flow ? `${flow > 0 ? "imports" : "exports"} ${kw(Math.abs(flow))}` : "needs no grid power";

export const isLimit = (event) => (event.import_max_kw ?? event.export_max_kw ?? event.shed_share) != null;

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

export function noticesOf(status) {
  const at = (time) => when(time, status.time);
  const ending = (label, action) => actions.button(status, "End", action, label);
  return [
    status.alarms.map((alarm) => notice("bad", "Alarm", alarm.message, `since ${at(alarm.since)}`)),
    status.dry_run && notice("info", "Dry run", "Setpoints are worked out, but none is sent."),
    status.plan?.warnings.map((warning) => notice("warn", "Plan", warning)),
    status.overrides.map((held) => {
      const end = ending(`End the override of ${held.asset}`, () => actions.endOverride(held));
      return notice("info", "Override", `${held.asset}: ${settingText(held)}`, `until ${at(held.until)}`, end);
    }),
    Object.entries(status.signals).map(([name, { limits }]) =>
      limits.map((it) =>
        notice("warn", "Grid operator", `${name}: ${it.side} at most ${kw(it.limit_kw)}`, `since ${at(it.start)}`),
      ),
    ),
    status.backups.map(
      (it) => it.until && notice("info", "Backup", `${it.asset} keeps ${percent(it.soc)}`, `until ${at(it.until)}`),
    ),
    eventNotices(status.events, at, ending),
  ];
}

/** A tariff can come as hundreds of events. The operator's own are all listed, so that each can be ended. */
function eventNotices(events, at, ending) {
  const isOwn = (event) => event.source === "operator";
  const inOrder = [...events].sort((a, b) => Date.parse(a.start) - Date.parse(b.start));
  const foreign = inOrder.filter((event) => !isOwn(event));
  const unlisted = foreign.sort((a, b) => isLimit(b) - isLimit(a)).slice(MOST_EVENTS);
  const listed = inOrder.filter((event) => !unlisted.includes(event)).map((event) => {
    const end = isOwn(event) && ending(`End the event ${event.id}`, () => actions.endEvent(event));
    const note = `${at(event.start)} to ${at(event.end)}, from ${event.source}`;
    return notice("info", "Event", capital(asksOf(event)), note, end);
  });
  return [listed, unlisted.length > 0 && notice("info", "Event", `And ${unlisted.length} more`)];
}

/** The plan's next changes, with the price that goes with each. */
export function comingUp(assets, steps, now) {
  const grid = gridOf(assets);
  const changes = assets.flatMap((asset) => {
    const flows = steps.map((step) => step.get(asset, `${asset.buses[0]}_kw`));
    // The mean over scenarios is seldom exactly zero.
    const least = Math.max(leastOf(flows), 0.15 * Math.max(...flows.map(Math.abs)));
    const verbs = flows.map((flow) => activity(asset, Math.abs(flow) < least ? 0 : flow)?.[1]);
    const isNews = (verb, index) =>
      index > 0 && verb !== "rests" && verb !== verbs.slice(0, index).findLast((each) => each !== "rests");
    return verbs.flatMap((verb, index) => (isNews(verb, index) ? [{ asset, verb, step: steps[index] }] : []));
  });
  if (!changes.length)
    return h("p.quiet", {}, steps.length ? "The plan foresees no change." : "There is no plan yet.");
  const item = ({ asset, verb, step }) => {
    const cost = grid && step.get(grid, "import_price");
    const note = cost != null && h("span.quiet.small", {}, `import at ${price(cost)}`);
    const text = h("div", {}, h("span", {}, `${asset.name} ${verb}`), note);
    return h("li", {}, badge(asset), text, h("span.quiet.time", {}, when(step.start, now)));
  };
  changes.sort((a, b) => a.step.start - b.step.start);
  return h("ul.next", {}, changes.slice(0, MOST_CHANGES).map(item));
}
