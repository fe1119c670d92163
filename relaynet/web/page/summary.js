// The words of the page: the run's name and state, and the frame's figures.

import { $, decibels, whole, write } from "./drawing.js";

const NOTICES = {
  waiting: () => "The run is waiting for its script's next step.",
  finished: (frames) => `The run has finished, after ${frames} frames.`,
  interrupted: (frames) => `The run was interrupted after ${frames} frames.`,
  failed: (frames) => `The run failed after ${frames} frames.`,
};

export function showSummary({ run, frame, values, relays }) {
  document.title = `${run.name}: relaynet`;
  write($("name"), run.name);
  const estimation = run.idealised ? "idealised estimation" : "estimation from pilots";
  const engine = run.engine === "ray" ? "Ray actors" : "one process";
  write($("facts"), [run.scheme, estimation, engine].join(" · "));

  write($("snr"), values ? decibels(values.snr_db) : "–");
  write($("optimum"), values ? decibels(values.optimum_snr_db) : "–");
  write($("gap-title"), `Gap to ${run.optimum}`);
  write($("gap"), values ? `${(100 * values.gap).toFixed(1)}%` : "–");
  write($("active"), values ? `${whole(values.active)} of ${whole(run.relays)}` : "–");
  const time = run.frame_ms ? ` (${(frame * run.frame_ms).toLocaleString("en")} ms)` : "";
  write($("frame"), values ? `Frame ${whole(frame)}${time}` : "No frame yet");
  const isOlder = relays && relays.frame !== frame;
  write($("relays-note"), isOlder ? `weights of frame ${whole(relays.frame)}` : "");
}

/** `trouble` is with the server or the folder, and goes before the run's own state. */
export function showStatus(run, trouble) {
  const status = trouble ? "offline" : run.status;
  $("status").dataset.status = status;
  write($("status"), status);
  const notice =
    trouble ?? [NOTICES[status]?.(whole(run.done)), run.verdict].filter(Boolean).join(" ");
  write($("notice"), notice);
  $("notice").classList.toggle("bad", Boolean(trouble) || status === "failed");
}
