// What the operator can do. Each action resolves to the words that confirm it, or to false if it was dropped.

import { explain, get, keepToken, post, Refused, remove } from "./api.js";
import { ask, choice, field, numberInput, toast } from "./dialog.js";
import { h, show } from "./dom.js";
import { currency, instantOf, isSwitch, pointLabel, unitOf, wallOf } from "./format.js";

const DURATIONS = [
  [15, "15 minutes"],
  [30, "30 minutes"],
  [60, "1 hour"],
  [120, "2 hours"],
  [240, "4 hours"],
  [480, "8 hours"],
  [1440, "1 day"],
  [10080, "7 days"],
];

const durationField = () => field("For", choice("minutes", DURATIONS, 60));
const timeInput = (name, time) =>
  h("input", {
    name,
    type: "datetime-local",
    required: true,
    value: new Date(wallOf(time)).toISOString().slice(0, 16),
  });
const timeFrom = (text) => new Date(instantOf(Date.parse(`${text}Z`))).toISOString();

/** Runs an action, after asking for the token if it is still needed. */
export function button(status, text, action, label) {
  const onclick = async () => {
    if (status.access !== "write" && !(await unlock())) return;
    const outcome = await action().catch(explain);
    if (outcome) toast(outcome);
  };
  return status.access !== "read_only" && h("button", { onclick, "aria-label": label }, text);
}

export function unlock() {
  return ask({
    title: "Unlock",
    text: "Give web.token from the site file. It is kept until this tab closes.",
    fields: field(
      "Token",
      h("input", { name: "token", type: "password", required: true, autocomplete: "current-password" }),
    ),
    verb: "Unlock",
    async submit({ token }) {
      keepToken(token.trim());
      if ((await get("status")).access !== "write") throw new Refused(401, { error: "the token is wrong" });
    },
  });
}

export const replan = () => post("replan").then(() => "A new plan is being made.");
export const resume = () => remove("pause").then(() => "Control is resumed.");
export const endOverride = ({ asset, point }) =>
  remove("overrides", { asset, point }).then(() => "The override is ended.");
export const endEvent = ({ id }) => remove("events", { id }).then(() => "The event is withdrawn.");

export async function pause() {
  const done = await ask({
    title: "Pause control",
    text: "Every device goes to its safe values. Control resumes by itself afterwards. This is no emergency stop.",
    fields: durationField(),
    verb: "Pause",
    submit: ({ minutes }) => post("pause", { minutes: +minutes }),
  });
  return done && "Control is paused.";
}

function fieldFor(point, signHint) {
  if (isSwitch(point)) return field("Value", choice("value", [[1, "On"], [0, "Off"]]));
  const hint = point !== "limit_kw" && signHint ? `, ${signHint}` : "";
  return field(`Value in ${unitOf(point)}${hint}`, numberInput({ name: "value", autofocus: true }));
}

export async function override(asset, device, signHint) {
  const points = Object.keys(device.setpoints);
  const labels = points.map((point) => [point, pointLabel(point)]);
  const select = choice("point", labels, points.find((point) => !isSwitch(point)));
  const valueField = h("div");
  select.onchange = () => valueField.replaceChildren(fieldFor(select.value, signHint));
  select.onchange();
  const done = await ask({
    title: `Override ${asset}`,
    text: "Holds one setpoint in place of the plan. Device and grid limits still win.",
    fields: [field("Setpoint", select), valueField, durationField()],
    verb: "Override",
    submit: ({ point, value, minutes }) =>
      post("overrides", { asset, point, value: +value, minutes: +minutes }),
  });
  return done && "The override is set.";
}

export async function setCar(asset, car) {
  const done = await ask({
    title: `Car at ${asset}`,
    text: "The plan has the car charged by the time it leaves.",
    fields: [
      field("Leaves at, site time", timeInput("departure", car.departure)),
      field(
        "Energy for the whole stay, kWh",
        numberInput({ name: "energy", min: 0, value: +car.energy_kwh.toFixed(1) }),
      ),
    ],
    verb: "Save",
    submit: ({ departure, energy }) =>
      post("cars", { asset, departure: timeFrom(departure), energy_kwh: +energy }),
  });
  return done && "The car's needs are saved.";
}

export async function addEvent(now) {
  const asks = {
    import_max_kw: ["Limit import", "At most, kW"],
    export_max_kw: ["Limit export", "At most, kW"],
    shed_share: ["Import less than planned", "Less by, %"],
    import_price: ["Set the import price", `Price, ${currency}/kWh`],
    export_price: ["Set the export price", `Price, ${currency}/kWh`],
  };
  const select = choice(
    "kind",
    Object.entries(asks).map(([kind, [label]]) => [kind, label]),
  );
  const label = h("span");
  select.onchange = () => show(label, asks[select.value][1]);
  select.onchange();
  const done = await ask({
    title: "Demand-response event",
    text: "The plan prepares for the event, and control keeps to it while it lasts.",
    fields: [
      field("Kind", select),
      field(label, numberInput({ name: "value" })),
      field("From, site time", timeInput("start", now)),
      durationField(),
    ],
    verb: "Add event",
    submit: ({ kind, value, start, minutes }) =>
      post("events", {
        id: `${kind} ${start}`,
        start: timeFrom(start),
        minutes: +minutes,
        [kind]: value / (kind === "shed_share" ? 100 : 1),
      }),
  });
  return done && "The event is added.";
}
