// The carrier and the angles. The server keeps them: a field shows its value unless it is in hand.

import { TAP_PX, byId, numberIn, say } from "./dom.js";
import { act, isCurrent, newGesture, oneAtATime, post } from "./server.js";

const inHand = new Set();

function typedField(input, send) {
  input.oninput = () => inHand.add(input);
  input.onchange = () => {
    inHand.delete(input);
    send();
  };
  // The wheel would spin a field that has the focus. Taking that away would commit what was typed.
  const resist = () => {
    input.readOnly = true;
    setTimeout(() => (input.readOnly = false));
  };
  input.addEventListener("wheel", resist, { passive: true });
  for (const end of ["blur", "reverted"]) input.addEventListener(end, () => inHand.delete(input));
}

// A slider jumps to a finger at once, which may only have come to scroll. So a touch counts once
// it moves sideways, or ends where it began.
function slider(input, begin, moved) {
  let touch = null;
  input.onpointerdown = ({ pointerType, clientX: x, clientY: y }) => {
    touch = pointerType === "touch" ? { x, y, before: input.value } : null;
    inHand.add(input);
    begin();
  };
  input.onpointermove = ({ clientX, clientY }) => {
    if (!touch || touch.scrolls) return;
    const [across, down] = [Math.abs(clientX - touch.x), Math.abs(clientY - touch.y)];
    if (Math.max(across, down) < TAP_PX) return;
    if (down > across) return input.onpointercancel();
    touch = null;
    moved();
  };
  input.onpointercancel = () => {
    if (touch) [touch.scrolls, input.value] = [true, touch.before];
    inHand.delete(input);
  };
  input.onpointerup = () => touch && !touch.scrolls && moved();
  addEventListener("pointerup", () => inHand.delete(input)); // Also if it was disabled meanwhile.
  input.onkeydown = ({ repeat }) => {
    touch = null;
    if (!repeat) begin();
  };
  input.oninput = () => {
    if (!touch) moved();
    else if (touch.scrolls) input.value = touch.before;
  };
}

// The sliders and fields of one direction. Gives `send`, and a function that shows the server's.
function direction(prefix, request) {
  const parts = ["az", "el"].map((part) => [byId(`${prefix}-${part}`), byId(`${prefix}-${part}-number`)]);
  let gesture;
  const begin = () => (gesture = newGesture());
  const move = oneAtATime(() =>
    act(() => {
      const [az_deg, el_deg] = parts.map(([, field]) => numberIn(field, "an angle from −90 to 90 degrees", { required: true }));
      return request({ az_deg, el_deg }, gesture);
    }),
  );
  const send = () => (begin(), move());
  for (const [range, field] of parts) {
    typedField(field, send);
    slider(range, begin, () => {
      field.value = range.value;
      move();
    });
  }
  const show = ({ az_deg, el_deg }) =>
    [az_deg, el_deg].forEach((value, n) => {
      if (!parts[n].some((input) => inHand.has(input))) parts[n].forEach((input) => put(input, value));
    });
  return { send, show };
}

function put(input, value) {
  if (input.value === "" || Number(input.value) !== value) input.value = value;
}

export function aimPanel() {
  const target = direction("to", (angles, gesture) => post("/page/steer", { ...angles, gesture }));
  // The source only changes the prediction, so that a table can be seen in another light.
  const source = direction("from", (source) => post("/page/scene", { source }));
  const carrier = byId("carrier");
  const carrier_hz = () => Math.round(numberIn(carrier, "the carrier in GHz", { required: true }) * 1e9);
  typedField(carrier, () => act(() => post("/page/scene", { frequency_hz: carrier_hz() })));
  byId("steer").onclick = target.send;

  return ({ scene, requested_at }) => {
    const guesses = [!scene.carrier_known && "The carrier is a guess.", !scene.source_known && "The source is assumed straight ahead."];
    say(byId("guessed"), guesses.filter(Boolean).join(" "));
    if (!isCurrent(requested_at)) return;
    if (!inHand.has(carrier)) put(carrier, Number((scene.frequency_hz / 1e9).toPrecision(scene.carrier_known ? 12 : 5)));
    source.show(scene.source);
    target.show(scene.target);
  };
}
