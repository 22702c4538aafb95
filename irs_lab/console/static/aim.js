// The carrier and the angles, and steering by them.

import { byId, fixed, say } from "./dom.js";
import { act, oneAtATime, post } from "./server.js";

function valueOf(id, what) {
  const input = byId(id);
  if (!input.validity.valid) throw new Error(`Give ${what}.`);
  return input.valueAsNumber;
}

const angle = (id) => valueOf(`${id}-number`, "angles from −90 to 90");

// Both throw what to tell the user, if a field is empty or wrong.
export const lighting = () => ({
  frequency_hz: Math.round(valueOf("carrier", "the carrier in GHz") * 1e9),
  from_az: angle("from-az"),
  from_el: angle("from-el"),
});
export const aim = () => ({ ...lighting(), to_az: angle("to-az"), to_el: angle("to-el") });

export function aimPanel({ frequency_hz, frequency_guessed }) {
  byId("carrier").value = frequency_guessed ? Number((frequency_hz / 1e9).toPrecision(5)) : frequency_hz / 1e9;
  byId("guessed").hidden = !frequency_guessed;
  byId("carrier").oninput = () => (byId("guessed").hidden = true);
  const steer = oneAtATime(() =>
    act(async () => {
      const wanted = aim();
      say(byId("steered"), "");
      const { gain_db, group_loss_db, beam, off_deg } = await post("/api/steer", wanted);
      const loss = group_loss_db >= 1 ? `; groups cost ${fixed(group_loss_db)} dB` : "";
      const target = `${fixed(wanted.to_az)}°, ${fixed(wanted.to_el)}°`;
      const outcome = [
        beam !== undefined && `beam ${beam}, ${fixed(off_deg)}° off`,
        gain_db !== undefined && `${fixed(gain_db)} dB${loss}`,
      ];
      say(byId("steered"), `Last steered to ${target}: ${outcome.filter(Boolean).join("; ")}`);
    }),
  );
  for (const id of ["from-az", "from-el", "to-az", "to-el"]) {
    const [slider, number] = [byId(id), byId(`${id}-number`)];
    // The source only changes the prediction, so that a table can be seen in another light.
    const moved = id.startsWith("to") ? steer : () => {};
    slider.oninput = () => {
      number.value = slider.value;
      moved();
    };
    number.onchange = () => {
      slider.value = number.value;
      moved();
    };
  }
  byId("steer").onclick = steer;
}
