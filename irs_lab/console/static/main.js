// Asks the server for its state, hands that to the panels, and says when it is lost.

import { aimPanel } from "./aim.js";
import { boardsPanel } from "./boards.js";
import { controllerPanel, ratesPanel } from "./controller.js";
import { byId, html, onChange, say, sayOrHide } from "./dom.js";
import { experimentsPanel } from "./experiments.js";
import { fieldPanel } from "./field.js";
import { filesPanel } from "./files.js";
import { historyPanel } from "./history.js";
import { painting } from "./painting.js";
import { powerPanel } from "./power.js";
import { roomPanel } from "./room.js";
import { runsPanel } from "./runs.js";
import { get, oneAtATime } from "./server.js";

const PERIOD_MS = 200;
const PATIENCE_MS = 4000;

const ask = (path) => get(path, { signal: AbortSignal.timeout(PATIENCE_MS) });

const showNotes = onChange((notes) => {
  byId("notes").hidden = !notes.length;
  const clock = (unix_s) => html("time", {}, new Date(unix_s * 1000).toLocaleTimeString());
  const items = notes.map(([unix_s, text]) => html("li", {}, clock(unix_s), text));
  byId("note-list").replaceChildren(...items.reverse());
});

function build(setup) {
  const [boards, room] = [boardsPanel(setup), roomPanel()];
  const panels = [
    boards.show,
    controllerPanel(),
    historyPanel(),
    aimPanel(),
    painting(boards.tiles),
    filesPanel(setup),
    fieldPanel(room.showField),
    powerPanel(setup),
    room.show,
    experimentsPanel(),
    runsPanel(boards.tiles),
    ratesPanel(),
  ];
  return (state) => {
    const running = state.runs.find((run) => run.status === "running");
    const locked = Boolean(running || (state.controller && state.controller.holder !== "you"));
    for (const controls of document.querySelectorAll(".writes")) controls.disabled = locked;
    for (const show of panels) show({ ...state, locked, running });
    showNotes(state.notes);
  };
}

let show = null;
let heardAt = new Date();
let returns = 0;

function showLink(error) {
  const advice =
    error?.status === 401
      ? "It was started anew: open the address that it printed."
      : "Is irs console still running, and its SSH tunnel? Trying again.";
  const since = `✕ Lost the server. This is how things stood at ${heardAt.toLocaleTimeString()}.`;
  sayOrHide(byId("lost"), error && `${since}\n${advice}`);
  say(byId("link"), error ? "No connection" : "Live");
  if (!error && document.body.classList.contains("lost")) returns += 1;
  document.body.classList.toggle("lost", Boolean(error));
  for (const part of document.querySelectorAll("main, #bar fieldset")) part.inert = Boolean(error);
}

const refresh = oneAtATime(async () => {
  const requested_at = performance.now();
  let setup, state;
  try {
    if (!show) setup = await ask("/page/setup");
    state = await ask("/page/state");
  } catch (error) {
    return showLink(error);
  }
  heardAt = new Date();
  showLink(null);
  show ??= build(setup);
  show({ ...state, requested_at, returns });
});

addEventListener("acted", refresh);
setInterval(() => document.hidden || refresh(), PERIOD_MS);
refresh();
