// The first view: flows, today's figures, the plan against what happened, and the devices.

import { get } from "./api.js";
import { Charts, FrontChart } from "./charts.js";
import { circuitsCard } from "./circuits.js";
import { deviceRows } from "./devices.js";
import { byId, show } from "./dom.js";
import { liveDiagram } from "./flows.js";
import { cash, currency, when } from "./format.js";
import { stepsOf } from "./layers.js";
import { accountTiles, tile } from "./parts.js";
import { comingUp } from "./summary.js";

const charts = new Charts(byId("today"), "Today and the plan");
const front = new FrontChart(byId("front"));
let recorded, outlook, outlookOf;

export function render({ status, assets }) {
  const { plan, time } = status;
  const note = plan ? `until ${when(plan.end, time)}` : "there is no plan";
  show(
    byId("tiles"),
    accountTiles(recorded, "today"),
    tile("Planned cost", cash(plan?.cost), currency, note),
  );
  show(
    byId("flows"),
    Object.keys(status.buses).map((bus) => liveDiagram(assets, status, bus)),
  );
  const measuredOf = (name) => status.circuits[name].measured;
  show(byId("circuits"), circuitsCard(status.circuits, measuredOf, "Circuits", "Positive towards the loads"));
  show(byId("next"), comingUp(assets, stepsOf(outlook, { from: Date.parse(time) }), time));
  show(byId("devices"), deviceRows(status, assets));
}

export async function load({ status, assets }) {
  const wanted = JSON.stringify([status.plans_made, status.plan]);
  if (wanted !== outlookOf) [outlook, outlookOf] = [status.plan && (await get("outlook")), wanted];
  const now = Date.parse(status.time);
  try {
    recorded = await get("history");
  } finally {
    // The last minute is not recorded yet, and the plan stands in for it.
    const past = stepsOf(recorded, { to: now });
    const ahead = stepsOf(outlook, { planned: true, from: Math.max(past.at(-1)?.end ?? now, now - 180e3) });
    charts.update(assets, [...past, ...ahead], { now, empty: "The charts appear with the first plan." });
    byId("front").hidden = !outlook?.front;
    if (outlook?.front) front.update(outlook.front);
  }
}
