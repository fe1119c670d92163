// Where the source, the relays and the destination stand, with one scale for x and y.

import {
  $,
  FEW,
  chooseByClick,
  circle,
  colour,
  line,
  relayColour,
  stateColour,
  surface,
} from "./drawing.js";

const MARGIN = { x: 34, y: 24 };
const END_SIZE = 11;
const NUMBERED = { smallest: 7.5, largest: 14 };

let spots = [];

export function setUpMap(choose) {
  chooseByClick($("map"), () => spots, choose);
}

export function showMap(map, { states, shares, fullest }, chosen) {
  const { pen, width, height } = surface($("map"));
  const { scale, place } = fit(map, width, height);
  const [ends, count] = [[place(map.source), place(map.destination)], states.length];
  spots = map.relays.map((at, relay) => ({ relay, ...place(at) }));

  pen.strokeStyle = colour("line");
  if (map.radius) circle(pen, place(map.centre), scale * map.radius);
  for (const spot of spots) {
    if (count <= FEW ? shares[spot.relay] : spot.relay === chosen)
      for (const end of ends) line(pen, end, spot);
  }

  const largest = count <= FEW ? NUMBERED.largest : Math.max(1.6, 40 / Math.sqrt(count));
  const smallest = count <= FEW ? NUMBERED.smallest : 0.3 * largest;
  const inks = new Map([...new Set(states)].map((state) => [state, stateColour(state)]));
  const [accent, card, ink] = ["accent", "card", "ink"].map(colour);
  const running = spots.filter(({ relay }) => states[relay] === "running");
  if (count <= FEW) running.sort((one, other) => shares[other.relay] - shares[one.relay]);
  for (const { relay, x, y } of running) {
    const radius = smallest + (largest - smallest) * Math.sqrt(shares[relay] / fullest);
    pen.fillStyle = count <= FEW ? relayColour(relay, count) : accent;
    // A path takes several times as long, and so small a dot has no shape.
    if (radius < 2) pen.fillRect(x - radius, y - radius, 2 * radius, 2 * radius);
    else circle(pen, { x, y }, radius, "fill");
    pen.fillStyle = card;
    if (count <= FEW) pen.fillText(relay, x, y + 1);
  }
  pen.lineWidth = Math.min(2, largest / 2);
  for (const { relay, x, y } of spots.filter(({ relay }) => states[relay] !== "running")) {
    const arm = Math.max(2, largest / 3);
    pen.strokeStyle = pen.fillStyle = inks.get(states[relay]);
    for (const up of [arm, -arm]) line(pen, { x: x - arm, y: y - up }, { x: x + arm, y: y + up });
    if (count <= FEW) pen.fillText(relay, x, y - largest);
  }

  Object.assign(pen, { fillStyle: ink, strokeStyle: ink, lineWidth: 2 });
  if (chosen !== null) circle(pen, spots[chosen], largest + 3);
  Object.assign(pen, { strokeStyle: card, lineWidth: 4, lineJoin: "round" });
  ["source", "destination"].forEach((name, end) => {
    const { x, y } = ends[end];
    pen.fillRect(x - END_SIZE / 2, y - END_SIZE / 2, END_SIZE, END_SIZE);
    for (const paint of ["strokeText", "fillText"]) pen[paint](name, x, y + END_SIZE + 6);
  });
}

function fit({ source, destination, relays, centre, radius }, width, height) {
  const rim = radius ? [-radius, radius].map((out) => centre.map((value) => value + out)) : [];
  const all = [source, destination, ...relays, ...rim];
  const [[left, right], [bottom, top]] = [0, 1].map((axis) =>
    [Math.min, Math.max].map((extreme) => extreme(...all.map((at) => at[axis]))),
  );
  const scale = Math.min(
    Math.max(width - 2 * MARGIN.x, 1) / (right - left),
    Math.max(height - 2 * MARGIN.y, 1) / (top - bottom),
  );
  const place = ([x, y]) => ({
    x: width / 2 + scale * (x - (left + right) / 2),
    y: height / 2 - scale * (y - (bottom + top) / 2),
  });
  return { scale, place };
}
