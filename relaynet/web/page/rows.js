// A few relays, with a row for each.

import { $, percent, showCopies, signedDecibels, write } from "./drawing.js";

export function setUpRows(choose) {
  $("rows").addEventListener("click", ({ target }) => {
    const row = target.closest("button");
    if (row) choose(Number(row.value));
  });
}

export function showRows(relays, colouring, chosen) {
  const { count, effects, shares, hasBelief } = relays;
  const lacking = { effects: !effects, shares: !shares, belief: !hasBelief };
  for (const [name, lacks] of Object.entries(lacking))
    $("list").classList.toggle(`without-${name}`, lacks);

  showCopies($("rows"), "row", [...Array(count).keys()], (row, relay) => {
    const [index, state, bar, effect, phase, share, belief] = row.children;
    const believed = hasBelief ? `, believed ${relays.belief(relay)}` : "";
    row.value = relay;
    row.ariaPressed = relay === chosen;
    row.ariaLabel = `Relay ${relay}: ${relays.state(relay)}${believed}`;
    row.style.setProperty("--own", colouring.inks.get(colouring.step(relay)));
    Object.assign(index.style, colouring.badge(relay));
    write(index, String(relay));
    state.className = relays.health(relay);
    write(state, relays.state(relay));

    const [zero, part] = [colouring.isSigned ? 50 : 0, colouring.part(relay)];
    bar.firstChild.style.marginLeft = `${zero * (1 + Math.min(part, 0))}%`;
    bar.firstChild.style.width = `${(100 - zero) * Math.abs(part)}%`;
    write(effect, effects?.[relay] ? signedDecibels(effects[relay]) : "");
    effect.classList.toggle("takes", effects?.[relay] < 0);
    write(phase, effects?.[relay] ? `${relays.phase(relay)}°` : "");
    write(share, shares?.[relay] ? percent(shares[relay]) : "");
    write(belief, hasBelief ? relays.belief(relay) : "");
    belief.classList.toggle("wrong", hasBelief && relays.isMisjudged(relay));
  });
}
