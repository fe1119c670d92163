// Which part of the plane the map shows, and the gestures that zoom, move it and pick a region.

import { $ } from "./drawing.js";
import { pixelIn } from "./pointing.js";

const MARGIN = { x: 40, y: 26 };
const MOST_ZOOM = 2 ** 14;
const SHORTEST_DRAG = 4;

let map;
/** The middle and the extent of all places. */
let bounds;
/** The place in the middle of the picture, and how much larger it is than when all places fit. */
let [centre, zoom] = [[0, 0], 1];

/** The picture's size, its pixels for a unit of length, and the way from places to pixels and back. */
export function viewOf(shown) {
  if (shown !== map) {
    [map, bounds] = [shown, boundsOf(shown)];
    [centre, zoom] = [bounds.middle, 1];
  }
  const { clientWidth: width, clientHeight: height } = $("plane");
  const fitting = Math.min(
    Math.max(width - 2 * MARGIN.x, 1) / bounds.extent[0],
    Math.max(height - 2 * MARGIN.y, 1) / bounds.extent[1],
  );
  const [scale, [across, up]] = [zoom * fitting, centre];
  return {
    width,
    height,
    scale,
    key: [width, height, scale, across, up].join(),
    pixel: ([x, y]) => ({ x: width / 2 + scale * (x - across), y: height / 2 - scale * (y - up) }),
    place: ({ x, y }) => [across + (x - width / 2) / scale, up - (y - height / 2) / scale],
  };
}

function boundsOf({ source, destination, relays, centre, radius }) {
  const rim = radius ? [-radius, radius].map((out) => centre.map((value) => value + out)) : [];
  const all = [source, destination, ...relays, ...rim];
  const ends = [0, 1].map((axis) =>
    [Math.min, Math.max].map((extreme) => extreme(...all.map((at) => at[axis]))),
  );
  return {
    middle: ends.map(([low, high]) => (low + high) / 2),
    extent: ends.map(([low, high]) => high - low),
  };
}

/** `focus()` gives the place that the button + moves to the middle, or null to stay. */
export function setUpView(redraw, choose, focus) {
  const plane = $("plane");
  const pixelOf = (event) => pixelIn(plane, event);
  const zoomBy = (factor, fixed = centre) => {
    const before = zoom;
    zoom = Math.max(1, Math.min(MOST_ZOOM, zoom * factor));
    centre = fixed.map((value, axis) => value + ((centre[axis] - value) * before) / zoom);
    if (zoom === 1) centre = bounds.middle;
    plane.classList.toggle("zoomed", zoom > 1);
    redraw();
  };
  $("zoom-in").addEventListener("click", () => {
    centre = focus() ?? centre;
    zoomBy(2);
  });
  $("zoom-out").addEventListener("click", () => zoomBy(1 / 2));
  $("zoom-fit").addEventListener("click", () => zoomBy(0));
  plane.addEventListener("dblclick", (click) => zoomBy(2, viewOf(map).place(pixelOf(click))));
  // Without Ctrl, the wheel scrolls the page. Browsers report a pinch on a touchpad with Ctrl.
  plane.addEventListener("wheel", (turn) => {
    if (!turn.ctrlKey && !turn.metaKey) return;
    turn.preventDefault();
    zoomBy(2 ** (-turn.deltaY / 200), viewOf(map).place(pixelOf(turn)));
  });

  const isPicking = () => $("pick").ariaPressed === "true";
  $("pick").addEventListener("click", () => ($("pick").ariaPressed = !isPicking()));

  /** While the pointer is down: the pixel and the place at which it went down. */
  let start = null;
  plane.addEventListener("pointerdown", (press) => {
    start = { ...pixelOf(press), place: viewOf(map).place(pixelOf(press)) };
  });
  plane.addEventListener("pointermove", (move) => {
    if (!start || move.buttons !== 1) return;
    const [view, now] = [viewOf(map), pixelOf(move)];
    const distance = Math.hypot(now.x - start.x, now.y - start.y);
    if (distance < SHORTEST_DRAG && !start.isDrag) return;
    start.isDrag = true;
    plane.setPointerCapture(move.pointerId);
    if (isPicking()) return choose(regionText(start.place, distance / view.scale, view.scale));
    centre = view.place(now).map((value, axis) => centre[axis] + start.place[axis] - value);
    redraw();
  });
  plane.addEventListener("pointerup", () => start?.isDrag && ($("pick").ariaPressed = false));
  // A drag ends in a click, which must not choose the relay that happens to be there.
  plane.addEventListener("click", (click) => {
    if (start?.isDrag) click.stopImmediatePropagation();
    start = null;
  });
}

/** With as many decimals as one pixel needs. */
function regionText([x, y], radius, scale) {
  const decimals = Math.max(0, Math.ceil(Math.log10(scale)));
  return `near:${[x, y, radius].map((value) => value.toFixed(decimals))}`;
}
