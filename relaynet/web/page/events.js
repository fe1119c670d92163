// The list of the events around the frame that is shown, with the newest on top.

import { $, SIGNS, showCopies, whole, write } from "./drawing.js";

/** The frame of the last event that has happened, as the list was last shown. */
let reached;

export function setUpEvents(seek) {
  $("event-list").addEventListener("click", ({ target }) => {
    const button = target.closest("button");
    if (button) seek(Number(button.value));
  });
}

export function showEvents({ events, frame, run }) {
  const marks = events.marks.toReversed();
  const last = marks.find((mark) => mark.frame <= frame)?.frame;
  showCopies($("events"), "event", marks, (line, mark) => {
    const button = line.firstElementChild;
    const [sign, text, when, details] = button.children;
    button.value = mark.frame;
    button.ariaCurrent = mark.frame === last;
    sign.className = mark.kind;
    write(sign, SIGNS[mark.kind]);
    write(text, mark.text);
    write(when, `${mark.cause} · frame ${whole(mark.frame)}`);
    write(details, detailsOf(mark));
  });
  for (const way of ["earlier", "later"])
    Object.assign($(way), { hidden: events[way] === null, value: events[way] });
  write($("events-note"), run.events ? `${whole(run.events)} in all` : "none");
  if (last !== reached) reveal($("events").querySelector("[aria-current=true]"));
  reached = last;
}

function detailsOf({ relays, db, hop, host, time, reason }) {
  const details = [
    relays && `relays ${relays}`,
    db && `${db} dB`,
    hop && `toward the ${hop}`,
    host && `host ${host}`,
    time,
    reason,
  ];
  return details.filter(Boolean).join(" · ");
}

/** Scrolls only the list, where `scrollIntoView` would also scroll the page. */
function reveal(button) {
  const list = $("event-list");
  const top = button ? button.offsetTop - list.scrollTop : list.scrollHeight;
  if (top < 0 || top + button?.offsetHeight > list.clientHeight || !button)
    list.scrollTop += top - list.clientHeight / 2;
}
