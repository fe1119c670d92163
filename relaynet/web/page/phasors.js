// Each relay's contribution, from one origin and head to tail. Their sum points up.

import { $, FEW, circle, colour, line, stroke, surface } from "./drawing.js";
import { makePointable, nearest } from "./pointing.js";

const MARGIN = 16;
const MOST_SPOKES = 300;

let tips = [];

export function setUpPhasors(choose) {
  makePointable($("star"), (place) => nearest(tips, place), choose);
}

export function showPhasors({ relays: sent, run }, chosen) {
  const [terms, inks] = [[], { adds: colour("adds"), takes: colour("takes") }];
  for (let relay = 0; sent?.phasors && relay < run.relays; relay++) {
    const [real, imaginary] = [sent.phasors[2 * relay], sent.phasors[2 * relay + 1]];
    const ink = sent.effects_db[relay] < 0 ? inks.takes : inks.adds;
    if (real || imaginary) terms.push({ relay, ink, x: -imaginary, y: -real });
  }
  drawStar(terms, run.relays, chosen);
  drawChain(terms, sent?.gap, run.relays, chosen);
}

function drawStar(terms, count, chosen) {
  const { pen, width, height } = surface($("star"));
  const radius = Math.max(Math.min(width, height) / 2 - MARGIN, 1);
  const origin = { x: width / 2, y: height / 2 };
  pen.strokeStyle = colour("line");
  for (const share of [0.5, 1]) circle(pen, origin, share * radius);
  line(pen, { x: origin.x, y: origin.y - radius }, { x: origin.x, y: origin.y + radius });
  line(pen, { x: origin.x - radius, y: origin.y }, { x: origin.x + radius, y: origin.y });

  const scale = radius / Math.max(...terms.map(({ x, y }) => Math.hypot(x, y)));
  tips = terms.map(({ relay, ink, x, y }) => ({
    relay,
    ink,
    x: origin.x + scale * x,
    y: origin.y + scale * y,
  }));
  pen.globalAlpha = 0.55;
  for (const [ink, some] of Map.groupBy(count > FEW ? tips : [], (tip) => tip.ink)) {
    pen.fillStyle = pen.strokeStyle = ink;
    for (const tip of some) {
      if (count <= MOST_SPOKES) line(pen, origin, tip);
      pen.fillRect(tip.x - 1, tip.y - 1, 2, 2);
    }
  }
  pen.globalAlpha = 1;
  for (const tip of tips) {
    if (count <= FEW || tip.relay === chosen) arrow(pen, origin, tip, chosen);
  }
}

/**
 * The line "optimum" is the height that the chain would need for a gap of 0, at its present noise.
 * The gap is between powers, so the chain reaches √(1 − gap) of that height.
 */
function drawChain(terms, gap, count, chosen) {
  const { pen, width, height } = surface($("chain"));
  if (!terms.length || gap >= 1) return;
  const corners = [{ x: 0, y: 0 }];
  for (const { relay, ink, x, y } of terms)
    corners.push({ relay, ink, x: corners.at(-1).x + x, y: corners.at(-1).y + y });
  const bestSum = -corners.at(-1).y / Math.sqrt(1 - gap);
  const ups = corners.map(({ y }) => y);
  const [top, bottom] = [Math.min(-bestSum, ...ups), Math.max(...ups)];
  const widest = Math.max(...corners.map(({ x }) => Math.abs(x)));
  const scale = Math.min((height - 2 * MARGIN) / (bottom - top), (width / 2 - MARGIN) / widest);
  const place = ({ relay, ink, x, y }) => ({
    relay,
    ink,
    x: width / 2 + scale * x,
    y: height - MARGIN + scale * (y - bottom),
  });
  const points = corners.map(place);

  const goal = place({ x: 0, y: -bestSum });
  pen.strokeStyle = colour("line");
  line(pen, points[0], goal);
  pen.strokeStyle = pen.fillStyle = colour("quiet");
  pen.setLineDash([6, 5]);
  line(pen, { x: MARGIN, y: goal.y }, { x: width - MARGIN, y: goal.y });
  pen.setLineDash([]);
  pen.fillText("optimum", width - MARGIN - 24, goal.y - 9);

  if (count > FEW) {
    Object.assign(pen, { strokeStyle: colour("adds"), lineWidth: 2 });
    const stride = Math.ceil(points.length / 1000);
    stroke(pen, () =>
      points.forEach(({ x, y }, at) => (at % stride && at < terms.length) || pen.lineTo(x, y)),
    );
  }
  points.forEach((tip, at) => {
    if (at && (count <= FEW || tip.relay === chosen)) arrow(pen, points[at - 1], tip, chosen, true);
  });
}

function arrow(pen, from, tip, chosen, labelBeside = false) {
  const length = Math.hypot(tip.x - from.x, tip.y - from.y);
  const head = Math.min(9, length / 2);
  pen.save();
  pen.fillStyle = pen.strokeStyle = tip.relay === chosen ? colour("chosen") : tip.ink;
  pen.lineWidth = tip.relay === chosen ? 4 : 2.2;
  const [dx, dy] = [(tip.x - from.x) / length, (tip.y - from.y) / length];
  if ((labelBeside && Math.abs(tip.y - from.y) > 12) || tip.relay === chosen) {
    pen.font = `600 ${pen.font}`;
    const beside = [(from.x + tip.x) / 2 + 8 + 4 * String(tip.relay).length, (from.y + tip.y) / 2];
    pen.fillText(tip.relay, ...(labelBeside ? beside : [tip.x + 9 * dx, tip.y + 9 * dy]));
  }
  pen.transform(dx, dy, -dy, dx, tip.x, tip.y);
  line(pen, { x: -length, y: 0 }, { x: -head / 2, y: 0 });
  pen.fill(new Path2D(`M0 0 L${-head} ${head / 2} v${-head} z`));
  pen.restore();
}
