// Each relay's contribution, from one origin and head to tail. Their sum points up.

import {
  $,
  FEW,
  chooseByClick,
  circle,
  colour,
  line,
  relayColour,
  stroke,
  surface,
  write,
} from "./drawing.js";

const MARGIN = 16;
const MOST_SPOKES = 300;

let tips = [];

export function setUpPhasors(choose) {
  chooseByClick($("star"), () => tips, choose);
}

export function showPhasors({ relays, run }, chosen) {
  write($("phasors-note"), relays?.no_phasors ?? "turned so that their sum points up");
  const terms = [];
  for (let relay = 0; relays?.phasors && relay < run.relays; relay++) {
    const [real, imaginary] = [relays.phasors[2 * relay], relays.phasors[2 * relay + 1]];
    if (real || imaginary) terms.push({ relay, x: -imaginary, y: -real });
  }
  drawStar(terms, relays?.longest, run.relays, chosen);
  drawChain(terms, relays?.best_sum, run.relays, chosen);
}

function drawStar(terms, longest, count, chosen) {
  const { pen, width, height } = surface($("star"));
  const radius = Math.max(Math.min(width, height) / 2 - MARGIN, 1);
  const origin = { x: width / 2, y: height / 2 };
  pen.strokeStyle = colour("line");
  for (const share of [0.5, 1]) circle(pen, origin, share * radius);
  line(pen, { x: origin.x, y: origin.y - radius }, { x: origin.x, y: origin.y + radius });
  line(pen, { x: origin.x - radius, y: origin.y }, { x: origin.x + radius, y: origin.y });

  const scale = radius / Math.max(longest, ...terms.map(({ x, y }) => Math.hypot(x, y)));
  tips = terms.map(({ relay, x, y }) => ({
    relay,
    x: origin.x + scale * x,
    y: origin.y + scale * y,
  }));
  if (count > FEW) {
    pen.fillStyle = pen.strokeStyle = colour("accent");
    pen.globalAlpha = 0.45;
    for (const tip of tips) {
      if (count <= MOST_SPOKES) line(pen, origin, tip);
      pen.fillRect(tip.x - 1, tip.y - 1, 2, 2);
    }
    pen.globalAlpha = 1;
  }
  for (const tip of tips) {
    if (count <= FEW || tip.relay === chosen) arrow(pen, origin, tip, count, chosen);
  }
}

function drawChain(terms, bestSum, count, chosen) {
  const { pen, width, height } = surface($("chain"));
  if (!terms.length) return;
  const corners = [{ x: 0, y: 0 }];
  for (const { relay, x, y } of terms)
    corners.push({ relay, x: corners.at(-1).x + x, y: corners.at(-1).y + y });
  const ups = corners.map(({ y }) => y);
  const [top, bottom] = [Math.min(-bestSum, ...ups), Math.max(...ups)];
  const widest = Math.max(...corners.map(({ x }) => Math.abs(x)));
  const scale = Math.min((height - 2 * MARGIN) / (bottom - top), (width / 2 - MARGIN) / widest);
  const place = ({ relay, x, y }) => ({
    relay,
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
    Object.assign(pen, { strokeStyle: colour("accent"), lineWidth: 2 });
    const stride = Math.ceil(points.length / 1000);
    stroke(pen, () =>
      points.forEach(({ x, y }, at) => (at % stride && at < terms.length) || pen.lineTo(x, y)),
    );
  }
  points.forEach((tip, at) => {
    if (at && (count <= FEW || tip.relay === chosen))
      arrow(pen, points[at - 1], tip, count, chosen, true);
  });
}

function arrow(pen, from, tip, count, chosen, labelBeside = false) {
  const length = Math.hypot(tip.x - from.x, tip.y - from.y);
  const head = Math.min(9, length / 2);
  pen.save();
  pen.fillStyle = pen.strokeStyle = count <= FEW ? relayColour(tip.relay, count) : colour("ink");
  pen.lineWidth = tip.relay === chosen ? 4 : 2.2;
  const [dx, dy] = [(tip.x - from.x) / length, (tip.y - from.y) / length];
  if ((labelBeside && length > 12) || tip.relay === chosen) {
    pen.font = `600 ${pen.font}`;
    const beside = [(from.x + tip.x) / 2 + 8 + 4 * String(tip.relay).length, (from.y + tip.y) / 2];
    pen.fillText(tip.relay, ...(labelBeside ? beside : [tip.x + 9 * dx, tip.y + 9 * dy]));
  }
  pen.transform(dx, dy, -dy, dx, tip.x, tip.y);
  line(pen, { x: -length, y: 0 }, { x: -head / 2, y: 0 });
  pen.fill(new Path2D(`M0 0 L${-head} ${head / 2} v${-head} z`));
  pen.restore();
}
