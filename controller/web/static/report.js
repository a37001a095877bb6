// Draws the one-file reports from the JSON that is embedded in them.

import { Charts, FrontChart } from "./charts.js";
import { byId, h, show } from "./dom.js";
import { counted, currency, fullDay, moment, number, useSite } from "./format.js";
import { assetsOf } from "./kinds.js";
import { stepsOf } from "./layers.js";
import { card, costByPart, table, tile } from "./parts.js";

const report = JSON.parse(byId("report").textContent);
const reported = assetsOf(report.types);
const append = (element) => byId("content").appendChild(element);
const shortfallKwh = (result) => result.shortfalls.reduce((sum, each) => sum + each.amount, 0);
const shortfallNote = (result) =>
  [...new Set(result.shortfalls.map((each) => each.asset))].join(", ") || "every need is met";

function drawPlan({ plan, outlook, warnings }) {
  const steps = stepsOf(outlook, { planned: true });
  const expected = plan.scenarios > 1 && `expected over ${plan.scenarios} scenarios`;
  byId("subtitle").textContent =
    `${moment(steps[0].start)} to ${moment(steps.at(-1).end)}, ${report.site.timezone}`;
  append(
    h(
      "div.tiles",
      {},
      tile("Cost", number(plan.cost, 2), currency, expected),
      tile("Emissions", number(plan.emissions_kg, 0), "kg", expected),
      tile("Shortfalls", number(shortfallKwh(plan), 1), "kWh", shortfallNote(plan)),
      tile(
        "Made in",
        number(plan.seconds, 2),
        "s",
        plan.status === "optimal" ? "proven optimal" : "feasible, not proven optimal",
      ),
    ),
  );
  append(
    h(
      "ul.card.rows",
      {},
      warnings.map((text) => h("li", {}, h("span.pill.warn", {}, "Plan"), h("span.text", {}, text))),
    ),
  );
  new Charts(append(h("section.card")), "Schedule", { zoomable: true }).update(reported, steps);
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
  append(
    h(
      runs.length > 2 ? "div.stack" : "div.halves",
      {},
      card("Figures", table("Figures", ["", ...strategies], rows)),
      card("Cost by part", parts),
    ),
  );
  const charts = new Charts(append(h("section.card")), "What the plant did", { zoomable: true });
  picker.onchange = () => {
    const run = runs[new FormData(picker).get("run")];
    const starts = Object.values(run.starts).reduce((sum, count) => sum + count, 0);
    show(
      tiles,
      tile("Cost", number(run.cost, 2), currency, "with the stores settled"),
      tile("Emissions", number(run.emissions_kg, 0), "kg", `${counted(starts, "start")} of units`),
      tile("Peak import", number(run.peak_kw, 1), "kW", "the highest step"),
      tile("Shortfalls", number(shortfallKwh(run), 1), "kWh", shortfallNote(run)),
    );
    show(parts, costByPart(run.cost_parts, reported));
    charts.update(reported, stepsOf(run.timeline));
  };
  picker.onchange();
}

useSite(report.site);
({ plan: drawPlan, backtest: drawBacktest, front: drawFront })[report.kind](report);
