// Draws the one-file reports from the JSON that is embedded in them.

import { calibrationCard } from "./calibration.js";
import { Charts, FrontChart } from "./charts.js";
import { circuitsCard } from "./circuits.js";
import { byId, h, show } from "./dom.js";
import { energyDiagram } from "./flows.js";
import { cash, counted, currency, fullDay, moment, number, useSite } from "./format.js";
import { assetsOf } from "./kinds.js";
import { stepsOf } from "./layers.js";
import { card, costByPart, notice, table, tile } from "./parts.js";

const report = JSON.parse(byId("report").textContent);
const reported = assetsOf(report);
const append = (element) => byId("content").appendChild(element);

function shortfallTile({ shortfalls }) {
  const kwh = shortfalls.reduce((sum, each) => sum + each.amount, 0);
  const names = [...new Set(shortfalls.map((each) => each.asset))];
  return tile("Shortfalls", number(kwh, 1), "kWh", names.join(", ") || "every need is met");
}

function networkCards(steps, peaks) {
  const note = "Towards the loads, with each asset spread evenly over its phases";
  return [
    h("div.buses", {}, Object.keys(report.buses).map((bus) => energyDiagram(reported, steps, bus))),
    circuitsCard(report.circuits, (name) => peaks[name], "Circuits at their highest", note),
  ];
}

function drawPlan({ plan, outlook, peaks, warnings }) {
  const steps = stepsOf(outlook, { planned: true });
  const expected = plan.scenarios > 1 && `expected over ${plan.scenarios} scenarios`;
  byId("subtitle").textContent =
    `${moment(steps[0].start)} to ${moment(steps.at(-1).end)}, ${report.site.timezone}`;
  const proof = plan.status === "optimal" ? "proven optimal" : "feasible, not proven optimal";
  show(
    append(h("div.tiles")),
    tile("Cost", cash(plan.cost), currency, expected),
    tile("Emissions", number(plan.emissions_kg), "kg", expected),
    shortfallTile(plan),
    tile("Made in", number(plan.seconds, 2), "s", proof),
  );
  append(h("ul.card.rows", {}, warnings.map((text) => notice("warn", "Plan", text))));
  new Charts(append(h("section.card")), "Schedule", { zoomable: true }).update(reported, steps);
  append(h("div.stack", {}, networkCards(steps, peaks)));
  if (outlook.front) drawFront(outlook);
  append(card("Cost by part", costByPart(plan.cost_parts, reported)));
}

function drawFront({ front }) {
  new FrontChart(append(h("section.card"))).update(front);
}

function drawBacktest({ runs, figures }) {
  const [{ start, end }] = runs;
  byId("subtitle").textContent =
    `${fullDay(start)} to ${fullDay(Date.parse(end) - 1)}, against the simulated plant`;
  const strategies = runs.map((run) => run.strategy);
  const option = (name, index) =>
    h("label", {}, h("input", { type: "radio", name: "run", value: index, checked: !index }), name);
  const picker = append(h("form.picker", { "aria-label": "Strategy" }, strategies.map(option)));
  const tiles = append(h("div.tiles"));
  const rows = figures.map(([label, cells]) => [
    label.startsWith(" ") ? h("span.part", {}, label.trim()) : label,
    ...cells,
  ]);
  const parts = h("div");
  const cards = [card("Figures", table("Figures", ["", ...strategies], rows)), card("Cost by part", parts)];
  append(h(runs.length > 2 ? "div.stack" : "div.halves", {}, cards));
  const charts = new Charts(append(h("section.card")), "What the plant did", { zoomable: true });
  const network = append(h("div.stack"));
  picker.onchange = () => {
    const run = runs[new FormData(picker).get("run")];
    const starts = Object.values(run.starts).reduce((sum, count) => sum + count, 0);
    show(
      tiles,
      tile("Cost", cash(run.cost), currency, "with the stores settled"),
      tile("Emissions", number(run.emissions_kg), "kg", `${counted(starts, "start")} of units`),
      tile("Peak import", number(run.peak_kw, 1), "kW", "the highest step"),
      shortfallTile(run),
    );
    show(parts, costByPart(run.cost_parts, reported));
    const steps = stepsOf(run.timeline);
    charts.update(reported, steps);
    show(network, networkCards(steps, run.peaks));
  };
  picker.onchange();
}

function drawCalibration({ start, end, fits }) {
  byId("subtitle").textContent = `Fitted to measurements from ${fullDay(start)} to ${fullDay(end - 1)}`;
  for (const fit of fits) append(calibrationCard(fit));
}

useSite(report);
const drawers = { plan: drawPlan, backtest: drawBacktest, front: drawFront, calibration: drawCalibration };
drawers[report.kind](report);
