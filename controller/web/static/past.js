// The history view: any span of days, and its downloads.

import { download, explain, get } from "./api.js";
import { Charts } from "./charts.js";
import { toast } from "./dialog.js";
import { byId, show } from "./dom.js";
import { calendarDay, calendarMonth, DAY } from "./format.js";
import { t } from "./language.js";
import { stepsOf } from "./layers.js";
import { accountsTable, energyTable, totalTiles } from "./totals.js";

const MOST_DAYS_LISTED = 31;
const charts = new Charts(byId("recorded"), t("What happened"), { zoomable: true });
const { days, start, end } = byId("period").elements;
let shown;

// A date that is typed takes over from the preset, which otherwise follows today.
start.oninput = end.oninput = () => days.forEach((preset) => (preset.checked = false));

for (const button of document.querySelectorAll("[data-download]")) {
  const { download: path, by } = button.dataset;
  button.onclick = () => shown && download(path, { ...shown, ...(by && { by }) }).catch((error) => toast(explain(error)));
}

export const choices = () => (days.value ? { days: days.value } : { start: start.value, end: end.value });

export async function load({ assets, status }) {
  byId("car-download").hidden = !Object.values(status.assets).some((device) => device.part_of);
  // A date is incomplete while it is being typed.
  if (!days.value && !(start.validity.valid && end.validity.valid)) return;
  const recorded = await get("history", choices());
  shown = { start: recorded.start, end: recorded.end };
  if (days.value) [start.value, end.value] = [shown.start, shown.end];
  const isLong = Date.parse(shown.end) - Date.parse(shown.start) >= MOST_DAYS_LISTED * DAY;
  show(byId("totals"), totalTiles(recorded));
  charts.update(assets, stepsOf(recorded), { empty: t("Nothing is recorded in this span.") });
  show(byId("energy"), energyTable(recorded.energy, assets));
  show(byId("days"), accountsTable(recorded.days, isLong ? calendarMonth : calendarDay));
}
