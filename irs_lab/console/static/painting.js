// Setting cells by mouse, finger and keyboard. A cell changes on the page once its board has it.

import { brush } from "./brush.js";
import { TAP_PX, byId, fixed, say } from "./dom.js";
import { act, newGesture, post } from "./server.js";

const ARROWS = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] };
const HINT = "Click or drag, use the arrows and Space, or drop a table file here.";
const STRIDE_PX = 2;
const DRAWN_STATE = 1;

export function painting(all) {
  const tiles = all.filter((tile) => !tile.board.beams);
  byId("fill").hidden = tiles.length < all.length;
  if (!tiles.length) {
    byId("boards").classList.add("locked");
    byId("brush").parentElement.hidden = true;
    say(byId("readout"), "Steer to the nearest stored beam, or choose one from the list.");
    return () => {};
  }
  const chosen = brush(Math.max(...tiles.map((tile) => tile.board.phases_deg.length)));
  const finger = byId("finger").control;
  let locked = true;
  let stroke = null;
  let pointed = null;

  // Cells that are set while a request is under way go out together in the next.
  function sender() {
    const [gesture, waiting] = [newGesture(), []];
    let failed = false;
    return (tile, [row, column], stateOf) => {
      if (locked || failed || waiting.push({ tile, row, column, stateOf }) > 1) return;
      const cells = () =>
        waiting.splice(0).map(({ tile, row, column, stateOf }) => ({
          board: tile.board.number,
          row: tile.top + row,
          column: tile.left + column,
          state: stateOf(),
        }));
      act(() => post("/page/cells", { cells: cells(), gesture })).then((done) => (failed ||= !done));
    };
  }

  // With no state chosen, the server takes the next one: two quick clicks are two steps.
  const click = (tile, cell) => sender()(tile, cell, chosen);

  function tell() {
    if (!pointed) return say(byId("readout"), locked ? "Point at a cell to see its state." : HINT);
    const { tile, cell } = pointed;
    const [state, wanted] = [tile.stateAt(cell), tile.wantedAt(cell)];
    const mark = tile.marks.find((one) => String(one.cell) === String(cell));
    const facts = [
      state === null ? "not known" : `state ${state}, ${fixed(tile.board.phases_deg[state], 0)}°`,
      wanted !== state && `state ${wanted} is wanted`,
      mark && `diagnosed as ${mark.verdict}`,
    ];
    const where = `row ${tile.top + cell[0]}, column ${tile.left + cell[1]}`;
    say(byId("readout"), `Board ${tile.board.number}, ${where}: ${facts.filter(Boolean).join("; ")}`);
  }

  // A press is a click until it leaves its cell. A quick hand skips cells between two events, so
  // the whole way is walked.
  function strokeTo(x, y) {
    const steps = Math.ceil(Math.hypot(x - stroke.x, y - stroke.y) / STRIDE_PX) || 1;
    const draw = (tile, cell) => stroke.send(tile, cell, () => chosen() ?? DRAWN_STATE);
    for (let step = 0; step <= steps; step++) {
      const part = step / steps;
      for (const tile of tiles) {
        const cell = tile.cellAt(stroke.x + part * (x - stroke.x), stroke.y + part * (y - stroke.y));
        if (!cell || stroke.seen.has(`${tile.number},${cell}`)) continue;
        if (stroke.seen.size === 1) draw(...stroke.first);
        stroke.seen.add(`${tile.number},${cell}`);
        draw(tile, cell);
      }
    }
    Object.assign(stroke, { x, y });
  }

  function byPointer(tile) {
    const { canvas } = tile;
    canvas.onpointerdown = ({ button, pointerId, pointerType, clientX: x, clientY: y }) => {
      const cell = tile.cellAt(x, y);
      if (button !== 0 || !cell) return;
      canvas.setPointerCapture(pointerId);
      const draws = pointerType !== "touch" || finger.checked; // Or else the finger scrolls.
      stroke = { x, y, draws, first: [tile, cell], seen: new Set([`${tile.number},${cell}`]), send: sender() };
    };
    canvas.onpointermove = ({ clientX: x, clientY: y }) => {
      if (stroke?.draws) strokeTo(x, y);
      const cell = tile.cellAt(x, y);
      if (cell) pointed = { tile, cell };
      tell();
    };
    canvas.onpointerleave = () => (pointed = null);
    canvas.onpointerup = ({ clientX: x, clientY: y }) => {
      if (stroke?.draws) strokeTo(x, y);
      const stayed = stroke?.seen.size === 1 && (stroke.draws || Math.hypot(x - stroke.x, y - stroke.y) < TAP_PX);
      if (stayed) click(...stroke.first);
    };
    canvas.onlostpointercapture = () => (stroke = null);
  }

  function byKeyboard(tile) {
    let cell = [0, 0];
    const point = (cursor) => {
      tile.cursor = cursor;
      tile.draw();
      pointed = cursor && { tile, cell };
      tell();
    };
    tile.canvas.onfocus = () => tile.canvas.matches(":focus-visible") && point(cell);
    tile.canvas.onblur = () => point(null);
    tile.canvas.onkeydown = (event) => {
      if (event.key in ARROWS) {
        const moved = cell.map((at, axis) => at + ARROWS[event.key][axis] * tile.board.group[axis]);
        if (moved.every((at, axis) => at >= 0 && at < tile.board.tile_shape[axis])) cell = moved;
      } else if (event.key === " " || event.key === "Enter") {
        click(tile, cell);
      } else return;
      event.preventDefault();
      point(cell);
    };
  }

  tiles.forEach(byPointer);
  tiles.forEach(byKeyboard);
  finger.onchange = () => byId("boards").classList.toggle("drawing", finger.checked);
  const fill = byId("fill");
  function nameFill() {
    try {
      say(fill, `Fill all with ${chosen() ?? 0}`);
    } catch {
      say(fill, "Fill all");
    }
  }
  byId("brush").oninput = nameFill;
  nameFill();
  fill.onclick = () => act(() => post("/page/fill", { state: chosen() ?? 0 }));

  return (state) => {
    locked = state.locked;
    byId("boards").classList.toggle("locked", locked);
    tell();
  };
}
