// Which state a click sets.

import { stateColour } from "./colours.js";
import { byId, html, numberIn } from "./dom.js";

const MOST_SWATCHES = 8;

// Gives a function that tells the chosen state, or null for each cell's next one. That throws
// what to tell the user, if the state's box holds none.
export function brush(count) {
  const choice = (value, ...content) =>
    html("label", {}, html("input", { type: "radio", name: "brush", value }), ...content);
  const key = (state, words) => html("span", { class: "key", "--colour": stateColour(state, count) }, words);
  const number = html("input", { type: "number", min: 0, max: count - 1, value: 0, "aria-label": "State" });
  const choices = [choice("next", "next state")];
  if (count <= MOST_SWATCHES) {
    choices.push(...Array.from({ length: count }, (_, state) => choice(state, key(state, String(state)))));
  } else {
    const swatch = key(0, "state");
    choices.push(choice("number", swatch), number);
    number.oninput = () => {
      choices[1].control.checked = true;
      swatch.style.setProperty("--colour", stateColour(Number(number.value), count));
    };
  }
  choices[0].control.checked = true;
  byId("brush").append(...choices);
  return () => {
    const { value } = byId("brush").querySelector(":checked");
    if (value === "number") return numberIn(number, `the state as a whole number from 0 to ${count - 1}`, { whole: true, required: true });
    return value === "next" ? null : Number(value);
  };
}
