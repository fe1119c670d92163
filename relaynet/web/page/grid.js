// Many relays, with a cell for each, in the order of their numbers.

import { channelsOf } from "./colouring.js";
import { $, colour, surface, whole, write } from "./drawing.js";
import { makePointable } from "./pointing.js";

const LARGEST_CELL = 56;
const SMALLEST_WITH_GAP = 7;
const SMALLEST_WITH_NUMBER = 25;

/** Of the grid, as it was last drawn. */
let layout = { count: 0, columns: 1, cell: 1, chosen: null };

export function setUpGrid(choose) {
  makePointable($("grid"), relayAt, choose);
  $("grid").addEventListener("keydown", (press) => {
    const { count, columns, chosen } = layout;
    const moves = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -columns, ArrowDown: columns };
    if (!(press.key in moves)) return;
    press.preventDefault();
    const relay = chosen === null ? 0 : chosen + moves[press.key];
    if (relay >= 0 && relay < count) choose(relay);
  });
}

function relayAt({ x, y }) {
  const [column, row] = [x, y].map((offset) => Math.max(0, Math.floor(offset / layout.cell)));
  const relay = row * layout.columns + column;
  return column < layout.columns && relay < layout.count ? relay : undefined;
}

export function showGrid(relays, colouring, chosen) {
  const { pen, width, height } = surface($("grid"));
  const { count } = relays;
  let columns = Math.max(
    Math.ceil(Math.sqrt((count * width) / height)),
    Math.floor(width / LARGEST_CELL),
    1,
  );
  while ((Math.ceil(count / columns) * width) / columns > height && columns < count) columns++;
  const [cell, rows] = [width / columns, Math.ceil(count / columns)];
  const corner = (relay) => [(relay % columns) * cell, Math.floor(relay / columns) * cell];
  layout = { count, columns, cell, chosen };

  // A pixel for each relay, enlarged, is far quicker than a rectangle for each.
  const pixels = new ImageData(columns, rows);
  const [fixed, faulty] = [{ lost: channelsOf("ink"), unused: channelsOf("page") }, []];
  for (let relay = 0; relay < count; relay++) {
    const health = relays.health(relay);
    pixels.data.set(fixed[health] ?? colouring.channels.get(colouring.step(relay)), 4 * relay);
    pixels.data[4 * relay + 3] = 255;
    if (health === "faulty") faulty.push(relay);
  }
  const small = new OffscreenCanvas(columns, rows);
  small.getContext("2d").putImageData(pixels, 0, 0);
  pen.imageSmoothingEnabled = false;
  pen.drawImage(small, 0, 0, width, rows * cell);

  const gap = cell < SMALLEST_WITH_GAP ? 0 : 1;
  for (let edge = 0; gap && edge <= Math.max(rows, columns); edge++) {
    pen.clearRect(Math.round(edge * cell) - gap, 0, 2 * gap, height);
    pen.clearRect(0, Math.round(edge * cell) - gap, width, 2 * gap);
  }
  const outline = (relay, inset) => {
    const [x, y] = corner(relay);
    pen.strokeRect(x + inset, y + inset, cell - 2 * inset, cell - 2 * inset);
  };
  Object.assign(pen, { strokeStyle: colour("ink"), lineWidth: 1 + gap });
  for (const relay of faulty) outline(relay, gap ? 2 : 0.5);
  for (let relay = 0; cell >= SMALLEST_WITH_NUMBER && relay < count; relay++) {
    pen.fillStyle = colouring.badge(relay).color;
    pen.fillText(relay, ...corner(relay).map((edge) => edge + cell / 2));
  }
  Object.assign(pen, { strokeStyle: colour("chosen"), lineWidth: 3 });
  if (chosen !== null) outline(chosen, gap ? 0 : -3);
  showCounts(relays);
}

function showCounts({ count, byState, hasBelief, isMisjudged }) {
  const states = [...byState].sort(([, some], [, others]) => others.length - some.length);
  const text = states.map(([state, { length }]) => `${whole(length)} ${state}`).join(", ");
  const wrong = hasBelief ? [...Array(count).keys()].filter(isMisjudged).length : 0;
  write($("counts"), wrong ? `${text}. The destination is wrong about ${whole(wrong)}.` : text);
}
