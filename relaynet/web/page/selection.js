// The chosen relays. They are written in one field, as `relaynet inject` takes them.

import { $, counted, whole, write } from "./drawing.js";
import { describe } from "./relays.js";

const NUMBER = String.raw`\s*(-?(?:\d+\.?\d*|\.\d+))\s*`;
const REGION = new RegExp(`^near:${NUMBER},${NUMBER},${NUMBER}$`);

/**
 * `target` is the field's text, and `members` are the relays that it stands for. `relay` is null
 * unless one relay was chosen by its number, and `region` is null unless a region was chosen.
 */
export function selectionOf({ run, map }) {
  const target = $("chosen").value.trim().toLowerCase();
  const none = { target, members: [], relay: null, region: null };
  if (/^\d+$/.test(target) && Number(target) < run.relays)
    return { ...none, members: [Number(target)], relay: Number(target) };
  if (target === "all") return { ...none, members: [...Array(run.relays).keys()] };

  const [x, y, radius] = target.match(REGION)?.slice(1).map(Number) ?? [];
  if (!map || !(radius >= 0)) return none;
  const isInside = (relay) =>
    Math.hypot(map.relays[relay][0] - x, map.relays[relay][1] - y) <= radius;
  const members = [...map.relays.keys()].filter(isInside);
  return { ...none, members, region: { centre: [x, y], radius } };
}

export function showSelection({ map }, relays, { target, members, relay, region }) {
  const isBad = target !== "" && !members.length && !region;
  $("chosen").ariaInvalid = isBad;
  const forms = `a number from 0 to ${whole(relays.count - 1)}${map ? ", near:x,y,r" : ""} or all`;
  if (relay !== null) write($("details"), describe(relays, relay));
  else if (members.length || region) write($("details"), census(relays, members));
  else write($("details"), isBad ? `Type ${forms}.` : `Click a relay, or type ${forms}.`);
}

function census(relays, members) {
  const counts = [...Map.groupBy(members, relays.state)].map(
    ([state, { length }]) => `${whole(length)} ${state}`,
  );
  return [counted(members.length, "relay"), counts.join(", ")].filter(Boolean).join(": ");
}
