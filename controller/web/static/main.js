// Polls the daemon, and keeps the chosen view up to date. Old data is never shown as if it were live.

import * as actions from "./actions.js";
import { explain, get, goToDriversPage, keepToken, takeTokenFromLink } from "./api.js";
import * as bill from "./bill.js";
import { byId, h, show } from "./dom.js";
import { duration, moment, useSite } from "./format.js";
import * as journal from "./journal.js";
import { assetsOf, gridOf } from "./kinds.js";
import { t, translated, translatePage } from "./language.js";
import * as monthly from "./monthly.js";
import { noticesOf } from "./notices.js";
import * as now from "./now.js";
import * as past from "./past.js";
import { notice } from "./parts.js";
import { verdict, verdictOf } from "./summary.js";

const POLL_MS = 1000;
const STALE_MS = 5000;
const VIEWS = {
  now: { ...now, everyMs: 20e3 },
  bill: { ...bill, everyMs: 20e3 },
  history: { ...past, everyMs: 60e3 },
  report: { ...monthly, everyMs: 300e3 },
  journal: { ...journal, everyMs: 5e3 },
};
const SIMULATED_EVERY_MS = 4000;

let site; // The last status, and its assets with their looks.
let heardAt = Date.now();
let locked = false;
let loaded = {};
let polling = false;
let loading = false;

const viewName = () => Object.keys(VIEWS).find((name) => location.hash === `#${name}`) ?? "now";

async function poll() {
  if (document.hidden || polling) return;
  polling = true;
  try {
    const status = await get("status");
    if (status.user?.role === "driver") goToDriversPage();
    useSite(status);
    site = { status, assets: assetsOf(status) };
    heardAt = Date.now();
    locked = false;
  } catch (error) {
    locked = error.status === 401;
    if (locked) site = null;
  }
  polling = false;
  render();
  load();
}

/** Fetches what the view shows beyond the status, when that is due. */
async function load() {
  if (!site || loading) return;
  const [name, { status }] = [viewName(), site];
  const key = JSON.stringify([name, status.plans_made, VIEWS[name].choices?.()]);
  const everyMs = status.simulated ? SIMULATED_EVERY_MS : VIEWS[name].everyMs;
  if (key === loaded.key && Date.now() - loaded.at < (loaded.problem ? STALE_MS : everyMs)) return;
  loading = true;
  byId(`${name}-view`).ariaBusy = key !== loaded.key;
  const problem = await VIEWS[name].load(site).catch(explain);
  byId(`${name}-view`).ariaBusy = false;
  loaded = { key, at: Date.now(), problem };
  loading = false;
  render();
}

function render() {
  const silentMs = Date.now() - heardAt;
  const status = site?.status;
  const stale = silentMs > STALE_MS || Boolean(status?.stale);
  document.body.classList.toggle("stale", stale);
  for (const name of Object.keys(VIEWS)) {
    byId(`${name}-view`).hidden = !site || name !== viewName();
    byId(`${name}-link`).ariaCurrent = name === viewName() ? "page" : null;
  }
  byId("skip").hidden = !site || viewName() !== "now";
  show(byId("verdict"), headline(silentMs));
  show(byId("access"), accessControl(locked ? { access: "read" } : (status ?? {})));
  show(byId("actions"), site && !stale && mainButtons(status));
  const trouble = notice("warn", t("Page"), t("Charts and lists may be out of date."), loaded.problem);
  show(byId("notices"), site && [noticesOf(status), !stale && loaded.problem && trouble]);
  const title = byId("verdict").querySelector("h2").textContent;
  document.title = site ? `${status.site.name}: ${title}` : title;
  if (!site) return;
  show(byId("site"), status.site.name);
  const time = h("span", { title: status.site.timezone }, moment(status.time));
  show(byId("clock"), status.simulated && h("span.pill", {}, t("Simulated")), " ", time);
  VIEWS[viewName()].render?.(site);
}

function headline(silentMs) {
  if (locked) return verdict("info", t("Locked"), t("This site needs a token, for reading too."));
  if (silentMs > STALE_MS) {
    const text = t("This data is stale: emsd has not answered for {span}.", { span: duration(silentMs / 1000) });
    return verdict("bad", t("No connection"), text);
  }
  return site ? verdictOf(site.status, site.assets) : verdict("info", t("Connecting"));
}

function accessControl({ access, user }) {
  if (user) {
    const who = user.name != null && h("span.pill", {}, `${user.name} (${translated(user.role)})`);
    return [who, h("button", { onclick: () => keepToken("") }, t("Lock"))];
  }
  if (access === "read_only")
    return h("span.pill", { title: t("Set web.token in the site file to allow actions.") }, t("Read only"));
  return access && h("button", { onclick: actions.unlock }, t("Unlock"));
}

function mainButtons(status) {
  return [
    actions.button(status, t("Replan now"), actions.replan),
    gridOf(site.assets) && actions.button(status, t("Demand response"), () => actions.addEvent(status.time)),
    status.paused_until
      ? actions.button(status, t("Resume"), actions.resume)
      : actions.button(status, t("Pause"), actions.pause),
  ];
}

function navigate() {
  takeTokenFromLink();
  render();
  load();
}

translatePage();
// The address holds the view, so the link must not change it.
byId("skip").onclick = (event) => {
  event.preventDefault();
  byId("devices-card").focus();
};
addEventListener("hashchange", navigate);
byId("period").onchange = byId("month").onchange = byId("kind").onchange = load;
document.onvisibilitychange = poll;
setInterval(() => {
  // A request that hangs must not keep old values looking live.
  if (polling) render();
  poll();
}, POLL_MS);
navigate();
poll();
