// All that touches Plotly. It is given numbers and dates only: it would read markup in a name.

import { byId } from "./dom.js";
import { clock, currency, DAY, HOUR, instantOf, shortDay, wallOf } from "./format.js";
import { language, t } from "./language.js";

export const MARGIN = { l: 44, r: 8, t: 6, b: 22 };
const TICK_HOURS = [0.25, 0.5, 1, 2, 3, 6, 12, 24, 48, 168, 336, 720, 1464, 2928];
const TICK_PX = 62;

const paint = (colour) =>
  colour.startsWith("--") ? getComputedStyle(document.body).getPropertyValue(colour) : colour;

export function onThemeChange(redraw) {
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
}

// The script is large, so the page shows everything else without waiting for it.
const plotlyLoaded = window.Plotly ?? new Promise((resolve) => (byId("plotly").onload = resolve));

export const erase = (element) => window.Plotly?.purge(element);

async function draw(element, traces, layout, staticPlot) {
  await plotlyLoaded;
  const axis = { gridcolor: paint("--line"), zerolinecolor: paint("--edge"), fixedrange: true };
  const whole = {
    width: element.clientWidth,
    height: element.clientHeight,
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    font: { family: getComputedStyle(document.body).fontFamily, size: 11, color: paint("--quiet") },
    separators: language === "de" ? ",." : ".,",
    showlegend: false,
    hovermode: false,
    ...layout,
    xaxis: { ...axis, ...layout.xaxis },
    yaxis: { ...axis, ticklabelstandoff: 6, ...layout.yaxis },
  };
  return Plotly.react(element, traces, whole, {
    staticPlot,
    displayModeBar: false,
    showTips: false,
    doubleClick: false,
  });
}

/** Round times on the site's clock, on an axis of true instants, so that a change of the clocks tears nothing. */
function timeTicks([from, to], widthPx) {
  const every =
    HOUR * (TICK_HOURS.find((hours) => (hours * HOUR * widthPx) / (to - from) >= TICK_PX) ?? 8784);
  const tickvals = [];
  for (let wall = Math.ceil(wallOf(from) / every) * every; wall <= wallOf(to); wall += every)
    tickvals.push(instantOf(wall));
  return { tickvals, ticktext: tickvals.map((time) => (wallOf(time) % DAY ? clock(time) : shortDay(time))) };
}

/** The corners of a staircase. A step without a value breaks it. */
function stairs(steps, values) {
  return { x: steps.flatMap((step) => [step.start, step.end]), y: values.flatMap((value) => [value, value]) };
}

const ends = (steps, values) => ({ x: steps.map((step) => step.end), y: values });

function area(outline, steps, lows, highs, colour, opacity) {
  const [low, high] = [outline(steps, lows), outline(steps, highs)];
  const [x, y] = [high.x.concat(low.x.reverse()), high.y.concat(low.y.reverse())];
  return { x, y, mode: "none", fill: "toself", fillcolor: paint(colour), opacity };
}

function tracesOf(layers, steps) {
  const stacks = [Math.max, Math.min].map((side) => ({ side, top: steps.map(() => 0) }));
  const [areas, lines] = [[], []];
  for (const { shape, values, colour, atEnd } of layers) {
    if (shape === "stack") {
      for (const stack of stacks.filter(({ side }) => values.some((value) => side(value, 0)))) {
        const base = stack.top;
        stack.top = base.map((level, index) => level + stack.side(values[index], 0));
        areas.push(area(stairs, steps, base, stack.top, colour, 1));
      }
    } else if (shape === "band") {
      const [within, pairs] = [steps.filter((_, index) => values[index]), values.filter(Boolean)];
      const [lows, highs] = [0, 1].map((side) => pairs.map((pair) => pair[side]));
      areas.push(area(atEnd ? ends : stairs, within, lows, highs, colour, 0.2));
    } else {
      const outline = (shape === "level" ? ends : stairs)(steps, values);
      const mode = outline.x.length > 1 ? "lines" : "markers";
      lines.unshift({
        ...outline,
        mode,
        marker: { color: paint(colour) },
        line: { color: paint(colour), width: 1.6 },
      });
    }
  }
  return [...areas, ...lines];
}

/** `onZoom` makes the time axis zoomable by dragging, and is given the new range. */
export async function plotTimeline(element, chart, steps, range, onZoom) {
  const ticks = timeTicks(range, element.clientWidth - MARGIN.l - MARGIN.r);
  const layout = {
    margin: MARGIN,
    xaxis: {
      type: "linear",
      range: [...range],
      ...ticks,
      tickangle: 0,
      ticklabelstandoff: 4,
      showgrid: false,
      zeroline: false,
      fixedrange: !onZoom,
    },
    yaxis: chart.shares
      ? { range: [-0.03, 1.03], tickvals: [0, 0.5, 1], ticktext: ["0", "50", "100"] }
      : { nticks: chart.tall ? 6 : 4, rangemode: chart.fromZero ? "tozero" : "normal" },
  };
  await draw(element, tracesOf(chart.layers, steps), layout, !onZoom);
  element.removeAllListeners?.("plotly_relayout");
  if (onZoom) element.on("plotly_relayout", () => onZoom(element.layout.xaxis.range));
}

export function plotFront(element, { points, chosen }) {
  const at = (some) => ({ x: some.map((point) => point.emissions_kg), y: some.map((point) => point.cost) });
  const title = (text) => ({
    text: text.replace(/[<>&$]/g, (sign) => `&#${sign.charCodeAt(0)};`),
    standoff: 8,
  });
  const traces = [
    {
      ...at(points),
      mode: "lines+markers",
      line: { color: paint("--edge"), width: 1.5 },
      marker: { color: paint("--quiet"), size: 7 },
    },
    {
      ...at(points.filter((_, index) => index === chosen)),
      mode: "markers",
      marker: { color: paint("--accent"), size: 14 },
    },
  ];
  const layout = {
    margin: { l: 62, r: 12, t: 8, b: 44 },
    xaxis: { title: title(`${t("Emissions")}, kg`), zeroline: false, nticks: 6 },
    yaxis: { title: title(`${t("Cost")}, ${currency}`), zeroline: false, nticks: 6 },
  };
  return draw(element, traces, layout, true);
}

/** Measurements as dots and models as lines, over time unless the plot names another axis. */
export function plotFit(element, plot, colours) {
  const traces = Object.entries(colours).map(([key, colour]) => ({
    x: plot.x,
    y: plot[key],
    mode: key === "measured" ? "markers" : "lines",
    marker: { color: paint(colour), size: 3 },
    line: { color: paint(colour), width: 1.3 },
  }));
  const range = [plot.x[0], plot.x.at(-1)];
  const xaxis = plot.x_label
    ? { title: { text: plot.x_label, standoff: 8 } }
    : { type: "linear", range, ...timeTicks(range, element.clientWidth - MARGIN.l - MARGIN.r) };
  const layout = { margin: { ...MARGIN, b: 44 }, xaxis: { ...xaxis, zeroline: false } };
  return draw(element, traces, layout, true);
}
