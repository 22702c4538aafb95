// Both ramps grow steadily lighter, so they read the same with any colour vision.

const STATES = [[33, 57, 95], [92, 118, 150], [176, 176, 160], [240, 205, 99]];
const GAINS = [[14, 20, 42], [38, 56, 112], [38, 124, 156], [132, 200, 156], [253, 244, 176]];

function along(stops, fraction) {
  const at = Math.min(Math.max(fraction, 0), 1) * (stops.length - 1);
  const low = Math.min(Math.floor(at), stops.length - 2);
  return stops[low].map((value, n) => Math.round(value + (at - low) * (stops[low + 1][n] - value)));
}

export const stateColour = (state, count) => `rgb(${along(STATES, state / (count - 1))})`;
export const gainColour = (fraction) => along(GAINS, fraction);
export const seriesColour = (number) => `var(--series-${number % 8})`;
