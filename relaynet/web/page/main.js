// Which frame is shown, the requests to the run, and the loop that fetches scenes.

import { setUpActions, showActions } from "./actions.js";
import { setUpChart, showChart } from "./chart.js";
import { colouringOf, showLegends } from "./colouring.js";
import { $, FEW, write } from "./drawing.js";
import { setUpEvents, showEvents } from "./events.js";
import { setUpGrid, showGrid } from "./grid.js";
import { setUpHealth, showHealth } from "./health.js";
import { setUpMap, showMap } from "./map.js";
import { setUpPhasors, showPhasors } from "./phasors.js";
import { showTip } from "./pointing.js";
import { relaysOf } from "./relays.js";
import { setUpRows, showRows } from "./rows.js";
import { selectionOf, showSelection } from "./selection.js";
import { Refusal, act, fetchScene } from "./server.js";
import { showStatus, showSummary } from "./summary.js";

const GONE =
  "The server has stopped, so this is the last that it sent. relaynet view starts it again, at a new address.";
const PLAYBACK_S = 30;
const SLOWEST_PLAYBACK = 20;

let scene = null;
let trouble = null;
/** Null follows the last frame. */
let frame = null;
/** What came of the last request. It is dropped when the run ends or is replaced. */
let answer = null;
/** An event is "sent", then "answered", and null again once a scene has shown its effect. */
let injection = null;
/** While a finished run plays: the frame and the time at which that began. */
let playback = null;
let isStale = false;
let wake = () => {};

const isLive = () => ["running", "paused", "waiting"].includes(scene?.run.status);

function show() {
  if (scene || trouble) showStatus(scene?.run, trouble);
  for (const control of document.querySelectorAll(".controls > *"))
    control.disabled = Boolean(trouble);
  if (!scene) return;
  const { run } = scene;
  const selection = selectionOf(scene);
  const chosen = selection.relay;
  showSummary(scene);
  const relays = relaysOf(scene);
  const colouring = colouringOf(relays);
  $("places").hidden = !scene.map;
  $("phasors").hidden = Boolean(scene.relays?.no_channel);
  $("list").hidden = run.relays > FEW;
  $("cells").hidden = run.relays <= FEW;
  showHealth(scene, relays, chosen);
  showLegends(colouring);
  showSelection(scene, relays, selection);
  showActions(scene, selection, Boolean(trouble || injection));
  write($("answer"), answer?.text ?? "");
  $("answer").classList.toggle("bad", Boolean(answer?.isBad));
  (run.relays > FEW ? showGrid : showRows)(relays, colouring, chosen);
  const rests = isLive() ? run.status === "paused" : !playback;
  write($("play"), !rests ? "Pause" : isLive() ? "Go on" : "Play");
  $("follow").hidden = !isLive() || frame === null;
  $("scrub").max = Math.max(run.done - 1, 0);
  $("scrub").value = frame ?? scene.frame;
  showChart(scene);
  showEvents(scene);
  showPhasors(scene, chosen);
  if (scene.map) showMap(scene.map, relays, colouring, selection);
  showTip(relays);
}

function refresh() {
  isStale = true;
  wake();
}

function seek(wanted) {
  if (!scene) return;
  frame = wanted === null || wanted >= scene.run.done - 1 ? null : Math.max(wanted, 0);
  playback = null;
  refresh();
}

/** `target` is a relay's number, or any other text that the field of the chosen relays takes. */
function choose(target) {
  $("chosen").value = target;
  answer = null;
  show();
}

async function request(content, inWords = () => "") {
  const { id } = scene.run;
  let outcome;
  try {
    outcome = { text: inWords(await act(content)) };
  } catch (error) {
    const text = error instanceof Refusal ? error.message : "The server did not answer.";
    outcome = { text, isBad: true };
  }
  if (isLive() && scene.run.id === id) answer = outcome;
  show();
  refresh();
}

async function inject(event, inWords) {
  [injection, answer] = ["sent", { text: `${event.action} …` }];
  show();
  await request(event, inWords);
  injection = "answered";
  seek(null);
}

function play() {
  if (!scene) return;
  if (isLive())
    return request({ action: scene.run.status === "paused" ? "resume-run" : "pause-run" });
  playback = playback ? null : { from: frame ?? 0, at: performance.now() };
  show();
  refresh();
}

async function step() {
  if (!scene) return;
  if (!isLive() || frame !== null) return seek((frame ?? scene.frame) + 1);
  if (scene.run.status === "running") await request({ action: "pause-run" });
  await request({ action: "step-run", frames: 1 });
}

function playOn() {
  const { done, pace } = scene.run;
  const rate = pace || Math.max(done / PLAYBACK_S, SLOWEST_PLAYBACK);
  frame = playback.from + Math.floor((rate * (performance.now() - playback.at)) / 1000);
  if (frame >= done - 1) frame = playback = null;
}

/** A run at full speed may need every core, so its page rests for most of the time. */
function restMs(busyMs) {
  if (playback) return 30;
  if (trouble || !isLive()) return 1000;
  const isRacing = scene.run.status === "running" && !scene.run.pace;
  return isRacing ? Math.max(1000, 30 * busyMs) : Math.max(70, 2 * busyMs);
}

function take(next) {
  if (scene && next.run.id !== scene.run.id) {
    $("chosen").value = "";
    answer = frame = playback = null;
    isStale = true;
  }
  [scene, trouble] = [next, null];
  if (!isLive()) answer = null;
}

async function follow() {
  for (;;) {
    const began = performance.now();
    const before = [scene, trouble, injection];
    isStale = false;
    if (playback) playOn();
    try {
      if (!document.hidden || !scene) take(await fetchScene(frame, $("span").value || null, scene));
    } catch (error) {
      [trouble, playback] = [error instanceof Refusal ? error.message : GONE, null];
    }
    if (before[2] === "answered") injection = null;
    if ([scene, trouble, injection].some((now, at) => now !== before[at])) show();
    if (isStale) continue;
    await new Promise((resolve) => {
      wake = resolve;
      setTimeout(resolve, Math.min(restMs(performance.now() - began), 2000));
    });
  }
}

setUpChart(seek);
setUpEvents(seek);
setUpActions(inject);
for (const setUp of [setUpHealth, setUpPhasors, setUpRows, setUpGrid, setUpMap]) setUp(choose);
$("play").addEventListener("click", play);
$("step").addEventListener("click", step);
$("follow").addEventListener("click", () => seek(null));
$("scrub").addEventListener("input", ({ target }) => seek(target.valueAsNumber));
$("colour-by").addEventListener("change", show);
$("span").addEventListener("change", refresh);
$("chosen").addEventListener("input", ({ target }) => choose(target.value));
$("all").addEventListener("click", () => choose("all"));
$("hop").addEventListener("change", show);
document.addEventListener("keydown", (press) => {
  if (press.target !== document.body || !scene || trouble || press.altKey || press.metaKey) return;
  const keys = { " ": play, ArrowRight: step, ArrowLeft: () => seek((frame ?? scene.frame) - 1) };
  if (!(press.key in keys)) return;
  press.preventDefault();
  keys[press.key]();
});
document.addEventListener("visibilitychange", refresh);
const sizes = new ResizeObserver(() => scene && show());
for (const picture of ["chart", "grid", "plane"]) sizes.observe($(picture));
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => scene && show());
follow();
