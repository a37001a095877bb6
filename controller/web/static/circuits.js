// Each circuit's power and phase currents, as gauges against its limits.

import { h } from "./dom.js";
import { amount, nameOf, number, UNKNOWN } from "./format.js";
import { t, translated } from "./language.js";

const PHASE_NAMES = ["L1", "L2", "L3"];
const NEARLY_FULL = 0.9;
// A meter's noise on a limit that is being held is no overload.
const OVERLOADED = 1.02;

/** `measuredOf(name)` gives a circuit's values. A site with nothing but a grid limit gets no card. */
export function circuitsCard(circuits, measuredOf, title, note) {
  const all = Object.entries(circuits);
  if (!all.some(([, circuit]) => circuit.parent != null || circuit.phase_max_a != null)) return null;
  const branch = ([name, circuit], depth) => [
    circuitRow(name, circuit, measuredOf(name), depth),
    all.filter(([, each]) => each.parent === name).map((each) => branch(each, depth + 1)),
  ];
  const tops = all.filter(([, circuit]) => !all.some(([name]) => name === circuit.parent));
  return h(
    "section.card",
    {},
    h("div.heading", {}, h("h2", {}, title), h("span.quiet.small", {}, note)),
    h("ul", {}, tops.map((each) => branch(each, 0))),
  );
}

function circuitRow(name, circuit, measured, depth) {
  const limitKw = measured.power_kw < 0 ? circuit.export_max_kw : circuit.import_max_kw;
  const phase = (label) => gauge(label, measured[`current_${label.toLowerCase()}_a`], circuit.phase_max_a, "A");
  const fed = h("span.quiet.small", {}, circuit.assets.map(nameOf).join(", "));
  return h(
    "li.circuit",
    { "data-circuit": name },
    h("div.fed", { css: { "--depth": depth } }, h("h3", {}, name), fed),
    gauge(t("Power"), measured.power_kw, limitKw, "kW"),
    circuit.phase_max_a != null && PHASE_NAMES.map(phase),
    circuit.problems?.map((text) => h("p.bad.small", {}, translated(text))),
  );
}

function gauge(label, value, limit, unit) {
  const size = Math.abs(value ?? 0);
  const isOver = limit != null && size > OVERLOADED * limit + 0.05;
  const tone = isOver ? "bad" : size > NEARLY_FULL * limit ? "warn" : "info";
  const share = limit ? Math.min(size / limit, 1) : +isOver;
  const fill = h(`span.${tone}`, { css: { width: `${100 * share}%` } });
  const text = value == null ? UNKNOWN : limit == null ? amount(value, unit) : number(value);
  return h(
    "div.gauge",
    {},
    h("span.quiet", {}, label, " "),
    h(isOver ? "b.bad" : "b", {}, text),
    limit != null && h("span.quiet", {}, ` ${t("of {whole}", { whole: amount(limit, unit) })}`, isOver && `, ${t("over")}`),
    limit != null && h("span.track", { "aria-hidden": "true" }, fill),
  );
}
