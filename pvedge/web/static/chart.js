// One kind of chart, on uPlot. A spec is
//   { title, height, x: { values, range, text, ticks, steps, zone }, y: { unit, prefix, least, text, range },
//     series: [{ label, colour, values, style }], band: [high, low], marks: [x], onPick }
// where style is "area", "dashed", "dots", "line", "specks", "bars" or "edge" (of a band).

import { element, empty, fill } from "./dom.js";
import * as format from "./format.js";

const SMALL = 150;
const FONT = `12px ${getComputedStyle(document.body).fontFamily}`;
const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();
const largest = ({ series, y }) =>
  series.flatMap(({ values }) => values).reduce((a, b) => Math.max(a, b ?? 0), y.least ?? 0);

export class Chart {
  #node;
  #plot = null;
  #spec = null;
  #signature = "";
  #readout = element("div", { class: "readout", hidden: "" });
  #scheme = matchMedia("(prefers-color-scheme: dark)");
  #observer = new ResizeObserver(() => requestAnimationFrame(() => this.#resize()));
  #redraw = () => this.#spec && this.#draw();

  constructor(node) {
    this.#node = node;
    node.classList.add("chart");
    this.#observer.observe(node);
    this.#scheme.addEventListener("change", this.#redraw);
  }

  show(spec) {
    const signature = JSON.stringify(spec);
    this.#spec = spec;
    if (signature !== this.#signature) this.#draw();
    this.#signature = signature;
  }

  /** Words in place of a chart, or with none, nothing at all. */
  showText(text) {
    this.#plot?.destroy();
    [this.#plot, this.#spec, this.#signature] = [null, null, ""];
    fill(this.#node, text && empty(text));
  }

  destroy() {
    this.showText(null);
    this.#observer.disconnect();
    this.#scheme.removeEventListener("change", this.#redraw);
  }

  #resize() {
    const width = this.#node.clientWidth;
    if (width && this.#plot && width !== this.#plot.width) {
      this.#plot.setSize({ width, height: this.#spec.height });
    }
  }

  #draw() {
    const spec = this.#spec;
    const [divisor, unit] = format.prefixed(spec.y.prefix ? largest(spec) : 1, spec.y.unit);
    const hooks = {
      draw: [(plot) => drawMarks(plot, spec)],
      setCursor: [(plot) => this.#showReadout(plot)],
    };
    const data = [spec.x.values, ...spec.series.map((series) => series.values)];
    const options = { ...plotOptions(spec, divisor), width: this.#node.clientWidth || 300, hooks };
    this.#plot?.destroy();
    this.#readout.hidden = true;
    const plot = (this.#plot = new uPlot(options, data));
    plot.root.setAttribute("role", "img");
    plot.root.setAttribute("aria-label", `Chart: ${spec.title}`);
    plot.root.style.height = `${spec.height}px`;
    plot.over.addEventListener("click", () =>
      this.#spec.onPick?.(plot.posToVal(plot.cursor.left, "x")),
    );
    this.#node.replaceChildren(legend(spec, unit), plot.root, this.#readout);
  }

  #showReadout(plot) {
    const { x, y, series } = this.#spec;
    const index = plot.cursor.idx;
    const lines = series
      .filter(({ values }) => values[index] != null)
      .map(({ label, values }) => `${label}: ${y.text(values[index])}`);
    this.#readout.hidden = lines.length === 0;
    if (lines.length === 0) return;
    this.#readout.textContent = [x.text(x.values[index]), ...lines].join("\n");
    const onLeft = plot.cursor.left > plot.over.clientWidth / 2;
    Object.assign(this.#readout.style, { left: onLeft ? "48px" : "", right: onLeft ? "" : "8px" });
  }
}

function legend({ title, height, series, keys = [] }, unit) {
  const drawn = series.filter(
    ({ values, style }) => style !== "edge" && values.some((v) => v != null),
  );
  const entries = height < SMALL ? [] : [...drawn, ...keys];
  return element(
    "div",
    { class: "legend" },
    element("span", {}, element("strong", {}, title), unit && `, ${unit}`),
    entries.map(({ label, colour: name, style }) => {
      const key = element("span", { class: `key ${style}` }, label);
      key.style.setProperty("--key", `var(--${name})`);
      return key;
    }),
  );
}

function plotOptions({ height, x, y, series, band }, divisor) {
  const axis = {
    font: FONT,
    stroke: colour("quiet"),
    grid: { stroke: colour("line"), width: 1 },
    ticks: { show: false },
    gap: 4,
  };
  const yTicks = (_, ticks) => ticks.map((tick) => format.number(tick / divisor, 5));
  const yWidth = (_, labels) => 12 + 7 * Math.max(3, ...(labels ?? []).map((text) => text.length));
  return {
    height,
    padding: [10, 14, 0, 0],
    legend: { show: false },
    cursor: { y: false, drag: { x: false }, points: { show: false } },
    tzDate: (time) => uPlot.tzDate(new Date(time * 1000), x.zone),
    scales: {
      x: { time: Boolean(x.zone), range: () => x.range },
      y: {
        range: (_, low, high) => y.range?.(low, high) ?? fromZero(Math.max(high, y.least ?? 0)),
      },
    },
    axes: [
      {
        ...axis,
        size: 24,
        space: height < SMALL ? 44 : 58,
        ...(x.steps && { incrs: x.steps }),
        grid: { ...axis.grid, show: !x.zone },
        values: (_, ticks, _axis, _space, step) => ticks.map((tick) => x.ticks(tick, step)),
      },
      { ...axis, size: yWidth, space: height < SMALL ? 20 : 28, values: yTicks },
    ],
    series: [{}, ...series.map(seriesOptions)],
    bands: band ? [{ series: band, fill: `${colour(series[0].colour)}30` }] : [],
  };
}

const fromZero = (high) => [0, high > 0 ? high * 1.06 : 1];

function seriesOptions({ colour: name, style, values, joined }) {
  const stroke = colour(name);
  const isAlone = (index) =>
    values[index] != null && values[index - 1] == null && values[index + 1] == null;
  // A value between two gaps makes no line, so it gets a dot.
  const lone = joined ? [] : [...values.keys()].filter(isAlone);
  const dots = { show: true, size: 5, width: 0, fill: stroke };
  const line = { stroke, width: 2, spanGaps: joined, points: { ...dots, filter: () => lone } };
  const few = values.length <= 62;
  return {
    line: few ? { ...line, points: dots } : { ...line, width: 1.5 },
    area: { ...line, fill: `${stroke}22`, width: 1.5 },
    dashed: { ...line, width: 1.5, dash: [5, 4].map((length) => length * devicePixelRatio) },
    dots: { ...line, width: 1.5, points: { ...dots, size: 4, show: values.length < 300 } },
    specks: { ...line, width: 0, points: { ...dots, size: 2.5, fill: `${stroke}55` } },
    edge: { ...line, width: 0, points: { show: false } },
    bars: {
      fill: stroke,
      width: 0,
      points: { show: false },
      paths: uPlot.paths.bars({ size: [few ? 0.7 : 1, 40] }),
    },
  }[style];
}

function drawMarks(plot, { marks = [], markColour }) {
  const { ctx, bbox } = plot;
  ctx.save();
  ctx.strokeStyle = colour(markColour);
  ctx.lineWidth = devicePixelRatio;
  ctx.setLineDash([]);
  ctx.beginPath();
  for (const mark of marks) {
    const left = Math.round(plot.valToPos(mark, "x", true));
    ctx.moveTo(left, bbox.top);
    ctx.lineTo(left, bbox.top + bbox.height);
  }
  ctx.stroke();
  ctx.restore();
}
