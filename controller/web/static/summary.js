// Says in words whether all is well, what the site is doing, and what comes next.

import { h } from "./dom.js";
import { leastOf, liveFlows } from "./flows.js";
import { amount, duration, kw, when } from "./format.js";
import { glyph, gridOf } from "./kinds.js";
import { t } from "./language.js";
import { otherAlarms } from "./notices.js";
import { badge } from "./parts.js";
import { said } from "./sentences.js";

const SIGNS = {
  good: "M5 13l4 4L19 7",
  warn: "M12 6v8M12 18v.1",
  bad: "M12 6v8M12 18v.1",
  info: "M12 6v6l4 3",
};
const MOST_CLAUSES = 3;

export function verdict(tone, title, text) {
  return [
    h(`span.sign.${tone}`, {}, glyph(SIGNS[tone])),
    h("div", {}, h("h2", { "aria-live": "polite" }, title), h("p", {}, text)),
  ];
}

export function verdictOf(status, assets) {
  const { state, mode, alarms, time } = status;
  if (status.stale) {
    const text = t("This data is stale: the control loop last ticked {age} ago.", { age: duration(status.age_s) });
    return verdict("bad", t("Control has stopped"), text);
  }
  if (status.paused_until) {
    const end = when(status.paused_until, time);
    return verdict("warn", t("Paused"), t("Devices are on their safe values until {end}.", { end }));
  }
  if (state === "safe")
    return verdict("bad", t("On safe values"), t("emsd does not steer the site until the alarms below clear."));
  if (state === "starting") {
    const text = mode === "waiting" ? t("Waiting for the grid meter.") : t("Making the first plan.");
    return verdict("info", t("Starting"), text);
  }
  if (status.shortfalls.length) return shortfallVerdict(status);
  const steering = mode === "rules" ? t("Without a plan, plain rules are in control.") : t("Following the plan.");
  const story = `${steering} ${doings(status, assets)}`;
  if (alarms.length) return verdict("warn", withAlarms(alarms.length), story);
  if (state !== "running") return verdict("warn", t("Running with limits"), story);
  if (status.dry_run) return verdict("info", t("Only watching"), story);
  return verdict("good", t("All is well"), story);
}

const withAlarms = (count) => (count > 1 ? t("Running with {count} alarms", { count }) : t("Running with 1 alarm"));

function shortfallVerdict(status) {
  const [{ shortfalls, assets, time }, alarms] = [status, otherAlarms(status)];
  const [first, count] = [shortfalls[0], shortfalls.length];
  const title =
    count > 1
      ? t("{count} needs will not be met", { count })
      : assets[first.asset]?.car
        ? t("A car will be {amount} short", { amount: amount(first.amount, first.unit) })
        : t("A need will not be met");
  const alarmed = alarms.length > 0 && ` ${withAlarms(alarms.length)}.`;
  return verdict("warn", title, [said(first.what, time), " ", said(first.remedy, time), alarmed]);
}

function doings(status, assets) {
  /** Returns the flow on the asset's main bus, and 0 where it is too small to speak of. */
  const flowOf = (asset) => {
    const flows = liveFlows(assets, status, asset.buses[0]);
    return Math.abs(flows.get(asset)) >= leastOf([...flows.values()]) ? flows.get(asset) : 0;
  };
  const clauses = assets.flatMap((asset) => {
    const flow = Object.keys(status.assets[asset.name].reasons).length && flowOf(asset);
    const values = { asset: asset.title, flow: kw(Math.abs(flow)) };
    if (flow && asset.is_switched) return [t("{asset} runs at {flow}", values)];
    if (flow && asset.is_store) return [flow > 0 ? t("{asset} gives {flow}", values) : t("{asset} takes {flow}", values)];
    return [];
  });
  const grid = gridOf(assets);
  const exchanges = grid && !status.islanded && status.assets[grid.name].measured.power_kw != null;
  const opening = exchanges ? exchangeText(flowOf(grid)) : t("The site runs on its own");
  return `${opening}${clauses.length ? "; " : ""}${clauses.slice(0, MOST_CLAUSES).join(", ")}.`;
}

function exchangeText(flow) {
  if (!flow) return t("The site needs no grid power");
  const values = { flow: kw(Math.abs(flow)) };
  return flow > 0 ? t("The site imports {flow}", values) : t("The site exports {flow}", values);
}

const CHANGES = {
  starts: (asset) => t("{asset} starts", { asset }),
  stops: (asset) => t("{asset} stops", { asset }),
  charges: (asset) => t("{asset} charges", { asset }),
  discharges: (asset) => t("{asset} discharges", { asset }),
};

export function comingUp({ coming_up: changes, plan, time: now }, assets) {
  if (!changes.length) return h("p.quiet", {}, plan ? t("The plan foresees no change.") : t("There is no plan yet."));
  const item = ({ time, asset: name, action, why }) => {
    const asset = assets.find((each) => each.name === name);
    const what = h("span", {}, h("b", {}, when(time, now)), " ", CHANGES[action](asset.title));
    return h("li", {}, badge(asset), h("div", {}, what, h("span.quiet.small", {}, said(why, now))));
  };
  return h("ul.next", {}, changes.map(item));
}
