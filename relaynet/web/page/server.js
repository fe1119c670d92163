// Asking the server. Every address is relative, and so carries the token.

const SCENE_MS = 30_000;
const ACTION_MS = 70_000;

export class Refusal extends Error {}

async function ask(path, patienceMs, options = {}) {
  const response = await fetch(path, { ...options, signal: AbortSignal.timeout(patienceMs) });
  if (response.status === 409) throw new Refusal((await response.json()).refusal);
  if (!response.ok) throw new Refusal(await response.text());
  return response.json();
}

export function act(request) {
  return ask("act", ACTION_MS, { method: "POST", body: JSON.stringify(request) });
}

/** `known` itself, if nothing has changed. The map comes only once. */
export async function fetchScene(frame, span, known) {
  const given = Object.entries({ frame, span, known: known?.version ?? null }).filter(
    ([, value]) => value !== null,
  );
  const scene = await ask(`scene?${new URLSearchParams(given)}`, SCENE_MS);
  if (!scene.run) return known;
  for (const name of ["power", "belief", "phasors", "effects_db"]) {
    if (scene.relays?.[name]) scene.relays[name] = singles(scene.relays[name]);
  }
  return { map: known?.map, ...scene };
}

function singles(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return new Float32Array(bytes.buffer);
}
