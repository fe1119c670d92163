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
    const beyond = { x: tip.x, y: tip.y + 10 * Math.sign(tip.y - origin.y) };
    if (tip.relay === chosen) arrow(pen, origin, tip, chosen, beyond);
    else if (count <= FEW) arrow(pen, origin, tip, chosen, null);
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
  const numbered = [];
  points.forEach((tip, at) => {
    if (!at || (count > FEW && tip.relay !== chosen)) return;
    // An arrow that points back has its number on the other side, clear of those that it passes.
    const [from, aside] = [points[at - 1], 8 + 4 * String(tip.relay).length];
    const side = tip.y < from.y ? 1 : -1;
    const place = { x: (from.x + tip.x) / 2 + side * aside, y: (from.y + tip.y) / 2 };
    const isNear = ({ x, y }) => Math.abs(x - place.x) < 16 && Math.abs(y - place.y) < 12;
    const hasRoom = distance(from, tip) > 12 && !numbered.some(isNear);
    if (hasRoom) numbered.push(place);
    arrow(pen, from, tip, chosen, hasRoom || tip.relay === chosen ? place : null);
  });
}

const distance = (from, to) => Math.hypot(to.x - from.x, to.y - from.y);

function arrow(pen, from, tip, chosen, numberAt) {
  const length = distance(from, tip);
  const head = Math.min(9, length / 2);
  pen.save();
  pen.fillStyle = pen.strokeStyle = tip.relay === chosen ? colour("chosen") : tip.ink;
  pen.lineWidth = tip.relay === chosen ? 4 : 2.2;
  pen.font = `600 ${pen.font}`;
  if (numberAt) pen.fillText(tip.relay, numberAt.x, numberAt.y);
  const [dx, dy] = [(tip.x - from.x) / length, (tip.y - from.y) / length];
  pen.transform(dx, dy, -dy, dx, tip.x, tip.y);
  line(pen, { x: -length, y: 0 }, { x: -head / 2, y: 0 });
  pen.fill(new Path2D(`M0 0 L${-head} ${head / 2} v${-head} z`));
  pen.restore();
}
