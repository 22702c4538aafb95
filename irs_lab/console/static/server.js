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

// Does what the user asked for. Its failure stays on the page until the next attempt.
export async function act(work) {
  try {
    await work();
    byId("problem").hidden = true;
  } catch (error) {
    say(byId("problem-text"), error instanceof TypeError ? "The server did not answer." : error.message);
    byId("problem").hidden = false;
  }
  dispatchEvent(new Event("acted"));
}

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
