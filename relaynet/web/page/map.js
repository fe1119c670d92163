// Where the source, the relays and the destination stand, with one scale for x and y.

import { $, circle, colour, line, roundUp, showCopies, stroke, surface, write } from "./drawing.js";
import { LABEL_HEIGHT, placeLabels } from "./labels.js";
import { setUpView, viewOf } from "./map_view.js";
import { makePointable, nearest } from "./pointing.js";

const END_SIZE = 11;
const END_NAME = { width: 72, below: 17 };
const SCALE_BAR = { left: 8, above: 8, shortest: 40 };
/** Up to so many relays in view get their numbers. */
const MOST_LABELS = 64;

/** What `showMap` was last given. */
let shown;
/** The places in pixels. They are worked out again only when the view changes. */
let layout = {};

export function setUpMap(choose) {
  setUpView(() => showMap(...shown), choose, focus);
  const relayAt = (pixel, { value }) => (value ? Number(value) : nearest(layout.spots, pixel));
  makePointable($("plane"), relayAt, choose);
}

/** Zooming in goes to the chosen relay or region, or else to the middle of the relays in view. */
function focus() {
  const [map, , , { relay, region }] = shown;
  if (relay !== null || region) return region?.centre ?? map.relays[relay];
  const places = layout.spots.map((spot) => map.relays[spot.relay]);
  const mean = (axis) => places.reduce((sum, place) => sum + place[axis], 0) / places.length;
  return places.length ? [mean(0), mean(1)] : null;
}

export function showMap(map, relays, colouring, { relay: chosen, region }) {
  shown = [map, relays, colouring, { relay: chosen, region }];
  const view = viewOf(map);
  if (layout.key !== view.key || layout.map !== map) layout = layoutOf(map, view);
  const { spots, ends, labels, radius } = layout;
  const { pen } = surface($("map"));

  const disc = region && [view.pixel(region.centre), view.scale * region.radius];
  Object.assign(pen, { fillStyle: colour("wash"), strokeStyle: colour("line") });
  if (disc) circle(pen, ...disc, "fill");
  if (map.radius) circle(pen, view.pixel(map.centre), view.scale * map.radius);
  pen.strokeStyle = colour("quiet");
  for (const label of labels) line(pen, label, label.spot);
  drawRelays(pen, spots, radius, relays, colouring);

  Object.assign(pen, { strokeStyle: colour("chosen"), lineWidth: 2 });
  if (chosen !== null) circle(pen, view.pixel(map.relays[chosen]), radius + 4);
  if (disc) circle(pen, ...disc);
  drawEnds(pen, ends);
  drawScale(pen, view, map.unit);
  showLabels(labels, colouring, chosen);
  const lacksNumbers = labels.length < spots.length;
  write($("map-note"), lacksNumbers ? "For a number, point at a relay or zoom in." : "");
}

function layoutOf(map, view) {
  const { key, width, height } = view;
  const spots = map.relays
    .map((place, relay) => ({ relay, ...view.pixel(place) }))
    .filter(({ x, y }) => x >= 0 && x <= width && y >= 0 && y <= height);
  const ends = ["source", "destination"].map((name) => ({ name, ...view.pixel(map[name]) }));
  const radius = Math.max(1.2, Math.min(5, 60 / Math.sqrt(spots.length)));
  if (spots.length > MOST_LABELS) return { key, map, spots, ends, radius, labels: [] };

  const square = ({ x, y }, size) => ({ x, y, width: size, height: size });
  const taken = [
    ...spots.map((spot) => square(spot, 2 * radius)),
    ...ends.map((end) => square(end, END_SIZE)),
    ...ends.map(({ x, y }) => ({ x, y: y + END_NAME.below, width: END_NAME.width, height: 14 })),
  ];
  const labels = placeLabels(spots, taken, { width, height: height - 2 * SCALE_BAR.above });
  labels.sort((one, other) => one.spot.relay - other.spot.relay);
  return { key, map, spots, ends, radius, labels };
}

function drawRelays(pen, spots, radius, relays, colouring) {
  const byHealth = Map.groupBy(spots, ({ relay }) => relays.health(relay));
  const of = (...healths) => healths.flatMap((health) => byHealth.get(health) ?? []);
  const byStep = Map.groupBy(of("well", "faulty"), ({ relay }) => colouring.step(relay));
  Object.assign(pen, { strokeStyle: colour("quiet"), lineWidth: 0.5 });
  // The relays that matter most are drawn last, on top of the others.
  for (const step of [...byStep.keys()].sort((one, other) => Math.abs(one) - Math.abs(other))) {
    pen.fillStyle = colouring.inks.get(step);
    for (const spot of byStep.get(step)) {
      // A path takes several times as long, and so small a dot has no shape.
      if (radius < 3) pen.fillRect(spot.x - radius, spot.y - radius, 2 * radius, 2 * radius);
      else for (const paint of ["fill", "stroke"]) circle(pen, spot, radius, paint);
    }
  }
  for (const spot of of("unused")) circle(pen, spot, radius);

  Object.assign(pen, { strokeStyle: colour("ink"), lineWidth: Math.min(2, radius / 2) });
  for (const { x, y } of of("faulty"))
    pen.strokeRect(x - radius, y - radius, 2 * radius, 2 * radius);
  const arm = Math.max(0.8 * radius, 1.5);
  stroke(pen, () => {
    for (const { x, y } of of("lost")) {
      for (const up of [arm, -arm]) {
        pen.moveTo(x - arm, y - up);
        pen.lineTo(x + arm, y + up);
      }
    }
  });
}

function drawEnds(pen, ends) {
  Object.assign(pen, { fillStyle: colour("ink"), strokeStyle: colour("card"), lineWidth: 4 });
  for (const { name, x, y } of ends) {
    pen.fillRect(x - END_SIZE / 2, y - END_SIZE / 2, END_SIZE, END_SIZE);
    for (const paint of ["strokeText", "fillText"]) pen[paint](name, x, y + END_NAME.below);
  }
}

function drawScale(pen, { scale, height }, unit) {
  const length = roundUp(SCALE_BAR.shortest / scale);
  const [text, y] = [`${Number(length.toPrecision(1))}${unit}`, height - SCALE_BAR.above];
  pen.fillRect(SCALE_BAR.left, y - 1, length * scale, 2);
  pen.textAlign = "left";
  for (const paint of ["strokeText", "fillText"])
    pen[paint](text, SCALE_BAR.left + length * scale + 5, y);
  $("map").ariaLabel = `Where the nodes stand. The scale bar has the length ${text}.`;
}

function showLabels(labels, colouring, chosen) {
  showCopies($("labels"), "label", labels, (label, { spot: { relay }, x, y, width }) => {
    label.value = relay;
    label.ariaPressed = relay === chosen;
    write(label, String(relay));
    Object.assign(label.style, {
      left: `${x - width / 2}px`,
      top: `${y - LABEL_HEIGHT / 2}px`,
      width: `${width}px`,
      height: `${LABEL_HEIGHT}px`,
      ...colouring.badge(relay),
    });
  });
}
