// Whether the link reaches its target, and which relays are to blame if it does not.

import { $, counted, decibels, showCopies, signedDecibels, whole, write } from "./drawing.js";

const MOST_NAMED = 3;

export function setUpHealth(choose) {
  $("blame").addEventListener("click", ({ target }) => {
    if (target.matches("button")) choose(Number(target.value));
  });
}

export function showHealth(scene, relays, chosen) {
  const [health, title, ...sentences] = verdict(scene);
  $("health").dataset.health = health;
  write($("verdict"), title);
  write($("margin"), sentences.filter(Boolean).join(" "));
  showWorst(scene, relays);
  showFaults(relays, chosen);
}

function verdict({ run, values, outage }) {
  const target = `the target of ${run.target_snr_db} dB`;
  if (!values) return ["unknown", "No frame has run", `The SNR will be held against ${target}.`];
  if (values.snr_db === null) return ["bad", "The link is down", "No signal arrives."];

  const margin = values.snr_db - run.target_snr_db;
  const lately =
    outage.under > 0 &&
    outage.under < outage.frames &&
    `Outage: ${outage.under} of the last ${outage.frames} frames.`;
  const snr = `The SNR is ${decibels(Math.abs(margin))} ${margin < 0 ? "under" : "above"} ${target}.`;
  if (outage.is_steady) return ["good", "The link is healthy", snr, lately];
  if (margin >= 0) return ["warning", "The link is unsteady", snr, lately];
  const outlook =
    values.optimum_snr_db < run.target_snr_db
      ? "The optimum is under it too."
      : "Better weights would reach it.";
  return ["bad", "The link is too weak", snr, outlook, lately];
}

function showWorst({ frame, relays: sent }, { effects }) {
  const harmful = [];
  effects?.forEach((effect, relay) => effect < 0 && harmful.push(relay));
  harmful.sort((one, other) => effects[one] - effects[other]);

  const { length } = harmful;
  const who = `${length ? counted(length, "relay") : "No relay"} ${length > 1 ? "lower" : "lowers"}`;
  const when = sent?.frame === frame ? "" : ` in frame ${whole(sent?.frame ?? 0)}`;
  const ending = length > MOST_NAMED ? ". Worst:" : length ? ":" : ".";
  write($("worst-title"), effects ? `${who} the SNR${when}${ending}` : (sent?.no_channel ?? ""));
  showCopies($("worst"), "chip", harmful.slice(0, MOST_NAMED), (chip, relay) => {
    chip.value = relay;
    write(chip, `relay ${relay}: ${signedDecibels(effects[relay])}`);
  });
}

/** A button for each kind of fault, which goes from one relay that has it to the next. */
function showFaults(relays, chosen) {
  const faults = [...relays.byState]
    .filter(([, [first]]) => ["faulty", "lost"].includes(relays.health(first)))
    .sort(([one], [other]) => one.localeCompare(other));
  write($("faults-title"), faults.length ? "Failed or gone:" : "No relay has failed.");
  showCopies($("faults"), "chip", faults, (chip, [state, members]) => {
    const who =
      members.length > MOST_NAMED
        ? counted(members.length, "relay")
        : `${members.length > 1 ? "relays" : "relay"} ${members.join(", ")}`;
    chip.value = members.find((relay) => relay > (chosen ?? -1)) ?? members[0];
    write(chip, `${state}: ${who}`);
  });
}
