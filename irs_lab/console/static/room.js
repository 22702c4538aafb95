// The room from above: the surface, its beam, and the antennas. Emulated receivers can be dragged.

import { seriesColour } from "./colours.js";
import { byId, onChange, say, svg } from "./dom.js";
import { act, isCurrent, oneAtATime, post } from "./server.js";

const RADIUS = 150;
const WIDEST_DEG = 85;
const STEPS_DEG = { ArrowLeft: -1, ArrowRight: 1 };

function at(az_deg, radius = RADIUS) {
  const angle = (az_deg * Math.PI) / 180;
  return [radius * Math.sin(angle), -radius * Math.cos(angle)].map((value) => value.toFixed(1));
}

const antenna = (letter, attributes) =>
  svg(
    "g",
    { class: "antenna", ...attributes },
    svg("circle", { class: "grip", r: 24 }),
    svg("circle", { r: 12 }),
    svg("text", { y: 4, "text-anchor": "middle" }, letter),
  );

function place(node, az_deg) {
  node.setAttribute("transform", `translate(${at(az_deg)})`);
  node.setAttribute("aria-valuenow", az_deg);
}

export function roomPanel() {
  const [lobe, ray, aim] = ["lobe", "ray", "aim"].map((name) => svg("path", { class: name }));
  const [transmitter, receivers] = [antenna("Tx"), svg("g")];
  const caption = svg("text", { y: 20, "text-anchor": "middle" });
  const ticks = [-60, -30, 0, 30, 60].map((az_deg) => {
    const [x, y] = at(az_deg, RADIUS + 22);
    return svg("text", { x, y, "text-anchor": "middle" }, `${az_deg}°`.replace("-", "−"));
  });
  const picture = svg(
    "svg",
    { viewBox: "-190 -184 380 210", role: "group", "aria-label": "The room from above" },
    svg("path", { class: "floor", d: `M${at(-90)}A${RADIUS} ${RADIUS} 0 0 1 ${at(90)}z` }),
    ...[...ticks, lobe, ray, aim, svg("path", { class: "panel", d: "M-28 2h56" }), caption, transmitter, receivers],
  );
  byId("room").append(picture);
  let dragged = null;

  function receiver(user, movable) {
    const slider = { role: "slider", tabindex: 0, "aria-valuemin": -WIDEST_DEG, "aria-valuemax": WIDEST_DEG };
    const node = antenna(String(user), { "--colour": seriesColour(user), "aria-label": `The azimuth of user ${user}`, ...(movable && slider) });
    if (!movable) return node;
    const shown = () => Number(node.getAttribute("aria-valuenow"));
    const send = oneAtATime(() => act(() => post("/page/receiver", { user, az_deg: shown() })));
    const move = (az_deg) => {
      place(node, Math.min(Math.max(Math.round(az_deg * 10) / 10, -WIDEST_DEG), WIDEST_DEG));
      send();
    };
    node.addEventListener("touchstart", (event) => event.preventDefault(), { passive: false }); // No scrolling.
    node.onpointerdown = ({ pointerId }) => (dragged = node).setPointerCapture(pointerId);
    node.onlostpointercapture = () => (dragged = null);
    node.onpointermove = ({ clientX, clientY }) => {
      if (dragged !== node) return;
      const { x, y } = new DOMPoint(clientX, clientY).matrixTransform(picture.getScreenCTM().inverse());
      move((Math.atan2(x, -y) * 180) / Math.PI);
    };
    node.onkeydown = ({ key }) => void (key in STEPS_DEG && move(shown() + STEPS_DEG[key]));
    return node;
  }

  const makeReceivers = onChange(([length, movable]) =>
    receivers.replaceChildren(...Array.from({ length }, (_, user) => receiver(user, movable))),
  );

  function show({ scene, running, requested_at }) {
    makeReceivers([scene.receivers.length, scene.movable]);
    say(caption, `The room from above${scene.movable ? ". Drag a user." : ""}`);
    place(transmitter, scene.transmitter.az_deg);
    ray.setAttribute("d", `M0 0L${at(scene.transmitter.az_deg)}`);
    const found = running?.live?.filter((user) => user.direction) ?? [];
    aim.setAttribute("d", found.map(({ direction }) => `M0 0L${at(direction.az_deg)}`).join(""));
    if (dragged || !isCurrent(requested_at)) return;
    scene.receivers.forEach(({ az_deg }, user) => place(receivers.children[user], az_deg));
  }

  // The radius is the amplitude, with that of the strongest beam that one bit allows near the rim.
  function showField(field) {
    const points = field?.cut_db.map((gain_db, n, all) => {
      const reach = Math.min(1, 1.4 * 10 ** (gain_db / 20));
      return at((180 * n) / (all.length - 1) - 90, reach * RADIUS);
    });
    lobe.setAttribute("d", points ? `M0 0L${points.join("L")}z` : "");
  }
  return { show, showField };
}
