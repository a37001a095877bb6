// Lets the operator change what the plan aims at: a car's needs, a backup reserve, a comfort band, a peak.

import { get, post } from "./api.js";
import { ask, choice, durationField, field, numberInput, timeFrom, timeInput } from "./dialog.js";
import { h } from "./dom.js";
import { amount, chargeName, nameOf, percent } from "./format.js";
import { t } from "./language.js";

export const MODES = { cheapest: t("At the lowest price"), now: t("At once"), solar: t("From solar surplus") };

const allowed = (low, high) => t("Allowed: {low} to {high}", { low, high });

export async function setCar(asset, car) {
  const shownKwh = +car.energy_kwh.toFixed(1);
  const done = await ask({
    title: t("Car at {asset}", { asset: nameOf(asset) }),
    text: t("The plan has the car charged by the time it leaves."),
    fields: [
      field(t("Leaves at, site time"), timeInput("departure", car.departure)),
      field(t("Energy for the whole stay, kWh"), numberInput({ name: "energy", min: 0, value: shownKwh })),
      field(t("Charging"), choice("mode", Object.entries(MODES), car.mode)),
    ],
    verb: t("Save"),
    // Energy that was not changed must not replace a target that the driver has set.
    submit: ({ departure, energy, mode }) =>
      post("cars", { asset, mode, departure: timeFrom(departure), energy_kwh: +energy === shownKwh ? null : +energy }),
  });
  return done && t("The car's needs are saved.");
}

export async function showDriversLink(charger) {
  const { url, qr_code: code } = await get("driver-link", { charger });
  const title = t("Driver's link for {asset}", { asset: nameOf(charger) });
  await ask({
    title,
    text: t("Whoever has this link can set the car at this charger, and nothing else."),
    fields: [h("img.code", { src: code, alt: title }), h("a.info.small", { href: url, target: "_blank" }, url)],
  });
}

export async function setBackup(asset, [low, high]) {
  const [min, max] = [low, high].map((share) => +(100 * share).toFixed(6));
  const range = allowed(percent(low), percent(high));
  const done = await ask({
    title: t("Backup reserve of {asset}", { asset: nameOf(asset) }),
    text: t("It charges up to this level, and goes below it only while the grid is lost."),
    fields: [field(t("Keep at least, %"), numberInput({ name: "level", min, max, value: max }), range), durationField(1440)],
    verb: t("Save"),
    objection: ({ level }) => level !== "" && (+level < min || +level > max) && `${range}.`,
    submit: ({ level, minutes }) =>
      post("backup", { asset, soc: Math.min(Math.max(level / 100, low), high), minutes: +minutes }),
  });
  return done && t("The reserve is set.");
}

export async function setBand(asset, [min, max]) {
  const range = allowed(amount(min, "°C", 1), amount(max, "°C", 1));
  const done = await ask({
    title: t("Comfort band of {asset}", { asset: nameOf(asset) }),
    text: t("The plan keeps the temperature within this band."),
    fields: [
      field(t("At least, °C"), numberInput({ name: "low", min, max })),
      field(t("At most, °C"), numberInput({ name: "high", min, max }), range),
      durationField(240),
    ],
    verb: t("Save"),
    submit: ({ low, high, minutes }) => post("band", { asset, min_c: +low, max_c: +high, minutes: +minutes }),
  });
  return done && t("The band is set.");
}

export async function correctPeak(charges) {
  const done = await ask({
    title: t("Correct a peak"),
    text: t("Replaces what emsd has metered by the figure on the utility's bill or portal."),
    fields: [
      field(t("Demand charge"), choice("charge", charges.map(({ name }) => [name, chargeName(name)]))),
      field(t("Period, if not the present one"), h("input", { name: "period", placeholder: "2024-06" })),
      field(t("Peak, kW"), numberInput({ name: "peak", min: 0 })),
    ],
    verb: t("Correct"),
    submit: ({ charge, period, peak }) => post("peaks", { charge, period: period.trim() || null, peak_kw: +peak }),
  });
  return done && t("The peak is corrected.");
}
