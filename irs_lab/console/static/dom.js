// Making and changing elements. Text only ever enters the page as text.

export const TAP_PX = 10; // A finger that moves less has tapped.

export const byId = (id) => document.getElementById(id);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("--")) node.style.setProperty(name, value);
    else node.setAttribute(name, value);
  }
  node.append(...children);
  return node;
}

export const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Unchanged text is left alone, or screen readers would repeat it and selections would vanish.
export function say(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function sayOrHide(node, text) {
  say(node, text ?? "");
  node.hidden = !text;
}

// Wraps `draw`, so that it runs only for data that differ from the last.
export function onChange(draw) {
  let last;
  return (data) => {
    const now = JSON.stringify(data);
    if (now !== last) draw(data);
    last = now;
  };
}

export const factList = (list) =>
  onChange((facts) =>
    list.replaceChildren(
      ...facts.map(([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value))),
    ),
  );

export const fixed = (value, digits = 1) =>
  value === null ? "–" : (Number(value.toFixed(digits)) + 0).toFixed(digits).replace("-", "−");

export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

// The number in a field, or null if it is empty. Anything else throws what to tell the user.
export function numberIn(input, need, { whole = false, required = false } = {}) {
  const text = input.value.trim().replace("−", "-");
  if (!text && !required) return null;
  const value = text ? Number(text) : NaN;
  if (!(whole ? Number.isSafeInteger(value) : Number.isFinite(value))) throw new Error(`give ${need}.`);
  return value;
}
