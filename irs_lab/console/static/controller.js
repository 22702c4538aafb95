// A running controller: what it decides, the rates that follow, and who has its surface.

import { lineChart } from "./chart.js";
import { byId, factList, fixed, say } from "./dom.js";
import { act, post } from "./server.js";

const counts = (byName, worded = (name) => name) =>
  Object.entries(byName).map(([name, count]) => `${worded(name)}: ${count.toLocaleString("en")}`).join("; ") || "none";

function facts({ frame, sources, fallbacks, reasons }) {
  const why = (key) => reasons[key] ?? key;
  const totals = [["frames, by who decided", counts(sources)], ["fallbacks", counts(fallbacks, why)]];
  if (!frame) return totals;
  return [
    ["each tile's user", frame.association.map((user) => (user < 0 ? "shared" : user)).join(" ")],
    ["decided by", frame.source + (frame.fallback ? `, since ${why(frame.fallback)}` : "")],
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

// `watching(state)` tells whether this page must leave the boards alone.
export function controllerPanel() {
  const showFacts = factList(byId("controller-facts"));
  const button = byId("take-over");
  let asked = false;
  let askedAt = 0;

  button.onclick = () =>
    act(async () => {
      await post(asked ? "/page/release" : "/page/take-over");
      [asked, askedAt] = [!asked, performance.now()];
    });

  function watching({ controller, requested_at }) {
    if (controller?.holder === "other" && requested_at > askedAt) asked = false;
    return Boolean(controller) && !asked;
  }

  function show({ controller, job }) {
    byId("control").hidden = byId("controller").hidden = !controller;
    if (!controller) return;
    const others = {
      other: "Another client has the surface; taking over ends its run.",
      nobody: "No client has the surface.",
      you: "This console has the surface, for a script or another page.",
    };
    const role = asked ? "This page may write to the boards." : `Watching only. ${others[controller.holder] ?? ""}`;
    say(byId("control-text"), role);
    say(button, asked ? "Release" : "Take over");
    button.disabled = Boolean(controller.error || job?.running);
    say(byId("frame-age"), age(controller));
    showFacts(controller.error ? [] : facts(controller));
  }
  return { watching, show };
}

export function ratesPanel() {
  const showFacts = factList(byId("rate-facts"));
  const showChart = lineChart(byId("rate-chart"));
  return ({ rates }) => {
    byId("rates").hidden = !rates?.length;
    if (!rates?.length) return;
    const last = rates.at(-1);
    const mbps = (rate) => `${fixed(rate, 0)} Mbit/s`;
    showFacts([
      [`sum rate, frame ${last.frame}`, mbps(last.sum_rate_mbps)],
      ["without the surface", mbps(last.no_irs_rate_mbps)],
      ["each user, Mbit/s", last.rate_mbps.map((rate) => fixed(rate, 0)).join(" · ")],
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
