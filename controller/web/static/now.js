// The first view: the bill, peaks, flows, the plan against what happened, and the devices.

import { get } from "./api.js";
import { billTiles } from "./bill.js";
import { Charts, FrontChart } from "./charts.js";
import { circuitsCard } from "./circuits.js";
import { deviceRows } from "./devices.js";
import { byId, show } from "./dom.js";
import { liveDiagram } from "./flows.js";
import { cash, currency, when } from "./format.js";
import { t } from "./language.js";
import { stepsOf } from "./layers.js";
import { accountTiles, tile } from "./parts.js";
import { peaksCard } from "./peaks.js";
import { comingUp } from "./summary.js";

const charts = new Charts(byId("today"), t("Today and the plan"));
const front = new FrontChart(byId("front"));
let recorded, bill, outlook, outlookOf;

export function render({ status, assets }) {
  const { plan, time } = status;
  const note = plan ? t("until {end}", { end: when(plan.end, time) }) : t("there is no plan");
  show(
    byId("tiles"),
    bill && billTiles(bill),
    accountTiles(recorded, [t("Cost today"), t("Saved today"), t("Emissions today")]),
    tile(t("Planned cost"), cash(plan?.cost), currency, note),
  );
  show(byId("peaks"), peaksCard(status.demand_charges));
  show(
    byId("flows"),
    Object.keys(status.buses).map((bus) => liveDiagram(assets, status, bus)),
  );
  const measuredOf = (name) => status.circuits[name].measured;
  show(byId("circuits"), circuitsCard(status.circuits, measuredOf, t("Circuits"), t("Positive towards the loads")));
  show(byId("next"), comingUp(status, assets));
  show(byId("devices"), deviceRows(status, assets));
}

export async function load({ status, assets }) {
  const wanted = JSON.stringify([status.plans_made, status.plan]);
  if (wanted !== outlookOf) [outlook, outlookOf] = [status.plan && (await get("outlook")), wanted];
  const now = Date.parse(status.time);
  try {
    [recorded, bill] = await Promise.all([get("history"), get("bill")]);
  } finally {
    // The last minute is not recorded yet, and the plan stands in for it.
    const past = stepsOf(recorded, { to: now });
    const ahead = stepsOf(outlook, { planned: true, from: Math.max(past.at(-1)?.end ?? now, now - 180e3) });
    charts.update(assets, [...past, ...ahead], { now, empty: t("The charts appear with the first plan.") });
    byId("front").hidden = !outlook?.front;
    if (outlook?.front) front.update(outlook.front);
  }
}
