// The far field that the server predicts for what the boards hold.

import { axes, fitted, lineChart } from "./chart.js";
import { gainColour } from "./colours.js";
import { byId, fixed, onChange, say, sayOrHide, svg } from "./dom.js";
import { Refusal, get, oneAtATime } from "./server.js";

const FLOOR_DB = -40; // The scale is fixed, so that a weak beam looks weak. 0 dB is all cells in phase.
const AZIMUTH = { label: "azimuth (deg)", range: [-90, 90], ticks: [-90, -60, -30, 0, 30, 60, 90] };
const ELEVATION = { label: "elevation (deg)", range: [-90, 90], ticks: [-90, -45, 0, 45, 90] };

// `rows` of values from 0 to 1, the first at the bottom, stretched over a box.
function heat(rows, box) {
  const canvas = Object.assign(document.createElement("canvas"), { width: rows[0].length, height: rows.length });
  const pixels = rows.toReversed().flat().flatMap((value) => [...gainColour(value), 255]);
  canvas.getContext("2d").putImageData(new ImageData(Uint8ClampedArray.from(pixels), canvas.width), 0, 0);
  return svg("image", { href: canvas.toDataURL(), preserveAspectRatio: "none", ...box });
}

function drawMap({ map_db, peaks, source }, width) {
  const height = 240;
  const { picture, box, toX, toY } = axes(width, height, AZIMUTH, ELEVATION, "Gain in each direction", 52);
  const tall = { y: box.top, height: box.bottom - box.top };
  const levels = map_db.map((row) => row.map((gain) => 1 - gain / FLOOR_DB));
  const scale = Array.from({ length: 32 }, (_, n) => [n / 31]);
  const [x, y] = [toX(source.az_deg), toY(source.el_deg)];
  picture.append(
    heat(levels, { x: box.left, width: box.right - box.left, ...tall }),
    heat(scale, { x: box.right + 10, width: 8, ...tall }),
    svg("text", { x: box.right + 10, y: 10 }, "dB"),
    svg("text", { x: box.right + 23, y: box.top + 8 }, "0"),
    svg("text", { x: box.right + 23, y: box.bottom }, fixed(FLOOR_DB, 0)),
    ...peaks.map((peak) => svg("circle", { class: "mark", cx: toX(peak.az_deg), cy: toY(peak.el_deg), r: 9 })),
    svg("path", { class: "mark", d: `M${x - 5} ${y}h10M${x} ${y - 5}v10` }),
    svg("text", { x: (box.left + box.right) / 2 + 10, y: 10 }, "○ peak\u2003+ source"),
  );
  return [picture];
}

// `share` gets each prediction too, or null for none.
export function fieldPanel(share) {
  const showMap = fitted(byId("map"), drawMap);
  const showCut = lineChart(byId("cut"));
  let sparing = false;

  function show(field) {
    const { peaks, cut_db } = field;
    showMap(field);
    const where = peaks.map((peak) => `az ${fixed(peak.az_deg)}°, el ${fixed(peak.el_deg)}°`);
    say(byId("lobe"), `Peak ${fixed(peaks[0].gain_db)} dB at ${where.join(" and ")}`);
    showCut({
      x: { ...AZIMUTH, values: cut_db.map((_, n) => (180 * n) / (cut_db.length - 1) - 90) },
      y: { label: "gain (dB), through the peak", range: [FLOOR_DB, 0] },
      series: [{ values: cut_db.map((gain) => Math.max(gain, FLOOR_DB)) }],
    });
  }

  const predict = oneAtATime(async () => {
    const startedAt = performance.now();
    let problem = null;
    try {
      const field = await get("/page/field");
      byId("prediction").hidden = false;
      show(field);
      share(field);
    } catch (error) {
      share(null);
      problem = `No prediction${error instanceof Refusal ? ":" : "."} ${error.message}`;
    }
    sayOrHide(byId("no-field"), problem);
    byId("prediction").hidden = Boolean(problem);
    // A prediction must not take the processor from frames or readings, least of all on a Pi.
    const pause_ms = sparing ? Math.min(Math.max(1000, 15 * (performance.now() - startedAt)), 5000) : 50;
    await new Promise((done) => setTimeout(done, pause_ms));
  });

  const onNewTables = onChange(predict);
  return (state) => {
    // An emulated room is there to be watched.
    sparing = state.locked && !(state.scene.movable && state.runs.at(-1)?.live);
    onNewTables([state.returns, state.scene.lighting, state.tiles.map((tile) => tile.states)]);
  };
}
