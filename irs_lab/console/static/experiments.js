// The forms that start a run.

import { byId, html, numberIn, onChange, say } from "./dom.js";
import { act, post } from "./server.js";

const angle = (field, name) => numberIn(field, `${name} in degrees`, { required: true });
const count = (field, or = "") => numberIn(field, `Readings as a whole number${or}`, { whole: true });

function goalOf({ goal, noise }) {
  const users = [...byId("users").children].map((row) => row.querySelectorAll("input"));
  const weights = users.map(([field]) => numberIn(field, "each weight as a number", { required: true }));
  return {
    goal: goal.value,
    noise_dbm: numberIn(noise, "the noise in dBm"),
    weights: weights.every((weight) => weight === 1) ? null : weights,
    null: users.flatMap(([, away], user) => (away.checked ? [user] : [])),
  };
}

const REQUESTS = {
  follow: () => post("/page/follow"),
  sweep({ over, start, step, stop, elevation, keep }) {
    const keep_best = keep.checked;
    if (over.value === "file") return post("/page/sweep-file", { keep_best });
    const range = { start: angle(start, "From"), step: angle(step, "Step"), stop: angle(stop, "To") };
    return post("/page/sweep", { ...range, el_deg: angle(elevation, "Elevation"), keep_best });
  },
  tune(fields) {
    const isAuto = fields.readings.value.trim().toLowerCase() === "auto";
    return post("/page/tune", { readings: isAuto ? "auto" : count(fields.readings, ", or as auto"), ...goalOf(fields) });
  },
  diagnose: ({ readings }) => post("/page/diagnose", { readings: count(readings) }),
};

const userRow = (user) =>
  html(
    "div",
    { class: "row" },
    html("label", {}, `Weight of user ${user}`, html("input", { value: 1 })),
    html("label", { class: "check" }, html("input", { type: "checkbox" }), "Keep away"),
  );

export function experimentsPanel() {
  function choose() {
    const { value } = byId("experiments").querySelector(":checked");
    for (const form of byId("forms").children) form.classList.toggle("chosen", form.id === value);
  }
  byId("experiments").onchange = choose;
  choose();
  for (const [name, request] of Object.entries(REQUESTS)) {
    byId(name).onsubmit = (event) => {
      event.preventDefault();
      act(() => request(event.target.elements));
    };
  }
  const showUsers = onChange((length) =>
    byId("users").replaceChildren(...Array.from({ length: length > 1 ? length : 0 }, (_, user) => userRow(user))),
  );
  const { over, start, step, stop, elevation } = byId("sweep").elements;

  return ({ power, scene }) => {
    showUsers(power?.dbm.at(-1)?.length ?? scene.receivers.length);
    const overFile = over.value === "file";
    for (const field of [start, step, stop, elevation]) field.disabled = overFile;
    const guess = scene.source_known && scene.carrier_known ? "" : " Check both under Far field.";
    say(byId("sweep-lighting"), overFile ? "Reads each entry of the list under Cells." : `Reads beams for the ${scene.lighting}.${guess}`);
  };
}
