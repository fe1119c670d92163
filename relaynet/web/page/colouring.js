// The colour of each relay, by the quantity that the user has picked, and the legend of the colours.

import { $, colour, percent, roundUp, showCopies, signedDecibels, write } from "./drawing.js";

/** The shades on each side of 0. Even the palest shows the sign of a value. */
const STEPS = 5;
/** The scale covers this share of the relays, so that a few large values do not flatten the rest. */
const COVERED = 0.95;

/** A relay's `step` runs from −STEPS to STEPS, and is its place in `channels` and `inks`. */
export function colouringOf(relays) {
  const choice = $("colour-by");
  const known = [...choice.options].filter((option) => relays[option.value]);
  for (const option of choice.options) option.hidden = option.disabled = !known.includes(option);
  if (known.length && !relays[choice.value]) choice.value = known[0].value;
  choice.hidden = known.length < 2;

  const values = relays[choice.value] ?? new Float32Array(relays.count);
  const limit = limitOf(values);
  const channels = new Map();
  for (let step = -STEPS; step <= STEPS; step++) channels.set(step, shade(step));
  const inks = new Map([...channels].map(([step, rgb]) => [step, `rgb(${rgb})`]));
  const part = (relay) => Math.max(-1, Math.min(1, values[relay] / limit));
  const step = (relay) => Math.sign(values[relay]) * Math.ceil(STEPS * Math.abs(part(relay)));
  const [ink, card] = ["ink", "card"].map(colour);
  return {
    isKnown: known.length > 0,
    isSigned: choice.value === "effects",
    limit,
    channels,
    inks,
    part,
    step,
    /** The style of the relay's number. A relay that is off the air stands out in plain ink. */
    badge: (relay) =>
      relays.health(relay) === "lost"
        ? { background: ink, color: card }
        : { background: inks.get(step(relay)), color: Math.abs(step(relay)) > 3 ? card : ink },
  };
}

/** A round number, so that the scale stays the same from frame to frame. */
function limitOf(values) {
  const sizes = values
    .map(Math.abs)
    .filter((size) => size && size < Infinity)
    .sort();
  return roundUp(sizes[Math.floor(COVERED * sizes.length)] ?? 1);
}

function shade(step) {
  if (!step) return channelsOf("line");
  const [paper, full] = ["card", step > 0 ? "adds" : "takes"].map(channelsOf);
  const strength = 0.1 + (0.9 * Math.abs(step)) / STEPS;
  return paper.map((value, at) => Math.round(value + strength * (full[at] - value)));
}

export function channelsOf(name) {
  const pairs = colour(name).match(/\w\w/g);
  return pairs.map((pair) => parseInt(pair, 16));
}

export function showLegends({ isKnown, isSigned, limit, inks }) {
  const shades = [...inks].filter(([step]) => isSigned || step >= 0);
  for (const scale of document.querySelectorAll(".scale")) {
    const [lowest, swatches, highest, meaning] = scale.children;
    scale.hidden = !isKnown;
    write(lowest, isSigned ? signedDecibels(-limit, 1) : "0%");
    write(highest, isSigned ? signedDecibels(limit, 1) : percent(limit));
    write(meaning, isSigned ? "added to the SNR" : "of the power");
    showCopies(swatches, "swatch", shades, (swatch, [, ink]) => (swatch.style.background = ink));
  }
}
