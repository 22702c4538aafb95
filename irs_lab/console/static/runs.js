// The runs that the server remembers: how far the newest is, and what each one found.

import { byUser, lineChart } from "./chart.js";
import { byId, html, onChange, say } from "./dom.js";
import { act, download, get, post } from "./server.js";

const STATUSES = { running: "running", done: "✓ done", faults: "✕ faults", stopped: "■ stopped", failed: "✕ failed" };
const title = ({ number, name, status }) => `${number}: ${name}, ${STATUSES[status]}`;

export function runsPanel(tiles) {
  const [list, stop] = [byId("run"), byId("stop")];
  const showChart = lineChart(byId("run-chart"));
  const save = (ending) => act(() => download(`/page/run.${ending}?number=${list.value}`, `run-${list.value}.${ending}`));
  byId("save-log").onclick = () => save("jsonl");
  byId("save-sweep").onclick = () => save("csv");
  stop.onclick = () => act(() => post("/page/stop"));
  list.onchange = () => dispatchEvent(new Event("acted"));

  const showList = onChange((runs) => {
    list.replaceChildren(...runs.map(([value, text]) => html("option", { value }, text)).reverse());
  });

  // What is drawn is always of the run whose words stand above it.
  const showDetails = onChange(async ([number, hasEnded]) => {
    byId("run-chart").hidden = true;
    for (const tile of tiles) tile.mark(null);
    const details = hasEnded && (await get(`/page/run?number=${number}`).catch(() => null));
    if (!details || Number(list.value) !== number) return;
    for (const tile of tiles) tile.mark(details.marks);
    if (!details.chart) return;
    byId("run-chart").hidden = false;
    showChart({ x: details.chart.x, y: { label: `power in run ${number} (dBm)` }, series: byUser(details.chart.dbm) });
  });

  return ({ runs, running, returns }) => {
    const starts = running && stop.disabled;
    stop.disabled = !running;
    if (starts) stop.focus({ preventScroll: true }); // The button that had the focus is disabled now.
    if (running && !running.total) byId("progress").removeAttribute("value");
    else Object.assign(byId("progress"), { max: running?.total ?? 1, value: running?.done ?? 0 });
    byId("runs").hidden = !runs.length;
    showList(runs.map((run) => [run.number, title(run)]));
    say(byId("newest"), runs.length ? title(runs.at(-1)) : "");
    byId("newest").classList.toggle("bad", ["failed", "faults"].includes(runs.at(-1)?.status));
    const run = runs.find(({ number }) => number === Number(list.value));
    if (!run) return;
    say(byId("job-settings"), `Settings: ${run.settings}.`);
    say(byId("job-text"), run.text);
    byId("job-text").dataset.status = run.status;
    byId("save-log").disabled = run === running || !run.has_log;
    byId("save-sweep").disabled = run === running || !run.has_csv;
    showDetails([run.number, run !== running, returns]);
  };
}
