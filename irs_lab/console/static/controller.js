// A running controller: what it decides, the rates that follow, and who has its surface.

import { lineChart } from "./chart.js";
import { byId, factList, fixed, say } from "./dom.js";
import { act, post } from "./server.js";

const counts = (byName, worded = (name) => name) =>
  Object.entries(byName).map(([name, count]) => `${worded(name)}: ${count.toLocaleString("en")}`).join("; ") || "none";

function facts({ frame, sources, fallbacks, reasons, policies }) {
  const why = (key) => reasons[key] ?? key;
  const who = (key) => policies[key] ?? key;
  const totals = [["frames, by who decided", counts(sources, who)], ["fallbacks", counts(fallbacks, why)]];
  if (!frame) return totals;
  return [
    ["decided by", who(frame.source) + (frame.fallback ? `, since ${why(frame.fallback)}` : "")],
    ["decision", `${fixed(frame.decision_ms)} ms`],
    ["write", `${fixed(frame.write_ms)} ms`],
    ...totals,
  ];
}

function age({ error, frame }) {
  if (error) return "away";
  if (!frame) return "no frame yet";
  if (!frame.live) return "the last frame, whose tables have been replaced";
  return frame.age_s < 2 ? "the newest frame" : `the last frame, ${fixed(frame.age_s, 0)} s ago`;
}

const ROLES = {
  you: "This console has the surface, and may write to the boards.",
  other: "Watching only. Another client has the surface; taking over ends its run.",
  nobody: "Watching only. No client has the surface.",
};

export function controllerPanel() {
  const showFacts = factList(byId("controller-facts"));
  const button = byId("take-over");

  return ({ controller, running }) => {
    byId("control").hidden = byId("controller").hidden = !controller;
    if (!controller) return;
    const isOurs = controller.holder === "you";
    say(byId("control-text"), ROLES[controller.holder] ?? "Watching only. The controller is away.");
    say(button, isOurs ? "Release" : "Take over");
    button.onclick = () => act(() => post(isOurs ? "/page/release" : "/page/take-over"));
    button.disabled = Boolean(controller.error || running);
    say(byId("frame-age"), age(controller));
    showFacts(controller.error ? [] : facts(controller));
  };
}

export function ratesPanel() {
  const showFacts = factList(byId("rate-facts"));
  const showChart = lineChart(byId("rate-chart"));
  return ({ rates, rates_age_s }) => {
    byId("rates").hidden = !rates?.length;
    if (!rates?.length) return;
    say(byId("rate-age"), rates_age_s < 2 ? "as the base station scores them" : `the last ones, ${fixed(rates_age_s, 0)} s ago`);
    const last = rates.at(-1);
    const mbps = (rate) => `${fixed(rate, 0)} Mbit/s`;
    showFacts([
      [`sum rate, frame ${last.frame}`, mbps(last.sum_rate_mbps)],
      ["without the surface", mbps(last.no_irs_rate_mbps)],
      ...last.rate_mbps.map((rate, user) => [`user ${user}`, mbps(rate)]),
      ...(last.error ? [["failed", last.error]] : []),
    ]);
    const column = (key) => rates.map((score) => score[key]);
    showChart({
      x: { label: "frame", values: column("frame") },
      y: { label: "sum rate (Mbit/s)" },
      series: [
        { name: "with the surface", values: column("sum_rate_mbps") },
        { name: "without", values: column("no_irs_rate_mbps") },
      ],
    });
  };
}
