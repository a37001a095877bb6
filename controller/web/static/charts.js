// Charts over one time axis. Their legends read out the step under the cursor, moved by pointer or keys.

import { h, show } from "./dom.js";
import { clock, kg, MINUTE, moment, money, number } from "./format.js";
import { t } from "./language.js";
import { chartsOf } from "./layers.js";
import { table } from "./parts.js";
import { erase, MARGIN, onThemeChange, plotFront, plotTimeline } from "./plot.js";

const KEYS = { ArrowLeft: -1, ArrowRight: 1, PageUp: -12, PageDown: 12, Home: -Infinity, End: Infinity };
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

export function keepDrawn(element, draw) {
  let width = element.clientWidth;
  new ResizeObserver(() => {
    if (element.clientWidth !== width) requestAnimationFrame(draw);
    width = element.clientWidth;
  }).observe(element);
  onThemeChange(draw);
}

export class Charts {
  #readout = h("span.quiet.small");
  #reset = h("button.link", { hidden: true, onclick: () => this.#zoomTo(null) }, t("Show all"));
  #list = h("div.charts", {
    tabindex: 0,
    role: "group",
    "aria-label": t("Charts. The arrow keys step through time."),
  });
  #empty = h("p.empty");
  #charts = [];
  #steps = [];
  #now;
  #cursor = null;
  #zoom = null;
  #zoomable;

  constructor(parent, title, { zoomable = false } = {}) {
    // On a touch screen a drag must scroll the page.
    this.#zoomable = zoomable && matchMedia("(pointer: fine)").matches;
    parent.append(
      h("div.heading", {}, h("h2", {}, title), this.#reset, this.#readout),
      this.#empty,
      this.#list,
    );
    this.#list.onpointermove = this.#list.onpointerdown = (event) => this.#point(event);
    this.#list.onpointerleave = (event) => event.pointerType === "mouse" && this.#moveCursor(null);
    this.#list.onkeydown = (event) => this.#press(event);
    this.#list.onblur = () => {
      this.#list.removeAttribute("aria-live");
      this.#moveCursor(null);
    };
    keepDrawn(parent, () => this.#draw());
  }

  /** `now` divides what happened from what is planned. */
  update(assets, steps, { now, empty = "" } = {}) {
    if (steps[0]?.start !== this.#steps[0]?.start) this.#zoom = null;
    [this.#steps, this.#now, this.#charts] = [steps, now, chartsOf(assets, steps)];
    this.#empty.textContent = empty;
    this.#empty.hidden = this.#charts.length > 0;
    this.#list.hidden = !this.#charts.length;
    this.#draw();
  }

  get #range() {
    return this.#zoom ?? [this.#steps[0].start, this.#steps.at(-1).end];
  }

  #draw() {
    const figures = this.#list.children;
    while (figures.length > this.#charts.length) {
      erase(this.#list.lastChild.querySelector(".plot"));
      this.#list.lastChild.remove();
    }
    while (figures.length < this.#charts.length) {
      const frame = h("div.frame", { "aria-hidden": "true" }, h("div.plot"), h("div.marks"));
      this.#list.append(h("figure", {}, h("figcaption"), frame));
    }
    this.#reset.hidden = !this.#zoom;
    this.#annotate();
    if (!this.#list.clientWidth) return;
    const onZoom = this.#zoomable && ((range) => this.#zoomTo(range));
    this.#charts.forEach((chart, index) => {
      figures[index].classList.toggle("tall", Boolean(chart.tall));
      plotTimeline(figures[index].querySelector(".plot"), chart, this.#steps, this.#range, onZoom);
    });
  }

  #annotate() {
    if (!this.#charts.length) return show(this.#readout);
    const at = this.#readAt;
    const step = this.#steps[at];
    const hint = this.#zoomable ? t("Point to read values, drag to zoom") : t("Point at a time to read its values");
    const span = step && t("{start} to {end}", { start: moment(step.start), end: clock(step.end) });
    show(this.#readout, !step ? hint : step.planned ? t("Plan for {span}", { span }) : span);
    this.#charts.forEach((chart, index) => {
      const [caption, frame] = this.#list.children[index].children;
      const heading = h("div", {}, h("h3", {}, chart.title), " ", h("span.quiet.small", {}, chart.unit));
      const entries = chart.layers
        .filter((layer) => layer.label)
        .map((layer) => legendEntry(chart, layer, at));
      show(caption, heading, h("ul.legend", {}, entries));
      show(frame.lastChild, this.#marks(index === 0));
    });
  }

  #marks(labelled) {
    const [from, to] = this.#range;
    const place = (time) => ({ css: { left: `${(100 * clamp(time - from, 0, to - from)) / (to - from)}%` } });
    const inset = [MARGIN.t, MARGIN.r, MARGIN.b, MARGIN.l].map((px) => `${px}px`).join(" ");
    const ahead = this.#now < to && h("div.ahead", place(this.#now), labelled && h("span", {}, t("now")));
    return h("div", { css: { inset } }, ahead, this.#cursor != null && h("div.cursor", place(this.#cursor)));
  }

  /** The step under the cursor. Without one, a live chart reads out its latest record. */
  get #readAt() {
    const time = this.#cursor;
    if (time != null) return this.#steps.findIndex((step) => step.start <= time && time < step.end);
    return this.#now ? Math.max(this.#steps.findLastIndex((step) => !step.planned), 0) : -1;
  }

  #point({ clientX }) {
    const box = this.#list.getBoundingClientRect();
    const [from, to] = this.#range;
    const share = (clientX - box.left - MARGIN.l) / (box.width - MARGIN.l - MARGIN.r);
    this.#moveCursor(clamp(from + share * (to - from), from, to - 1));
  }

  #press(event) {
    if (!(event.key in KEYS)) return;
    event.preventDefault();
    this.#list.setAttribute("aria-live", "polite");
    const at = this.#readAt + KEYS[event.key];
    const step = this.#steps[clamp(at, 0, this.#steps.length - 1)];
    this.#moveCursor((step.start + step.end) / 2);
  }

  #moveCursor(time) {
    this.#cursor = time;
    this.#annotate();
  }

  #zoomTo(range) {
    if (!range || range[1] - range[0] >= 30 * MINUTE) this.#zoom = range && [...range];
    this.#draw();
  }
}

function legendEntry({ format }, layer, at) {
  const value = layer.values[at];
  const colour = layer.colour.startsWith("--") ? `var(${layer.colour})` : layer.colour;
  const swatch = h(`i.${layer.shape}`, { css: { background: colour } });
  const text = Array.isArray(value) ? t("{start} to {end}", { start: number(value[0]), end: format(value[1]) }) : format(value);
  return h("li", {}, swatch, layer.label, " ", h("b", {}, at >= 0 && text));
}

export class FrontChart {
  #plot = h("div.front", { "aria-hidden": "true" });
  #figures = h("div");
  #front;

  constructor(parent) {
    parent.append(h("h2", {}, t("Cost against emissions")), h("div.halves", {}, this.#plot, this.#figures));
    keepDrawn(parent, () => this.#draw());
  }

  update(front) {
    this.#front = front;
    const rows = front.points.map((point, index) => [
      [index + 1, " ", index === front.chosen && h("span.pill.info", {}, t("chosen"))],
      money(point.cost),
      kg(point.emissions_kg),
    ]);
    show(this.#figures, table(t("Points of the front"), [t("Plan"), t("Cost"), t("Emissions")], rows));
    this.#draw();
  }

  #draw() {
    if (this.#front && this.#plot.clientWidth) plotFront(this.#plot, this.#front);
  }
}
