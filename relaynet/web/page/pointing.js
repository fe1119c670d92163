// Pointing at a relay in a picture: a tip describes the relay, and a click chooses it.

import { $, write } from "./drawing.js";
import { describe } from "./relays.js";

const REACH = 20;
const TIP_OFFSET = 14;

let relays;
/** While the pointer is over a picture: where it is, and how to find the relay there. */
let pointer = null;

/** Where a pointer's event is, in pixels from the top left corner of the picture. */
export function pixelIn(picture, { clientX, clientY }) {
  const { left, top } = picture.getBoundingClientRect();
  return { x: clientX - left, y: clientY - top };
}

/** `relayAt` gets a place within the picture and the element there. It may return undefined. */
export function makePointable(picture, relayAt, choose) {
  const relayUnder = (event) => relayAt(pixelIn(picture, event), event.target);
  const point = (now) => {
    pointer = now;
    showTip(relays);
  };
  picture.addEventListener("pointermove", (move) => point({ move, relayUnder }));
  picture.addEventListener("pointerleave", () => point(null));
  picture.addEventListener("click", (click) => {
    const relay = relayUnder(click);
    if (relay !== undefined) choose(relay);
  });
}

/** The relay of the nearest of the `spots`, if one is near. */
export function nearest(spots, { x, y }) {
  let best = { distance: REACH };
  for (const spot of spots) {
    const distance = Math.hypot(spot.x - x, spot.y - y);
    if (distance < best.distance) best = { distance, relay: spot.relay };
  }
  return best.relay;
}

export function showTip(shown) {
  relays = shown;
  const [tip, relay] = [$("tip"), pointer?.relayUnder(pointer.move)];
  tip.hidden = !(relay < relays?.count) || pointer.move.buttons > 0;
  if (tip.hidden) return;
  write(tip, `Relay ${relay}: ${describe(relays, relay)}`);
  const { clientX, clientY } = pointer.move;
  const rightmost = document.documentElement.clientWidth - tip.offsetWidth;
  const top = clientY - TIP_OFFSET - tip.offsetHeight;
  tip.style.translate = `${Math.min(clientX + TIP_OFFSET, rightmost)}px ${Math.max(top, 0)}px`;
}
