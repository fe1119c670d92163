// Where the source, the relays and the destination stand, with one scale for x and y.

import { $, FEW, circle, colour, surface } from "./drawing.js";
import { makePointable, nearest } from "./pointing.js";

const MARGIN = { x: 34, y: 24 };
const END_SIZE = 11;

let spots = [];

export function setUpMap(choose) {
  makePointable($("map"), (place) => nearest(spots, place), choose);
}

export function showMap(map, relays, colouring, chosen) {
  const { pen, width, height } = surface($("map"));
  const { scale, place } = fit(map, width, height);
  const [ends, count] = [[place(map.source), place(map.destination)], relays.count];
  spots = map.relays.map((at, relay) => ({ relay, ...place(at) }));

  pen.strokeStyle = colour("line");
  if (map.radius) circle(pen, place(map.centre), scale * map.radius);

  const largest = count <= FEW ? 10 : Math.max(1.6, 40 / Math.sqrt(count));
  const [card, ink] = ["card", "ink"].map(colour);
  for (const spot of spots) {
    const isLost = relays.health(spot.relay) === "lost";
    pen.fillStyle = isLost ? ink : colouring.inks.get(colouring.step(spot.relay));
    circle(pen, spot, largest, "fill");
    pen.fillStyle = isLost ? card : ink;
    if (count <= FEW) pen.fillText(spot.relay, spot.x, spot.y + 1);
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
