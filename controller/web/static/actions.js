// Lets the operator steer the site. Each action resolves to the words that confirm it, or to false if dropped.

import { explain, get, keepToken, post, Refused, remove } from "./api.js";
import { ask, choice, durationField, field, numberInput, timeFrom, timeInput, toast } from "./dialog.js";
import { h, show } from "./dom.js";
import { amount, currency, isSwitch, nameOf, number, pointLabel, unitOf } from "./format.js";
import { t, translated } from "./language.js";
import { costPreview } from "./what-if.js";

/** Runs an action, after asking for the token if it is still needed. A viewer gets no button. */
export function button(status, text, action, label) {
  const onclick = async () => {
    if (status.access !== "write" && !(await unlock())) return;
    const outcome = await action().catch(explain);
    if (outcome) toast(outcome);
  };
  const mayAct = status.access === "write" || (status.access === "read" && !status.user);
  return mayAct && h("button", { onclick, "aria-label": label }, text);
}

export function unlock() {
  return ask({
    title: t("Unlock"),
    text: t("Give your token. It is kept until this tab closes."),
    fields: field(
      t("Token"),
      h("input", { name: "token", type: "password", required: true, autocomplete: "current-password" }),
    ),
    verb: t("Unlock"),
    async submit({ token }) {
      keepToken(token.trim());
      const { user } = await get("status").catch((error) => (error.status === 401 ? {} : Promise.reject(error)));
      if (!user) throw new Refused(401, { error: "the token is wrong" });
    },
  });
}

export const replan = () => post("replan").then(() => t("A new plan is being made."));
export const resume = () => remove("pause").then(() => t("Control is resumed."));
export const end = (path, query) => remove(path, query).then(() => t("It is ended."));

export async function pause() {
  const done = await ask({
    title: t("Pause control"),
    text: t("Every device goes to its safe values. Control resumes by itself afterwards. This is no emergency stop."),
    fields: durationField(),
    verb: t("Pause"),
    submit: ({ minutes }) => post("pause", { minutes: +minutes }),
  });
  return done && t("Control is paused.");
}

/** Zero is always allowed, and an end that is null is open. */
function rangeText(point, [low, high]) {
  const values = { low: number(low), high: amount(high, unitOf(point)) };
  if (high == null) return low == null ? null : t("Allowed: {low} or more", values);
  return low > 0 ? t("Allowed: 0, or {low} to {high}", values) : t("Allowed: {low} to {high}", values);
}

function valueField(point, range, signHint) {
  if (isSwitch(point)) return field(t("Value"), choice("value", [[1, t("On")], [0, t("Off")]]));
  const hint = point !== "limit_kw" && signHint ? `, ${translated(signHint)}` : "";
  const bounds = { min: range[0] == null ? null : Math.min(range[0], 0), max: range[1] };
  const input = numberInput({ name: "value", autofocus: true, ...bounds });
  return field(t("Value in {unit}", { unit: unitOf(point) }) + hint, input, rangeText(point, range));
}

export async function override(asset, { ranges }, signHint, now) {
  const points = Object.keys(ranges);
  const labels = points.map((point) => [point, pointLabel(point)]);
  const select = choice("point", labels, points.find((point) => !isSwitch(point)));
  const place = h("div");
  select.oninput = () => place.replaceChildren(valueField(select.value, ranges[select.value], signHint));
  select.oninput();
  const wish = ({ point, value, minutes }) => ({ asset, point, value: +value, minutes: +minutes });
  const done = await ask({
    title: t("Override {asset}", { asset: nameOf(asset) }),
    text: t("Holds one setpoint in place of the plan. Device and grid limits still win."),
    fields: [field(t("Setpoint"), select), place, durationField()],
    verb: t("Override"),
    objection({ point, value }) {
      const [low, high] = ranges[point];
      const isBeyond = +value !== 0 && (+value < (low ?? -Infinity) || +value > (high ?? Infinity));
      return isBeyond && `${t("This is beyond the device's rating.")} ${rangeText(point, ranges[point])}.`;
    },
    preview: costPreview((values) => ({ override: wish(values) }), now),
    submit: (values) => post("overrides", wish(values)),
  });
  return done && t("The override is set.");
}

/** An outage is an override that keeps the unit off, by its switch if it has one. */
export async function outage(asset, { ranges }, now) {
  const point = Object.keys(ranges).find(isSwitch) ?? Object.keys(ranges)[0];
  const done = await ask({
    title: t("Take {asset} out of service", { asset: nameOf(asset) }),
    text: t("emsd keeps it off from now on, and plans around it. This does not make it safe to work on."),
    fields: durationField(240),
    verb: t("Take out"),
    preview: costPreview(({ minutes }) => ({ outage: { asset, minutes: +minutes } }), now),
    submit: ({ minutes }) => post("overrides", { asset, point, value: 0, minutes: +minutes }),
  });
  return done && t("The override is set.");
}

export async function addEvent(now) {
  const perKwh = t("Price, {currency}/kWh", { currency });
  const asks = {
    import_max_kw: [t("Limit import"), t("At most, kW")],
    export_max_kw: [t("Limit export"), t("At most, kW")],
    shed_share: [t("Import less than planned"), t("Less by, %")],
    setpoint_kw: [t("Hold the grid exchange"), t("Import in kW, negative for export")],
    import_price: [t("Set the import price"), perKwh],
    export_price: [t("Set the export price"), perKwh],
  };
  const select = choice("kind", Object.entries(asks).map(([kind, [label]]) => [kind, label]));
  const label = h("span");
  select.oninput = () => show(label, asks[select.value][1]);
  select.oninput();
  const wish = ({ kind, value, start, minutes }) => ({
    id: `${kind} ${start}`,
    start: timeFrom(start),
    minutes: +minutes,
    [kind]: value / (kind === "shed_share" ? 100 : 1),
  });
  const done = await ask({
    title: t("Demand-response event"),
    text: t("The plan prepares for the event, and control keeps to it while it lasts."),
    fields: [
      field(t("Kind"), select),
      field(label, numberInput({ name: "value" })),
      field(t("From, site time"), timeInput("start", now)),
      durationField(),
    ],
    verb: t("Add event"),
    preview: costPreview((values) => ({ event: wish(values) }), now),
    submit: (values) => post("events", wish(values)),
  });
  return done && t("The event is added.");
}
