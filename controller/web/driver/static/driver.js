// Shows one charger's visit, and keeps it up to date. The key is the link's fragment.

import { byId, h, show } from "../../static/dom.js";
import { formats } from "./formats.js";
import { changes, fill, form, markSaved } from "./needs.js";
import { TEXTS } from "./texts.js";

const POLL_MS = 10_000;
const QUICK_POLL_MS = 1500;
const QUICK_POLLS = 10;
const TIMEOUT_MS = 15_000;
const NOTICEABLE_KWH = 0.5;
const LANGUAGE = "emsd-language";

let language = stored() ?? (navigator.language.startsWith("de") ? "de" : "en");
let view = null;
let trouble = null;
let outcome = null;
let savedAt = null; // The time of the first view after a save. That view may not hold the change yet.
let quickPolls = 0;
let latestRequest = 0;
let timer;

// Some browsers refuse storage in private windows.
function stored(value) {
  try {
    if (value) localStorage.setItem(LANGUAGE, value);
    return localStorage.getItem(LANGUAGE) in TEXTS ? localStorage.getItem(LANGUAGE) : null;
  } catch {
    return null;
  }
}

function request(options = {}) {
  const charger = byId("charger").value;
  return fetch(`api/visit${charger ? `?charger=${encodeURIComponent(charger)}` : ""}`, {
    ...options,
    headers: { Authorization: `Bearer ${decodeURIComponent(location.hash.slice(1))}` },
    signal: AbortSignal.timeout?.(TIMEOUT_MS),
  });
}

async function refresh({ afterSave = false } = {}) {
  clearTimeout(timer);
  const mine = ++latestRequest;
  let found = view;
  let problem = "noContact";
  try {
    const reply = await request();
    if (reply.ok) [found, problem] = [await reply.json(), null];
    else if ([401, 403].includes(reply.status)) [found, problem] = [null, "badLink"];
  } catch {
    // The last view stays, under a warning.
  }
  if (afterSave) savedAt = found?.time;
  if (mine !== latestRequest) return;
  if (found?.visit?.id !== view?.visit?.id) outcome = null;
  [view, trouble] = [found, problem];
  render();
  if (!document.hidden) timer = setTimeout(refresh, quickPolls-- > 0 ? QUICK_POLL_MS : POLL_MS);
}

async function save(event) {
  event.preventDefault();
  const body = changes();
  outcome = { key: body ? "notSaved" : "unchanged" };
  try {
    const reply = body && (await request({ method: "POST", body: JSON.stringify(body) }));
    if (reply?.ok) {
      [outcome, quickPolls] = [{ key: "saved" }, QUICK_POLLS];
      markSaved();
    } else if (reply?.status in TEXTS.en) outcome = { key: reply.status };
    else if (reply) {
      const { error, remedy } = await reply.json();
      outcome.detail = [error, remedy].filter(Boolean).join("; ");
    }
  } catch {
    trouble = "noContact";
  }
  await refresh({ afterSave: outcome?.key === "saved" });
}

function headline(text, write) {
  if (trouble === "badLink") return text.badLink;
  if (!view) return "";
  if (!view.visit) return text.noCar;
  const { state, power_kw, periods, mode } = view.visit;
  if (state === "charging") return power_kw === null ? text.charging : text.chargingAt(write.kw(power_kw));
  if (state === "done") return text.done;
  if (mode === "solar") return text.waitingForSun;
  const start = periods?.[0]?.start;
  return Date.parse(start) > Date.parse(view.time) ? text.startsAt(write.moment(start)) : text.waiting;
}

function warning(text) {
  if (trouble) return trouble === "badLink" ? text.badLinkHint : text.noContact;
  return (!view.is_online && text.offline) || (view.visit?.is_at_risk && text.atRisk);
}

function progress(visit, text, write) {
  const facts = [
    text.progress(write.kwh(Math.max(visit.delivered_kwh, 0)), write.kwh(visit.wanted_kwh)),
    visit.soc !== null && text.level(write.percent(visit.soc)),
    visit.solar_share > 0 && text.solarShare(write.percent(visit.solar_share)),
  ];
  return [
    h("progress", { value: visit.delivered_kwh, max: visit.wanted_kwh || 1, "aria-label": facts[0] }),
    h("p.quiet", {}, facts.filter(Boolean).join(" · ")),
  ];
}

function plan(visit, text, write) {
  const periods = visit.periods ?? [];
  const sum = (key) => periods.reduce((total, period) => total + period[key], 0);
  const unplanned = visit.wanted_kwh - visit.delivered_kwh - sum("energy_kwh");
  const row = (kind, ...cells) => h(`li.${kind}`, {}, cells.map((cell) => h("span", {}, cell)));
  return [
    visit.state !== "done" && h("h2", {}, text.plan),
    !visit.periods && h("p.quiet", {}, text.noPlan),
    visit.periods && unplanned > NOTICEABLE_KWH && h("p.quiet", {}, text.unplanned(write.kwh(unplanned))),
    h(
      "ul",
      {},
      periods.map((it) => row("period", write.span(it.start, it.end), write.kwh(it.energy_kwh), write.money(it.cost))),
      row("spent", text.costSoFar, write.money(visit.cost)),
      periods.length > 0 && row("total", text.costInAll, write.money(visit.cost + sum("cost"))),
    ),
    periods.length > 0 && h("p.quiet", {}, text.estimate),
  ];
}

function render() {
  const text = TEXTS[language];
  const write = view && formats(language, view);
  const visit = view?.visit;
  document.documentElement.lang = language;
  document.title = view?.name ?? text.charger;
  for (const element of document.querySelectorAll("[data-text]")) show(element, text[element.dataset.text]);
  show(byId("language"), text.otherLanguage);
  show(byId("name"), view?.name);
  const picker = byId("charger");
  picker.hidden = !(view?.chargers.length > 1);
  picker.ariaLabel = text.charger;
  show(picker, (view?.chargers ?? []).map((charger) => h("option", { value: charger }, charger)));
  show(byId("headline"), headline(text, write));
  show(byId("warning"), (view || trouble) && warning(text));
  show(byId("progress"), visit && progress(visit, text, write));
  byId("plan").hidden = !visit;
  show(byId("plan"), visit && plan(visit, text, write));
  if (view?.time !== savedAt) fill(view);
  show(byId("mode-hint"), text[`${form.elements.mode.value}Hint`]);
  show(byId("outcome"), outcome && [text[outcome.key], outcome.detail && ` (${outcome.detail})`]);
}

form.addEventListener("submit", save);
form.addEventListener("input", () => {
  outcome = null;
  render();
});
byId("charger").addEventListener("change", () => {
  savedAt = null;
  refresh();
});
byId("language").addEventListener("click", () => {
  language = language === "de" ? "en" : "de";
  stored(language);
  render();
});
addEventListener("hashchange", () => location.reload());
document.addEventListener("visibilitychange", () => document.hidden || refresh());
render();
refresh();
