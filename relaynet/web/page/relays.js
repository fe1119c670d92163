// What a scene says of each relay, in the form that the panels use.

import { percent, signedDecibels } from "./drawing.js";

/** `effects`, `shares` and `believedShares` have a number for each relay, or are null if unknown. */
export function relaysOf({ run, states, relays: sent }) {
  const stateOf = (relay) => states.groups[states.group_of[relay]];
  const byState = new Map();
  for (let relay = 0; relay < run.relays; relay++) {
    const { name } = stateOf(relay);
    if (!byState.has(name)) byState.set(name, []);
    byState.get(name).push(relay);
  }

  // The weights can be older than the states, as when a relay is killed during a pause.
  const onAirOnly = (values) =>
    values?.map((value, relay) => (stateOf(relay).on_air ? value : 0)) ?? null;
  const believed = sent?.power && sent.belief?.map((power) => power || 0);
  // Both are shares of one total, so that a dead relay's power is missed.
  const total = Math.max(sum(sent?.power), sum(believed)) || 1;
  const sharesOf = (powers) => powers?.map((power) => power / total) ?? null;

  const isBelievedActive = (relay) => !Number.isNaN(sent.belief[relay]);
  return {
    count: run.relays,
    byState,
    state: (relay) => stateOf(relay).name,
    blocked: (relay) => stateOf(relay).blocked,
    health: (relay) => healthOf(stateOf(relay)),
    effects: onAirOnly(sent?.effects_db),
    shares: sharesOf(onAirOnly(sent?.power)),
    believedShares: sharesOf(believed),
    hasBelief: Boolean(sent?.belief),
    belief: (relay) => (isBelievedActive(relay) ? "active" : "not active"),
    /** It is right to keep a faulty relay that still transmits, and also to drop it. */
    isMisjudged: (relay) =>
      isBelievedActive(relay) ? !stateOf(relay).on_air : stateOf(relay).name === "running",
    /** By how many degrees the relay's phasor misses the direction of the sum. */
    phase: (relay) => {
      const [real, imaginary] = sent.phasors.subarray(2 * relay);
      return Math.round(Math.abs((Math.atan2(imaginary, real) * 180) / Math.PI));
    },
  };
}

const sum = (values) => values?.reduce((total, value) => total + value) ?? 0;

/** "well", "faulty" if it has a fault and still transmits, "lost" if it does not, or "unused". */
function healthOf({ name, on_air }) {
  if (on_air) return name === "running" ? "well" : "faulty";
  return name === "not started" ? "unused" : "lost";
}

/** All that is known of one relay, in words. */
export function describe(relays, relay) {
  const { effects, shares, believedShares, hasBelief } = relays;
  const ofPower = (some) => (some?.[relay] ? `, ${percent(some[relay])} of the power` : "");
  const [state, hops] = [relays.state(relay), relays.blocked(relay)];
  let text = hops.length && state !== "blocked" ? `${state} and blocked` : state;
  if (hops.length) text += ` toward the ${hops.join(" and the ")}`;
  if (effects?.[relay])
    text += `, ${signedDecibels(effects[relay])} of SNR, ${relays.phase(relay)}° off`;
  text += ofPower(shares);
  return hasBelief ? `${text}; believed ${relays.belief(relay)}${ofPower(believedShares)}` : text;
}
