// Talking to the server, and telling the user what it refused.

import { byId, say } from "./dom.js";

const TOKEN = new URLSearchParams(location.search).get("token");

export class Refusal extends Error {
  constructor(status, answer) {
    super(answer.error ?? `The server answered ${status}.`);
    Object.assign(this, { status, answer });
  }
}

async function request(path, options = {}) {
  const response = await fetch(path, { ...options, headers: { Authorization: `Bearer ${TOKEN}` } });
  if (!response.ok) throw new Refusal(response.status, await response.json().catch(() => ({})));
  return response;
}

export const get = async (path, options) => (await request(path, options)).json();

export const post = (path, body = {}) =>
  get(path, { method: "POST", body: body instanceof Blob ? body : JSON.stringify(body) });

export async function download(path, name) {
  const href = URL.createObjectURL(await (await request(path)).blob());
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

let queue = Promise.resolve();
let failures = 0;
let pending = 0;
let actedAt = 0;

// Whether a state that was requested then already shows all that the user has done.
export const isCurrent = (requested_at) => !pending && requested_at > actedAt;

function complain(text) {
  say(byId("problem-text"), `✕ Not done: ${text}`);
  byId("problem").hidden = false;
}

// Does what the user asked for, in order. What waited behind a failure is dropped, and never
// happens later. It resolves to whether the work was done.
export function act(work) {
  const before = failures;
  pending += 1;
  queue = queue.then(async () => {
    try {
      if (failures !== before) return false;
      await work();
      byId("problem").hidden = true;
      return true;
    } catch (error) {
      // A board's fault is shown with its state, for just as long as it lasts.
      if (error.answer?.tiles) return (byId("problem").hidden = true);
      failures += 1;
      complain(error instanceof TypeError ? "the server did not answer." : error.message);
      return false;
    } finally {
      [pending, actedAt] = [pending - 1, performance.now()];
      dispatchEvent(new Event("acted"));
    }
  });
  return queue;
}

// Names what one movement of the hand changes, so that it is undone as one.
export const newGesture = () => crypto.randomUUID();

// One call of `work` at a time. Calls that come meanwhile become a single one afterwards.
export function oneAtATime(work) {
  let busy = false;
  let again = false;
  return async () => {
    again = true;
    if (busy) return;
    busy = true;
    try {
      while (again) {
        again = false;
        await work();
      }
    } finally {
      busy = false;
    }
  };
}

byId("dismiss").onclick = () => (byId("problem").hidden = true);
