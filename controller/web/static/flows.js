// What flows on each bus: supply on the left, use on the right, and ribbons as wide as the flow.

import { h, svg } from "./dom.js";
import { amount, HOUR, kw, percent, titled } from "./format.js";
import { balance, UNMETERED } from "./kinds.js";
import { t, translated } from "./language.js";
import { badge } from "./parts.js";

const ROW_PX = 54;
const BUS_PX = 44;
const IDLE_KW = 0.02;
const IDLE_SHARE = 0.005;

export const liveFlows = (assets, status, bus) =>
  balance(assets, bus, (asset) => status.assets[asset.name].measured[`${bus}_kw`]);

/** Among these flows, a smaller one counts as none. */
export const leastOf = (flows) => Math.max(IDLE_KW, ...flows.map((flow) => IDLE_SHARE * Math.abs(flow)));

export function liveDiagram(assets, status, bus) {
  const flows = [...liveFlows(assets, status, bus)].map(([asset, flow]) => ({
    asset,
    flow,
    live: asset === UNMETERED ? null : status.assets[asset.name],
  }));
  return busDiagram(t("{bus} now", { bus: titled(bus) }), flows, kw, status.buses[bus].problems);
}

/** The energy that each asset gives and takes over the steps. A store stands on both sides. */
export function energyDiagram(assets, steps, bus) {
  const hoursOf = (step) => (step.end - step.start) / HOUR;
  const energyOf = (asset, side) =>
    steps.reduce((sum, step) => sum + side(step.get(asset, `${bus}_kw`), 0) * hoursOf(step), 0);
  const flows = assets
    .filter((asset) => asset.buses.includes(bus))
    .flatMap((asset) => [Math.max, Math.min].map((side) => ({ asset, flow: energyOf(asset, side) })));
  return busDiagram(`${titled(bus)}, over the period`, flows, (value) => amount(value, "kWh"));
}

function busDiagram(title, flows, format, problems = []) {
  const least = leastOf(flows.map(({ flow }) => flow));
  const sides = [1, -1].map((sign) =>
    flows.filter(({ flow }) => sign * flow >= least).sort((a, b) => sign * (b.flow - a.flow)),
  );
  const known = flows.filter(({ flow, live }) => live && (flow != null || live.wired));
  const resting = known.filter(({ flow }) => Math.abs(flow) < least);
  const total = Math.max(...sides.map((side) => side.reduce((sum, { flow }) => sum + Math.abs(flow), 0)));
  const [supply, use] = sides.map((side) =>
    h("ul", { "aria-label": side === sides[0] ? t("Supply") : t("Use") }, side.map((each) => flowNode(each, format))),
  );
  const inAll = total > 0 && h("span.quiet.small", {}, t("{amount} in all", { amount: format(total) }));
  return h(
    "section.card",
    {},
    h("div.heading", {}, h("h2", {}, title), inAll),
    total > 0
      ? h("div.bus", { css: { "--row": `${ROW_PX}px` } }, supply, ribbons(sides, total), use)
      : h("p.quiet", {}, t("No flow is measured.")),
    resting.length > 0 && h("ul.resting", {}, resting.map(restingNode)),
    problems.map((text) => h("p.bad.small", {}, translated(text))),
  );
}

function flowNode({ asset, flow, live }, format) {
  const level = live?.measured.soc != null && h("span.quiet.small", {}, percent(live.measured.soc));
  const name = h("span.quiet.small", { title: asset.title }, asset.title);
  return h("li", {}, badge(asset), h("div", {}, h("b", {}, format(Math.abs(flow))), name, level));
}

function restingNode({ asset, flow, live }) {
  const state = !live.online ? t("offline") : flow == null ? t("flow unknown") : t("idle");
  const level = live.measured.soc != null && `, ${t("{share} full", { share: percent(live.measured.soc) })}`;
  const swatch = h("i", { css: { background: asset.colour } });
  return h(live.online ? "li" : "li.bad", {}, swatch, `${asset.title}: ${state}`, level);
}

function ribbons(sides, total) {
  const height = ROW_PX * Math.max(...sides.map((side) => side.length));
  const top = (height - BUS_PX) / 2;
  const paths = sides.flatMap((side, isUse) => {
    const [outer, inner] = isUse ? [100, 52] : [0, 48];
    const bend = (outer + inner) / 2;
    let level = top;
    return side.map(({ asset, flow }, index) => {
      const width = (BUS_PX * Math.abs(flow)) / total;
      const [from, to] = [(height - ROW_PX * side.length) / 2 + ROW_PX * (index + 0.5) - width / 2, level];
      const edge = Math.max(width, 1.5);
      level += width;
      const upper = `M${outer} ${from}C${bend} ${from} ${bend} ${to} ${inner} ${to}`;
      const lower = `v${edge}C${bend} ${to + edge} ${bend} ${from + edge} ${outer} ${from + edge}z`;
      return svg("path", { d: upper + lower, fill: asset.colour });
    });
  });
  const bar = svg("rect", { x: 48, y: top - 4, width: 4, height: BUS_PX + 8 });
  return svg(
    "svg",
    { viewBox: `0 0 100 ${height}`, height, preserveAspectRatio: "none", "aria-hidden": "true" },
    paths,
    bar,
  );
}
