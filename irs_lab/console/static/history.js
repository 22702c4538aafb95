// Where the table came from, and undoing and redoing by button and keyboard.

import { byId, say } from "./dom.js";
import { act, post } from "./server.js";

export function historyPanel() {
  const [undo, redo] = [byId("undo"), byId("redo")];
  undo.onclick = () => act(() => post("/page/undo"));
  redo.onclick = () => act(() => post("/page/redo"));

  // The browser's own undo would go on to other fields, and so steer. Typing is undone here.
  let typed = null;
  const isText = (node) => node.matches('input:not([type="range"], [type="radio"], [type="checkbox"])');
  addEventListener("beforeinput", ({ target }) => isText(target) && (typed ??= { field: target, before: target.value }));
  for (const end of ["change", "focusout"]) addEventListener(end, () => (typed = null));
  addEventListener("keydown", (event) => {
    const key = (event.ctrlKey || event.metaKey) && !event.altKey && event.key.toLowerCase();
    if (key !== "z" && key !== "y") return;
    event.preventDefault();
    const back = key === "z" && !event.shiftKey;
    if (typed && back) {
      typed.field.value = typed.before;
      typed.field.dispatchEvent(new Event("reverted"));
      typed = null;
    } else if (!undo.parentElement.disabled) (back ? undo : redo).onclick();
  });

  return ({ history, running, controller }) => {
    undo.disabled = !history.can_undo;
    redo.disabled = !history.can_redo;
    const stranger = controller?.holder === "other" ? "another client's" : "not set from this console";
    say(byId("origin"), running ? `Run ${running.number}, ${running.name}, has the boards: ${running.text}` : `Table: ${history.origin ?? stranger}.`);
  };
}
