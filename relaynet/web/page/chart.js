// The SNR against the target and the optimum, with the events marked, and the feedback beneath it.

import { $, FONT, SIGNS, circle, colour, surface, whole } from "./drawing.js";

/** Ten thousand relays start about 40 dB under their optimum. */
const DEEPEST_DB = 60;
const MOST_LINES = 20;
/** Each kind of event has a row of this height, beneath the axis. */
const ROW = 13;
const FEEDBACK_CELL = 15;

let plot;
let scene;
/** The kinds of event that are in the chart. */
let kinds = [];

export function setUpChart(seek) {
  const axis = {
    font: FONT,
    stroke: () => colour("quiet"),
    grid: { stroke: () => colour("line"), width: 1 },
    ticks: { show: false },
  };
  const curve = { points: { show: false } };
  const options = {
    width: 0,
    height: 0,
    padding: [20, 22, 0, 0],
    legend: { show: false },
    cursor: { show: false },
    scales: {
      x: { time: false, range: () => scene?.chart.range ?? [0, 1] },
      y: { range: heights },
    },
    axes: [
      {
        ...axis,
        size: () => 24 + ROW * kinds.length,
        space: 70,
        incrs: wholeSteps(),
        values: (_, ticks) => ticks.map(whole),
      },
      { ...axis, size: 56, values: (_, ticks) => ticks.map((tick) => `${tick} dB`) },
    ],
    series: [
      {},
      { ...curve, stroke: () => colour("accent"), width: 2 },
      { ...curve, stroke: () => colour("quiet"), width: 1.5, dash: [6, 5] },
    ],
    hooks: { drawAxes: [drawTarget], draw: [drawMarks] },
  };
  plot = new uPlot(options, [[], [], []], $("chart"));
  plot.over.addEventListener("click", (click) =>
    seek(Math.round(plot.posToVal(click.offsetX, "x"))),
  );
}

export function showChart(shown) {
  scene = shown;
  kinds = Object.keys(SIGNS).filter((kind) => scene.chart.marks.some((mark) => mark.kind === kind));
  const { clientWidth: width, clientHeight: height } = $("chart");
  if (width !== plot.width || height !== plot.height) plot.setSize({ width, height });
  plot.setData(scene.chart.curves);
  plot.redraw(false, true);
  showFeedback(scene.feedback);
}

function wholeSteps() {
  return Array.from({ length: 10 }, (_, power) =>
    [1, 2, 5].map((step) => step * 10 ** power),
  ).flat();
}

/** The target is always in view. */
function heights(_, lowest, highest) {
  const target = scene?.run.target_snr_db ?? 0;
  const top = Math.max(highest ?? target, target);
  const depth = Math.max(Math.min(top - (lowest ?? target), DEEPEST_DB), top - target, 2);
  return [top - 1.08 * depth, top + 0.08 * depth];
}

/** A line at the target, and a tint on all that lies under it. */
function drawTarget() {
  if (!scene) return;
  const pen = plot.ctx;
  const { left, top, width, height } = plot.bbox;
  const y = plot.valToPos(scene.run.target_snr_db, "y", true);
  pen.save();
  pen.fillStyle = colour("bad");
  pen.fillRect(left, y - uPlot.pxRatio / 2, width, 1.5 * uPlot.pxRatio);
  pen.globalAlpha = 0.06;
  pen.fillRect(left, y, width, top + height - y);
  pen.restore();
}

function drawMarks() {
  if (!scene) return;
  const pen = plot.ctx;
  const { left, top, height } = plot.bbox;
  const { marks } = scene.chart;
  const unit = uPlot.pxRatio;
  const across = (frame) => plot.valToPos(frame, "x", true);
  const few = marks.length <= MOST_LINES;

  pen.save();
  Object.assign(pen, { textAlign: "center", textBaseline: "bottom" });
  pen.font = FONT.replace("12", 12 * unit);
  let free = 0;
  const rowOf = (kind) => top + height + (23 + ROW * (kinds.indexOf(kind) + 1)) * unit;
  const inks = Object.fromEntries(kinds.map((kind) => [kind, colour(kind)]));
  for (const { frame, kind, text } of marks) {
    pen.fillStyle = inks[kind];
    pen.fillText(SIGNS[kind], across(frame), rowOf(kind));
    if (!few) continue;
    pen.globalAlpha = 0.4;
    pen.fillRect(across(frame), top, unit, height);
    pen.globalAlpha = 1;
    const half = pen.measureText(text).width / 2;
    const middle = Math.min(across(frame), pen.canvas.width - half);
    if (middle - half > free) {
      pen.fillText(text, middle, top - 3 * unit);
      free = middle + half + 6 * unit;
    }
  }
  pen.textAlign = "right";
  for (const kind of kinds) {
    pen.fillStyle = inks[kind];
    pen.fillText(kind, left - 9 * unit, rowOf(kind));
  }

  const snr = scene.values?.snr_db ?? null;
  pen.fillStyle = colour("accent");
  if (scene.frame < scene.run.done - 1) pen.fillRect(across(scene.frame), top, unit, height);
  if (snr !== null)
    circle(pen, { x: across(scene.frame), y: plot.valToPos(snr, "y", true) }, 4 * unit, "fill");
  pen.restore();
}

/** The newest is on the right. */
function showFeedback(values) {
  const { pen, width, height } = surface($("feedback"));
  const cell = FEEDBACK_CELL + 7 * (String(Math.max(0, ...values)).length - 1);
  const [on, off, card, quiet] = ["accent", "page", "card", "quiet"].map(colour);
  values
    .slice(-Math.floor(width / cell))
    .reverse()
    .forEach((value, age) => {
      const left = width - (age + 1) * cell;
      pen.fillStyle = value ? on : off;
      pen.fillRect(left + 1, 0, cell - 2, height);
      pen.fillStyle = value ? card : quiet;
      pen.fillText(value, left + cell / 2, height / 2 + 1);
    });
  $("feedback").ariaLabel = `The latest feedback: ${values.slice(-16).join(" ")}`;
}
