// The meter's readings: now, over time, and over its band.

import { byUser, lineChart } from "./chart.js";
import { byId, factList, fixed, say, sayOrHide } from "./dom.js";

export function powerPanel({ emulated_meter, has_band }) {
  const showFacts = factList(byId("power-facts"));
  const showPower = lineChart(byId("power-chart"));
  const showTrace = lineChart(byId("trace-chart"));
  say(byId("power-kind"), `${emulated_meter ? "emulated" : "measured"}${has_band ? ", over a band" : ""}`);
  byId("trace-chart").hidden = !has_band;

  return ({ power, running }) => {
    byId("power").hidden = !power;
    document.body.classList.toggle("metered", Boolean(power));
    if (!power) return;
    sayOrHide(byId("meter-error"), power.error && `✕ No reading, but the console keeps trying: ${power.error}`);
    const newest = power.error ? [] : (power.dbm.at(-1) ?? []);
    const where = (user) => (running?.live?.[user] ? ` · ${running.live[user].words}` : "");
    showFacts(newest.map((dbm, user) => [`user ${user}${where(user)}`, dbm === null ? "a null" : `${fixed(dbm)} dBm`]));
    const y = { label: "power (dBm)" };
    showPower({ x: { label: "time (s)", values: power.time_s }, y, series: byUser(power.dbm) });
    if (!power.trace) return;
    const { ghz, dbm } = power.trace;
    showTrace({ x: { label: "frequency (GHz)", values: ghz, range: [ghz[0], ghz.at(-1)] }, y, series: byUser(dbm) });
  };
}
