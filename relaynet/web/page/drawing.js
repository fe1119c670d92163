// What the panels share. Text from a run goes in through textContent or a canvas, never as markup.

export const FONT = "12px Inter, system-ui, sans-serif";
/** Up to so many relays each get a row and an arrow. */
export const FEW = 16;
/** The sign of each kind of event. The style sheet has a colour of the same name. */
export const SIGNS = { exit: "▼", join: "▲", fault: "◆", repair: "●", restart: "■" };

export const $ = (id) => document.getElementById(id);
export const whole = (number) => number.toLocaleString("en");
export const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
export const percent = (share) =>
  `${(100 * share).toFixed(Math.abs(share) < 0.001 && share ? 3 : 1)}%`;
export const decibels = (level) => (level === null ? "none" : `${level.toFixed(1)} dB`);

/** With so many significant digits, since one of 10,000 relays adds only about 0.001 dB. */
export function signedDecibels(change, digits = 2) {
  const size = Math.abs(change);
  const significant = { minimumSignificantDigits: digits, maximumSignificantDigits: digits };
  const text = size === Infinity ? "∞" : size.toLocaleString("en", significant);
  return `${change < 0 ? "−" : "+"}${text} dB`;
}

/** To 1, 2 or 5 times a power of ten. */
export function roundUp(size) {
  const decade = 10 ** Math.floor(Math.log10(size));
  return decade * ([1, 2, 5].find((factor) => factor * decade >= size) ?? 10);
}

export function colour(name) {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
}

/** Unchanged text is left alone, so that a selection lasts and a screen reader keeps quiet. */
export function write(element, text) {
  if (element.textContent !== text) element.textContent = text;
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
