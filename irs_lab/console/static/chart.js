// Line charts, and the axes that the far field's map shares with them.

import { seriesColour } from "./colours.js";
import { html, svg } from "./dom.js";

const DASHES = ["", "6 3", "1 4", "9 3 1 3"];

function ticks([low, high], count) {
  const rough = (high - low) / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1;
  return Array.from({ length }, (_, n) => Number(((first + n) * step).toPrecision(12)));
}

function extent(values, margin, least) {
  const known = values.filter((value) => value !== null);
  if (!known.length) return [0, 1];
  const low = known.reduce((a, b) => Math.min(a, b));
  const high = known.reduce((a, b) => Math.max(a, b));
  const spare = Math.max((high - low) * margin, (least - (high - low)) / 2);
  return [low - spare, high + spare];
}

// Each axis is {label, range, ticks?}. Gives the picture, and where values lie in it.
export function axes(width, height, x, y, description, right = 12) {
  const box = { left: 40, top: 20, right: width - right, bottom: height - 32 };
  const scale = ([low, high], from, to) => (value) => from + ((value - low) / (high - low)) * (to - from);
  const [toX, toY] = [scale(x.range, box.left, box.right), scale(y.range, box.bottom, box.top)];
  const text = (left, top, anchor, words) =>
    svg("text", { x: left, y: top, "text-anchor": anchor }, String(words).replace("-", "−"));
  const picture = svg("svg", { width, height, role: "img", "aria-label": description });
  for (const tick of x.ticks ?? ticks(x.range, width / 90)) {
    picture.append(text(toX(tick), box.bottom + 14, "middle", tick));
  }
  for (const tick of y.ticks ?? ticks(y.range, height / 36)) {
    const level = toY(tick);
    picture.append(
      svg("line", { class: "grid", x1: box.left, x2: box.right, y1: level, y2: level }),
      text(box.left - 6, level + 4, "end", tick),
    );
  }
  picture.append(text((box.left + box.right) / 2, height - 3, "middle", x.label), text(0, 10, "start", y.label));
  return { picture, box, toX, toY };
}

// Gives `show(data)`, and calls `draw(data, width)` again whenever the holder's width changes.
export function fitted(holder, draw) {
  let shown, width;
  const redraw = () => {
    width = holder.clientWidth;
    if (shown && width) holder.replaceChildren(...draw(shown, width));
  };
  new ResizeObserver(() => holder.clientWidth !== width && requestAnimationFrame(redraw)).observe(holder);
  return (data) => {
    shown = data;
    redraw();
  };
}

const stroke = (number) => ({
  class: "trace",
  stroke: seriesColour(number),
  "stroke-dasharray": DASHES[number % DASHES.length],
});

// From [[each user's value], ...].
export const byUser = (rows) =>
  (rows[0] ?? []).map((_, user) => ({ name: `user ${user}`, values: rows.map((row) => row[user]) }));

// Shows {x: {label, values}, y: {label}, series: [{name, values}]}. A null leaves a gap.
export const lineChart = (holder) =>
  fitted(holder, ({ x, y, series }, width) => {
    const height = Number(getComputedStyle(holder).getPropertyValue("--height"));
    const { picture, toX, toY } = axes(
      width,
      height,
      { range: extent(x.values, 0, 1), ...x },
      { range: extent(series.flatMap((one) => one.values), 0.08, 2), ...y },
      `${y.label} against ${x.label}`,
    );
    series.forEach(({ values }, number) => {
      const steps = values.map((value, n) => {
        if (value === null) return "";
        const point = `${toX(x.values[n]).toFixed(1)} ${toY(value).toFixed(1)}`;
        return (values[n - 1] ?? null) === null ? `M${point}h0` : `L${point}`;
      });
      picture.append(svg("path", { d: steps.join(""), ...stroke(number) }));
    });
    const keys = series.map(({ name }, number) =>
      html("span", {}, svg("svg", { width: 22, height: 4 }, svg("path", { d: "M0 2h22", ...stroke(number) })), name),
    );
    return series.length > 1 ? [picture, html("div", { class: "legend" }, ...keys)] : [picture];
  });
