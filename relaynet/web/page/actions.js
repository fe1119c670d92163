// The buttons that cause and end faults. The server says which of them are possible.

import { $, counted, whole } from "./drawing.js";

const buttons = [...$("actions").querySelectorAll("button")];

/** For each button that is possible, what it would ask of the run. */
let wishes = new Map();

/** `inject` gets an event, and a function that puts the run's reply into words. */
export function setUpActions(inject) {
  for (const button of buttons) {
    button.addEventListener("click", ({ detail: clicks }) => {
      const event = wishes.get(button);
      const db = button.value === "block" ? $("db").valueAsNumber : null;
      if (clicks > 1 || (db !== null && !$("db").reportValidity())) return;
      inject({ ...event, db }, (reply) => inWords(event, reply));
    });
  }
}

/** A button is enabled if its action can happen to one of the `members`, or needs no relay. */
export function showActions({ possible }, { target, members }, isBusy) {
  $("actions").hidden = !possible;
  wishes = new Map();
  const groups = new Set(members.map((relay) => possible?.group_of[relay]));
  const forMembers = [...groups].flatMap((group) => possible?.groups[group] ?? []);
  for (const button of buttons) {
    const [action, hop] = [button.value, button.value === "block" ? $("hop").value : null];
    const isAmong = (list) => list.some((one) => one.action === action && one.hop === hop);
    if (isAmong(possible?.without_relay ?? [])) wishes.set(button, { action });
    else if (isAmong(forMembers)) wishes.set(button, { action, hop, relay: target });
    button.disabled = isBusy || !wishes.has(button);
  }
}

function inWords({ action }, { frame, count, relay }) {
  const whom = count > 1 ? ` of ${counted(count, "relay")}` : relay === null ? "" : ` ${relay}`;
  return `${action}${whom} holds from frame ${whole(frame)}.`;
}
