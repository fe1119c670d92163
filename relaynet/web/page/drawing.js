// What the panels share. Text from a run goes in through textContent or a canvas, never as markup.

export const FONT = "12px Inter, system-ui, sans-serif";
/** Up to so many relays each get a colour and a row. */
export const FEW = 16;
/** The sign of each kind of event. The style sheet has a colour of the same name. */
export const SIGNS = { loss: "▼", join: "▲", fault: "◆", repair: "●", restart: "■" };
const REACH = 20;
/** The states that do not have a colour of their own name. */
const STATE_COLOURS = {
  active: "running",
  "not active": "silent",
  "not started": "silent",
  unknown: "silent",
};

export const $ = (id) => document.getElementById(id);
export const whole = (number) => number.toLocaleString("en");
export const percent = (share) =>
  `${(100 * share).toFixed(Math.abs(share) < 0.001 && share ? 3 : 1)}%`;

export function colour(name) {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
}

export const stateColour = (state) => colour(STATE_COLOURS[state] ?? state);

export function relayColour(relay, count) {
  return `oklch(${colour("lightness")} 0.13 ${245 + (360 * relay) / count})`;
}

/** Unchanged text is left alone, so that a selection lasts and a screen reader keeps quiet. */
export function write(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

/**
 * Gives `parent` a copy of the template for each item, and calls `fill(copy, item)`. The copies are
 * used again, so that a click or the focus outlasts the next scene.
 */
export function showCopies(parent, template, items, fill) {
  while (parent.children.length > items.length) parent.lastElementChild.remove();
  while (parent.children.length < items.length)
    parent.append($(template).content.firstElementChild.cloneNode(true));
  items.forEach((item, at) => fill(parent.children[at], item));
}

/** A cleared context that measures in CSS pixels, and the size that it has in them. */
export function surface(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(pen, {
    font: FONT,
    textAlign: "center",
    textBaseline: "middle",
    lineJoin: "round",
  });
  return { pen, width, height };
}

export function line(pen, from, to) {
  stroke(pen, () => [from, to].forEach(({ x, y }) => pen.lineTo(x, y)));
}

export function circle(pen, { x, y }, radius, paint = "stroke") {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen[paint]();
}

export function stroke(pen, trace) {
  pen.beginPath();
  trace();
  pen.stroke();
}

/** A click chooses the relay of the nearest of the `spots()`, if one is near. */
export function chooseByClick(canvas, spots, choose) {
  canvas.addEventListener("click", ({ offsetX, offsetY }) => {
    const distances = spots().map(({ x, y }) => Math.hypot(x - offsetX, y - offsetY));
    const nearest = distances.indexOf(Math.min(REACH, ...distances));
    if (nearest >= 0) choose(spots()[nearest].relay);
  });
}
