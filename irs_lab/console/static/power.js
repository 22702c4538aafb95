// The meter's readings, and the jobs that use it.

import { aim } from "./aim.js";
import { lineChart } from "./chart.js";
import { byId, factList, fixed, onChange, say, sayOrHide } from "./dom.js";
import { act, download, get, post } from "./server.js";

const byUser = (rows) =>
  (rows[0] ?? []).map((_, user) => ({ name: `user ${user}`, values: rows.map((row) => row[user]) }));

function start(form, request) {
  form.onsubmit = (event) => {
    event.preventDefault();
    act(() => request(form.elements));
  };
}

export function powerPanel({ emulated_meter }) {
  const showFacts = factList(byId("power-facts"));
  const showPower = lineChart(byId("power-chart"));
  const showSweep = lineChart(byId("sweep-chart"));
  const showSwept = onChange((count) => count && act(fetchSweep));
  async function fetchSweep() {
    const { x, power_dbm } = await get("/page/sweep");
    byId("swept").hidden = false;
    showSweep({ x, y: { label: "swept power (dBm)" }, series: byUser(power_dbm) });
  }
  say(byId("power-kind"), emulated_meter ? "emulated" : "measured");

  start(byId("sweep"), ({ over, start, step, stop, keep }) => {
    const keep_best = keep.checked;
    if (over.value === "file") return post("/page/sweep-file", { keep_best });
    const range = { start: start.valueAsNumber, step: step.valueAsNumber, stop: stop.valueAsNumber };
    return post("/page/sweep", { ...aim(), ...range, keep_best });
  });
  start(byId("tune"), ({ readings }) => post("/page/tune", { readings: readings.valueAsNumber || null }));
  byId("stop").onclick = () => act(() => post("/page/stop"));
  byId("save-sweep").onclick = () => act(() => download("/page/sweep.csv", "sweep.csv"));

  function showJob(job) {
    const starts = job?.running && byId("job").hidden;
    byId("job").hidden = !job?.running;
    if (starts) byId("stop").focus(); // The button that had the focus is disabled now.
    say(byId("job-text"), job?.text ?? "");
    if (job?.total) Object.assign(byId("progress"), { max: job.total, value: job.done });
    else byId("progress").removeAttribute("value");
  }

  return ({ power, job, sweeps }) => {
    byId("power").hidden = !power;
    if (!power) return;
    sayOrHide(byId("meter-error"), power.error && `No reading: ${power.error}`);
    const newest = power.error ? [] : (power.dbm.at(-1) ?? []);
    showFacts(newest.map((dbm, user) => [`user ${user}`, dbm === null ? "a null" : `${fixed(dbm)} dBm`]));
    showPower({ x: { label: "time (s)", values: power.time_s }, y: { label: "power (dBm)" }, series: byUser(power.dbm) });
    showJob(job);
    showSwept(sweeps);
  };
}
